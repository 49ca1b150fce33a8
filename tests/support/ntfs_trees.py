# SPDX-License-Identifier: GPL-3.0-or-later
"""Random trees with all that an NTFS file can have, made through ntfs-3g."""

import os
import random
import stat
import struct

from .images import KIB
from .mounts import mounted
from .ntfs_views import RAW_OPTIONS, geometry
from .program import tool

COMPRESSED = 0x800
_SETTABLE_FLAGS = (0x1, 0x2, 0x100, 0x2000)
# The last is an unpaired surrogate, as the three bytes that ntfs-3g takes for it.
_STEMS = ("notes", "Quarterly Report", "données", "写真", "😀", "x" * 200,
          os.fsdecode(b"half-\xed\xa0\x80-pair"))


def set_property(path, name, value):
    os.setxattr(path, f"system.ntfs_{name}", value, follow_symlinks=False)


def get_property(path, name):
    return os.getxattr(path, f"system.ntfs_{name}", follow_symlinks=False)


def descriptor(user, rights=0x1f01ff):
    """A security descriptor that lets one user of a made-up domain in, and nobody else."""
    sid = struct.pack("<BB5xB5I", 1, 5, 5, 21, 1, 2, 3, user)
    entry = struct.pack("<BBHI", 0, 0, 8 + len(sid), rights) + sid
    acl = struct.pack("<BxHHxx", 2, 8 + len(entry), 1) + entry
    return struct.pack("<BxH4I", 1, 0x9004, 20 + len(acl), 20 + len(acl) + len(sid), 0,
                       20) + acl + sid + sid


def reparse(tag, body):
    return struct.pack("<IHxx", tag, len(body)) + body


def link_reparse(target, junction=False):
    text = target.encode("utf-16-le")
    names = struct.pack("<4H", 0, len(text), len(text) + 2, len(text))
    flags = b"" if junction else struct.pack("<I", 1)
    return reparse(0xa0000003 if junction else 0xa000000c, names + flags + 2 * (text + b"\0\0"))


def extended_attributes(pairs):
    packed = b""
    for name, value in pairs:
        body = struct.pack("<BBH", 0, len(name), len(value)) + name + b"\0" + value
        body += bytes(-len(body) % 4)
        packed += struct.pack("<I", 4 + len(body)) + body
    return packed


