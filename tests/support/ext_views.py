# SPDX-License-Identifier: GPL-3.0-or-later
"""An ext volume as readers that are not ours see it: the kernel, debugfs and dumpe2fs."""

import array
import fcntl
import hashlib
import os
import re
import stat
import struct
import tempfile

from .images import KIB, data_ranges, read_at
from .mounts import mounted
from .program import tool
from .trees import manifest

_GETFLAGS, _SETFLAGS = 0x80086601, 0x40086602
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
