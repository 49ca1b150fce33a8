# SPDX-License-Identifier: GPL-3.0-or-later
"""Making trees of files, and comparing them."""

import hashlib
import os
import random
import stat
from pathlib import Path

# Around the limits of inline data, resident data, a sector, a cluster and a compression unit.
_EDGE_SIZES = (0, 1, 59, 60, 61, 160, 511, 512, 513, 600, 700, 800, 1023, 1024, 4095, 4096, 4097,
               65535, 65536, 65537, (1 << 20) - 1, (1 << 20) + 1)
_STEMS = ("report", "Photo", "a long name with spaces", "résumé", "данные", "写真", "x")
_SUFFIXES = (".txt", ".jpg", ".tar.gz", "")
_KIND = {stat.S_IFREG: "file", stat.S_IFDIR: "directory", stat.S_IFLNK: "symlink",
         stat.S_IFIFO: "fifo", stat.S_IFSOCK: "socket", stat.S_IFCHR: "character",
         stat.S_IFBLK: "block"}


def fill_tree(root, seed=1, files=60, directories=8, *, min_size=0, max_size=2 << 20, links=False):
    """Writes random files, the same for a seed, and returns their paths relative to root.

    The first files take the edge sizes within the limits; the rest have a median of 4 KiB.
    Trees of different seeds share no name. links adds a hard and a symbolic link.
    """
    rng = random.Random(seed)
    root = Path(root)
    folders = [Path()]
    for number in range(directories):
        folders.append(rng.choice(folders) / f"{rng.choice(_STEMS)}-{seed}-d{number}")
        (root / folders[-1]).mkdir(parents=True)
    sizes = [size for size in _EDGE_SIZES if min_size <= size <= max_size][:files]
    while len(sizes) < files:
        sizes.append(min(max(int(rng.lognormvariate(8.3, 1.8)), min_size), max_size))
    paths = []
    for number, size in enumerate(sizes):
        path = rng.choice(folders) / f"{rng.choice(_STEMS)}-{seed}-{number}{rng.choice(_SUFFIXES)}"
        (root / path).write_bytes(rng.randbytes(size))
        # In units of 100 ns, which NTFS can keep.
        when = rng.randrange(10**16, 17 * 10**15) * 100
        os.utime(root / path, ns=(when, when))
        paths.append(str(path))
    if links:
        os.link(root / paths[-1], root / folders[-1] / f"hard-link-{seed}")
        os.symlink(paths[0], root / f"symbolic-link-{seed}")
    return paths


def _describe(path, metadata):
    status = os.lstat(path)
    entry = {"type": _KIND[stat.S_IFMT(status.st_mode)]}
    if entry["type"] == "file":
        with open(path, "rb") as file:
            entry.update(size=status.st_size, sha1=hashlib.file_digest(file, "sha1").hexdigest())
    elif entry["type"] == "symlink":
        entry["target"] = os.readlink(path)
    if metadata:
        entry.update(mode=stat.S_IMODE(status.st_mode), uid=status.st_uid, gid=status.st_gid,
                     mtime_ns=status.st_mtime_ns, device=status.st_rdev,
                     links=None if entry["type"] == "directory" else status.st_nlink,
                     xattrs={name: os.getxattr(path, name, follow_symlinks=False)
                             for name in os.listxattr(path, follow_symlinks=False)})
    return entry


def manifest(root, metadata=False):
    """Maps each relative path to its type, and its size and sha1 or its target.

    metadata adds mode, uid, gid, mtime_ns, device, links and xattrs. An empty lost+found at the
    top is left out.
    """
    def fail(error):
        raise error

    entries = {}
    for folder, directories, files in os.walk(root, onerror=fail):
        for name in directories + files:
            path = os.path.join(folder, name)
            relative = os.path.relpath(path, root)
            if relative != "lost+found" or os.listdir(path):
                entries[relative] = _describe(path, metadata)
    return entries


def assert_same_tree(found, expected, ignore=()):
    """Compares two manifests, but for the keys in ignore, and names the first differences."""
    def kept(entry):
        return entry and {key: value for key, value in entry.items() if key not in ignore}

    differences = [f"{path}: found {kept(found.get(path))}, expected {kept(expected.get(path))}"
                   for path in sorted(found.keys() | expected.keys())
                   if kept(found.get(path)) != kept(expected.get(path))]
    if differences:
        raise AssertionError(f"{len(differences)} paths differ:\n" + "\n".join(differences[:10]))
