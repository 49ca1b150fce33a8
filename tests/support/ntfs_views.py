# SPDX-License-Identifier: GPL-3.0-or-later
"""An NTFS volume as two readers that are not ours see it: ntfs-3g and The Sleuth Kit."""

import ctypes
import errno
import hashlib
import os
import re
import stat
import struct

from .images import read_at, write_at
from .mounts import mounted
from .program import tool

# Encrypted streams as they are stored, and named streams as "file:stream".
RAW_OPTIONS = ("efs_raw", "streams_interface=windows")
_PROPERTIES = ("acl", "attrib", "times", "dos_name", "reparse_data", "object_id", "ea", "efsinfo")
_LIBC = ctypes.CDLL(None, use_errno=True)
_VALUE = ctypes.create_string_buffer(65536)
_LARGEST_READ_WHOLE = 64 << 20
_OWN_FILE = re.compile(r"/\$(MFT|MFTMirr|LogFile|Volume|AttrDef|Bitmap|Boot|BadClus|Secure|UpCase"
                       r"|Extend|OrphanFiles)\b")


def _property(path, name):
    """os.getxattr starts with a small buffer, for which ntfs-3g gives EIO instead of ERANGE."""
    size = _LIBC.lgetxattr(os.fsencode(path), name.encode(), _VALUE, ctypes.c_size_t(len(_VALUE)))
    if size >= 0:
        return _VALUE[:size]
    if ctypes.get_errno() not in (errno.ENODATA, errno.EPERM, errno.EMLINK):
        raise OSError(ctypes.get_errno(), f"cannot get {name}", path)
    return None


def content_of(path):
    """Size and hash. Of a huge stream, such as a shadow copy's store, only the start is hashed."""
    with open(path, "rb") as file:
        return os.fstat(file.fileno()).st_size, hashlib.sha1(
            file.read(_LARGEST_READ_WHOLE)).hexdigest()


def _describe(path):
    status = os.lstat(path)
    entry = {name: _property(path, f"system.ntfs_{name}") for name in _PROPERTIES}
    entry.update(type=stat.S_IFMT(status.st_mode), device=status.st_rdev)
    if stat.S_ISREG(status.st_mode):
        entry["content"] = content_of(path)
    elif stat.S_ISLNK(status.st_mode) and not entry["reparse_data"]:
        entry["target"] = os.readlink(path)
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        names = (_property(path, "ntfs.streams.list") or b"").split(b"\0")
        entry["streams"] = {name: content_of(f"{path}:{os.fsdecode(name)}")
                            for name in names if name}
    return status.st_ino, entry


def driver_view(image, offset=0):
    """Maps each path, "." included, to all that ntfs-3g tells of it, with its other names."""
    view, names = {}, {}
    with mounted(image, offset, read_only=True, options=RAW_OPTIONS) as root:
        pending = ["."]
        while pending:
            relative = pending.pop()
            inode, view[relative] = _describe(root / relative)
            names.setdefault(inode, set()).add(relative)
            view[relative]["names"] = names[inode]
            if view[relative]["type"] == stat.S_IFDIR:
                pending += [os.path.normpath(f"{relative}/{name}")
                            for name in os.listdir(root / relative)]
    return view


def sleuth_view(image, offset=0, hashes=True):
    """Maps each path and stream to its hash, size and times. This sees under reparse points."""
    listing = tool("fls", "-r", "-u", "-m", "/", *(["-h"] if hashes else []), "-o", offset // 512,
                   image).stdout
    view = {}
    for line in listing.split("\n")[:-1]:
        md5, path, address, mode, _, _, size, *times = line.split("|")
        if _OWN_FILE.match(path) or path.endswith(" ($FILE_NAME)"):
            continue
        # The hash is of the file's main attribute. An index is laid out anew, so it may differ.
        view[path] = {"mode": mode[2:], "times": times,
                      "size": None if "-144-" in address else size,
                      "md5": None if "/d" in mode else md5}
    return view


def record_view(image, paths):
    """Maps each path in a bare volume to its name spaces and valid lengths, from ntfsinfo."""
    view = {}
    for path in paths:
        report = tool("ntfsinfo", "--force", "--file", f"/{path}", image).stdout
        names, streams = [], []
        for attribute in report.split("Dumping attribute ")[1:]:
            fields = dict(re.findall(r"^\t([\w ]+):\s+(.*)$", attribute, re.MULTILINE))
            if attribute.startswith("$FILE_NAME"):
                names.append((fields["Filename"], fields["Namespace"]))
            elif attribute.startswith("$DATA") and "Data size" in fields:
                streams.append((fields.get("Attribute name", ""), fields["Data size"],
                                fields.get("Initialized size", fields["Data size"])))
        assert names, report
        view[path] = {"names": sorted(names), "streams": sorted(streams)}
    return view


def geometry(image, offset=0):
    """Sector, cluster and volume size."""
    boot = read_at(image, offset, 512)
    sector, count = struct.unpack_from("<HB", boot, 11)
    cluster = sector * (count if count <= 128 else 1 << (256 - count))
    return sector, cluster, (struct.unpack_from("<Q", boot, 40)[0] + 1) * sector


def table_runs(image):
    """The (offset, size) pieces of the MFT of a bare volume."""
    cluster = geometry(image)[1]
    report = tool("ntfsinfo", "--force", "--verbose", "--inode", 0, image).stdout
    runs = []
    for attribute in report.split("Dumping attribute ")[1:]:
        if attribute.startswith("$DATA"):
            runs += re.findall(r"^\s+0x\w+\s+(0x\w+)\s+(0x\w+)$", attribute, re.MULTILINE)
    return [(int(start, 16) * cluster, int(count, 16) * cluster) for start, count in runs]


def wipe_metadata(image):
    """Zeroes the boot sector and the whole MFT of a bare volume, and no cluster of any file."""
    for offset, size in [(0, 512), *table_runs(image)]:
        write_at(image, offset, bytes(size))


def assert_same_view(found, expected, ignore=()):
    differences = [f"{path!r} is {'missing' if path in expected else 'new'}"
                   for path in sorted(found.keys() ^ expected.keys())]
    for path in sorted(found.keys() & expected.keys()):
        differences += [f"{path!r}: {key} is {found[path].get(key)!r:.200}, not {value!r:.200}"
                        for key, value in expected[path].items()
                        if key not in ignore and found[path].get(key) != value]
    assert not differences, f"{len(differences)} differences:\n" + "\n".join(differences[:10])
