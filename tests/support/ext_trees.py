# SPDX-License-Identifier: GPL-3.0-or-later
"""Random trees with all that an ext file can have, made through the kernel."""

import os
import random
import stat
import struct
from pathlib import Path

from .ext_views import change_flags
from .images import KIB, MIB
from .program import tool

IMMUTABLE, APPEND, NODUMP, NOATIME = 0x10, 0x20, 0x40, 0x80


def acl(*named_users):
    """A POSIX ACL as setxattr takes it."""
    nobody = 0xFFFFFFFF
    entries = [(1, 7, nobody), *((2, 5, user) for user in named_users), (4, 4, nobody),
               (16, 5, nobody), (32, 0, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


class RandomTree:
    """Fills a directory, which must be on ext, with every kind of node; the same for a seed."""

    def __init__(self, root, seed, *, extents=True, wide_times=True, value_bytes=200):
        self.root = Path(root)
        self.rng = random.Random(seed)
        self.extents = extents
        self.wide_times = wide_times
        self.value_bytes = value_bytes
        self.folders = [self.root]
        self.files = []
        self.count = 0

    def name(self, folder=None):
        self.count += 1
        stem = self.rng.choice([b"a", "Ünï".encode(), b"\xff\xfe\x01", b"x" * 248, b"two\nlines"])
        folder = folder or self.rng.choice(self.folders)
        return folder / os.fsdecode(b"%b-%d" % (stem, self.count))

    def plain(self, path):
        size = self.rng.choice([0, 1, 59, 60, 61, 120, 1024, 4097, 13 * KIB, 50 * KIB, 300 * KIB])
        path.write_bytes(self.rng.randbytes(size))

    def sparse(self, path):
        """Reaches past the triple indirect block, and needs a deep extent tree."""
        step = self.rng.choice([8 * KIB, 68 * KIB])
        places = [step * index for index in range(self.rng.choice([3, 6, 90]))]
        with open(path, "wb") as file:
            for place in [*places, 70 * MIB, 5000 * MIB]:
                file.seek(place)
                file.write(self.rng.randbytes(self.rng.choice([10, 4096])))
            file.truncate(5001 * MIB)

    def preallocated(self, path):
        with open(path, "wb") as file:
            if self.extents:
                os.posix_fallocate(file.fileno(), 0, 200 * KIB)
            file.seek(70 * KIB)
            file.write(self.rng.randbytes(5000))

    def add_file(self):
        path = self.name()
        self.rng.choices([self.plain, self.sparse, self.preallocated], [20, 1, 1])[0](path)
        self.files.append(path)
        return path

    def add_folder(self):
        path = self.name(self.rng.choice([item for item in self.folders if len(str(item)) < 900]))
        path.mkdir()
        self.folders.append(path)
        return path

    def add_symlink(self):
        path = self.name()
        path.symlink_to("t" * self.rng.choice([1, 59, 60, 61, 150, 1000]))
        return path

    def add_special(self):
        path = self.name()
        kind = self.rng.choice([stat.S_IFCHR, stat.S_IFBLK, stat.S_IFIFO, stat.S_IFSOCK])
        os.mknod(path, kind | 0o600, os.makedev(*self.rng.choice([(240, 3), (4000, 1000000)])))
        return path

    def add_hard_link(self):
        path = self.name()
        os.link(self.rng.choice(self.files), path)
        self.files.append(path)
        return path

    def decorate(self, path):
        rng = self.rng
        os.chown(path, rng.choice([0, 1000, 70000, 4000000000]), rng.choice([0, 100, 3000000000]),
                 follow_symlinks=False)
        if not path.is_symlink():
            os.chmod(path, rng.choice([0o644, 0o4755, 0o2770, 0o1777, 0]))
        if rng.random() < 0.3:
            os.setxattr(path, "trusted.empty", b"", follow_symlinks=False)
            value = rng.choice([b"shared" * 25, rng.randbytes(rng.randrange(self.value_bytes))])
            os.setxattr(path, "trusted.value", value, follow_symlinks=False)
        if rng.random() < 0.2 and not path.is_symlink() and (path.is_file() or path.is_dir()):
            os.setxattr(path, "user.note", b"note")
            os.setxattr(path, "system.posix_acl_access", acl(7, 100000))
            if path.is_dir():
                os.setxattr(path, "system.posix_acl_default", acl(9))
            else:
                os.setxattr(path, "security.capability", struct.pack("<5I", 0x2000001, 1, 0, 0, 0))
            change_flags(path, rng.choice([NODUMP, NOATIME]))
        seconds = [-2**31 + 5, -1, 10**9, 2**31 - 2, *[2**31, 2**33 + 7] * self.wide_times]
        os.utime(path, ns=tuple(rng.choice(seconds) * 10**9 + rng.randrange(10**9) for _ in "am"),
                 follow_symlinks=False)

    def grow(self, count):
        self.add_file()
        makers = [self.add_file, self.add_folder, self.add_symlink, self.add_special,
                  self.add_hard_link]
        for maker in self.rng.choices(makers, [10, 2, 2, 2, 1], k=count):
            self.decorate(maker())

    def fill(self, count):
        """Grows, deletes and grows again, so that files, inodes and directories have gaps."""
        crowd = self.add_folder()
        for _ in range(80):
            self.files.append(self.name(crowd))
            self.files[-1].write_bytes(self.rng.randbytes(self.rng.choice([30, 3000])))
        for _ in range(3):
            self.grow(count // 3)
            tool("sync", "--file-system", self.root)
            self.rng.shuffle(self.files)
            for _ in range(len(self.files) // 4):
                self.files.pop().unlink()
        self.grow(count // 3)
        self.decorate(self.root)
        change_flags(self.files[0], IMMUTABLE)
        change_flags(self.files[1], APPEND)
