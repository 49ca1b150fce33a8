"""For the ext scenarios: trees with all that ext can hold, and witnesses that are not ours."""

import array
import fcntl
import hashlib
import os
import random
import re
import stat
import struct
import tempfile
from pathlib import Path

from support import (KIB, MIB, assert_clean, data_ranges, madrescue, manifest, mounted, read_at,
                     tool)

_GETFLAGS, _SETFLAGS = 0x80086601, 0x40086602
IMMUTABLE, APPEND, NODUMP, NOATIME = 0x10, 0x20, 0x40, 0x80
# Hashed, extents, inline: how an inode is stored is the writer's choice.
_STORAGE_FLAGS = 0x1000 | 0x80000 | 0x10000000


def debugfs(image, *commands, write=False):
    """Runs the commands and returns what they print. Writing ignores checksums, to plant faults."""
    result = tool("debugfs", *(["-w", "-n"] if write else []), "-f", "-", image,
                  stdin="\n".join(commands) + "\n")
    return "\n".join(line for line in result.stdout.split("\n") if not line.startswith("debugfs"))


def superblock(image, offset=0):
    """What dumpe2fs says of the superblock, by the name of each line."""
    text = tool("dumpe2fs", "-h", f"{image}?offset={offset}").stdout
    return {key: value.strip() for key, value in re.findall(r"^([^:\n]+):(.*)$", text, re.M)}


def block_bytes(image):
    return KIB << struct.unpack("<I", read_at(image, 1024 + 24, 4))[0]


def blocks_of(image, path):
    """The file's blocks and those of its map, in the order of a walk."""
    return [int(word) for word in debugfs(image, f"blocks {path}").split()]


def inode_place(image, path):
    """The inode's number, and its offset in the image."""
    found = re.search(r"Inode (\d+) .*block (\d+), offset 0x(\w+)", debugfs(image, f"imap {path}"),
                      re.S)
    return int(found[1]), int(found[2]) * block_bytes(image) + int(found[3], 16)


def change_flags(path, add=0):
    """Adds inode flags, and returns all that the file has."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        flags = array.array("l", [0])
        fcntl.ioctl(descriptor, _GETFLAGS, flags)
        if add:
            flags[0] |= add
            fcntl.ioctl(descriptor, _SETFLAGS, flags)
        return flags[0]
    finally:
        os.close(descriptor)


def _content(path):
    """A hash of the pieces that are not zeros, in time that follows them."""
    total = hashlib.sha1()
    with open(path, "rb") as file:
        for start, length in data_ranges(path):
            file.seek(start)
            data = file.read(length)
            for at in range(0, length, KIB):
                if data[at:at + KIB].strip(b"\0"):
                    total.update(struct.pack("<Q", start + at) + data[at:at + KIB])
    return total.hexdigest()


def _describe(path):
    status = os.lstat(path)
    entry = {"mode": status.st_mode, "owner": (status.st_uid, status.st_gid),
             "times": (status.st_atime_ns, status.st_mtime_ns, status.st_ctime_ns),
             "links": status.st_nlink, "device": status.st_rdev,
             "xattrs": {name: os.getxattr(path, name, follow_symlinks=False)
                        for name in os.listxattr(path, follow_symlinks=False)}}
    if stat.S_ISLNK(status.st_mode):
        entry["target"] = os.readlink(path)
    if stat.S_ISREG(status.st_mode):
        entry.update(size=status.st_size, content=_content(path))
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        entry["flags"] = change_flags(path) & ~_STORAGE_FLAGS
    return entry


def kernel_view(image, offset=0, skip=()):
    """All that the kernel shows of each path, the root included, but for those named in skip."""
    with mounted(image, offset, read_only=True) as root:
        entries = {".": _describe(root)}
        for folder, directories, files in os.walk(root):
            directories[:] = [name for name in directories if name not in ("lost+found", *skip)]
            for name in directories + files:
                path = os.path.join(folder, name)
                entries[os.path.relpath(path, root)] = _describe(path)
        return entries


def debugfs_view(image):
    """Names, contents and link targets, for volumes that the running kernel may not mount."""
    with tempfile.TemporaryDirectory(prefix="madrescue-dump-") as folder:
        debugfs(image, f"rdump / {folder}")
        return manifest(folder)


def take_snapshot(image, *options):
    snapshot = Path(image).with_suffix(".mad")
    madrescue("snapshot", image, "-o", snapshot, *options)
    return snapshot


def restore_in_place(snapshot, image, *options, expect=0, offset=0):
    """Restores, has e2fsck judge the result, and returns the report."""
    report = madrescue("restore", snapshot, image, "--in-place", "--yes", "--json", *options,
                       expect=expect).json
    assert_clean(image, offset)
    return report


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