class Tree:
    """Each make_* method adds one kind of file at the path that it is given."""

    def __init__(self, root, seed, cluster):
        self.rng = random.Random(seed)
        self.root = root
        self.cluster = cluster
        self.folders = [root]
        self.plain_files = []
        self.count = 0

    def new_path(self):
        self.count += 1
        folder = self.rng.choice([path for path in self.folders if len(bytes(path)) < 2000])
        return folder / f"{self.rng.choice(_STEMS)} {self.count}.dat"

    def data(self):
        return self.rng.randbytes(self.rng.choice(
            (0, 1, self.rng.randrange(700), self.rng.randrange(5000), self.rng.randrange(90_000))))

    def add_streams(self, path, count):
        for number in range(count):
            with open(f"{path}:поток {number}", "wb") as stream:
                stream.write(self.data())

    def decorate(self, path):
        rng = self.rng
        if rng.random() < 0.7:
            set_property(path, "acl", descriptor(rng.randrange(1000, 1006)))
        if rng.random() < 0.3:
            set_property(path, "object_id", rng.randbytes(rng.choice((16, 64))))
        if rng.random() < 0.3:
            set_property(path, "ea", extended_attributes(
                [(b"FIRST", rng.randbytes(rng.choice((3, 3000)))), (b"SECOND", b"2")]))
        if rng.random() < 0.4:
            set_property(path, "dos_name", f"SHORT~{self.count % 100}.{self.count // 100}".encode())
        flags = struct.unpack("<I", get_property(path, "attrib"))[0]
        set_property(path, "attrib", struct.pack("<I", flags ^ rng.choice(_SETTABLE_FLAGS)))
        set_property(path, "times", struct.pack("<3Q", *(rng.randrange(1 << 58) for _ in "bma")))

    def make_folder(self, path):
        path.mkdir()
        self.add_streams(path, self.rng.randrange(2))
        self.decorate(path)
        self.folders.append(path)

    def make_plain(self, path):
        path.write_bytes(self.data())
        self.add_streams(path, self.rng.choice((0, 0, 1, 2)))
        self.decorate(path)
        self.plain_files.append(path)

    def make_many_streams(self, path):
        path.write_bytes(self.data())
        self.add_streams(path, 24)

    def make_sparse(self, path):
        with open(path, "wb") as file:
            for _ in range(self.rng.randrange(4)):
                file.seek(self.rng.randrange(2, 4) * max(self.cluster, 64 * KIB), os.SEEK_CUR)
                file.write(self.rng.randbytes(3000))
            file.truncate(file.tell() + self.rng.choice((0, 3 * self.cluster)))
        self.decorate(path)

    def make_compressed(self, path):
        """A compressed directory with compressed files, and a plain one that was there first."""
        path.mkdir()
        (path / "plain").write_bytes(b"plain " * 5000)
        if self.cluster <= 4 * KIB:
            set_property(path, "attrib", struct.pack("<I", COMPRESSED))
        (path / "tiny").write_bytes(b"tiny")
        with open(path / "mixed", "wb") as file:
            for _ in range(6):
                file.write(self.rng.choice((b"text " * 9000, bytes(140_000), self.data())))
            file.write(b"end" * 1000)

    def make_hard_links(self, path):
        path.write_bytes(self.data())
        set_property(path, "dos_name", f"LINK~{self.count}".encode())
        for _ in range(self.rng.choice((1, 2, 12))):
            os.link(path, self.new_path())

    def make_encrypted(self, path):
        """No key is needed: raw EFS data is whole sectors and then the count of padding bytes."""
        path.write_bytes(self.rng.randbytes(512 * self.rng.randrange(1, 40))
                         + struct.pack("<H", self.rng.randrange(512)))
        keys = self.rng.randbytes(self.rng.choice((200, 1500)))
        set_property(path, "efsinfo", struct.pack("<I", 4 + len(keys)) + keys)

    def make_symlink(self, path):
        path.touch()
        set_property(path, "reparse_data", link_reparse("..\\" + "t" * self.rng.choice((5, 250))))

    def make_junction(self, path):
        path.mkdir()
        set_property(path, "reparse_data", link_reparse("\\??\\C:\\Users", junction=True))

    def make_cloud_folder(self, path):
        path.mkdir()
        (path / "synced").write_bytes(self.data())
        set_property(path, "reparse_data", reparse(0x9000101a, self.rng.randbytes(100)))

    def make_wof(self, path):
        """One chunk that did not shrink, which WOF stores as it is."""
        with open(path, "wb") as file:
            file.truncate(3000)
        with open(f"{path}:WofCompressedData", "wb") as stream:
            stream.write(self.rng.randbytes(3000))
        set_property(path, "reparse_data", reparse(0x80000017, struct.pack("<4I", 1, 2, 1, 0)))

    def make_unix(self, path):
        os.symlink("../" + "t" * self.rng.choice((5, 600)), path)
        os.mknod(self.new_path(), stat.S_IFCHR, os.makedev(4, 300))
        os.mkfifo(self.new_path())

    def make_case_twins(self, path):
        path.mkdir()
        for name in ("twin", "TWIN"):
            (path / name).write_bytes(self.data())

    def grow(self, count):
        """Adds one of every kind, and then count more at random."""
        kinds = [getattr(self, name) for name in dir(self) if name.startswith("make_")]
        for make in kinds + self.rng.choices(kinds + 8 * [self.make_plain], k=count):
            make(self.new_path())

    def age(self):
        """Deletes and extends files, so that later ones get used records and scattered space."""
        self.rng.shuffle(self.plain_files)
        for _ in range(len(self.plain_files) // 2):
            self.plain_files.pop().unlink()
        for path in 3 * self.plain_files:
            with open(path, "ab") as file:
                file.write(self.data())


def fill_volume(image, seed, count):
    """Fills a bare volume. /preallocated has a valid length below its size."""
    cluster = geometry(image)[1]
    with mounted(image, options=(*RAW_OPTIONS, "compression")) as root:
        tree = Tree(root, seed, cluster)
        tree.grow(count)
        tree.age()
        tree.grow(count // 2)
        (root / "preallocated").write_bytes(tree.rng.randbytes(5000))
        set_property(root, "acl", descriptor(500))
    tool("ntfsfallocate", "-l", 5000 + 5 * cluster, image, "preallocated")
    tool("ntfsfix", "--clear-dirty", image)
