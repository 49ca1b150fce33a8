# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that the salvage benchmarks lose: real ones from Debian's packages, and made ones."""

import hashlib
import io
import random
import struct
import zipfile
import zlib
from pathlib import Path

from volumes import call

MIB = 1 << 20
FILE_COUNT = 10_000
DIRECTORY_COUNT = 400
# Each with the most files to take from it.
PACKAGES = {"forensics-samples-files": 40, "adwaita-icon-theme": 100, "bzip2-doc": 10,
            "debian-reference-en": 20, "libtasn1-doc": 20, "palapeli-data": 90,
            "sound-theme-freedesktop": 30}
FOLDERS = ["Documents", "Documents/Letters 2019", "Documents/Work", "Documents/Work/Old drafts",
           "Downloads", "Music", "Music/Album", "Pictures", "Pictures/DCIM", "Pictures/Größe",
           "Projects", "Projects/site"]

Files = dict[str, bytes]  # by path
Tree = dict[str, str]  # a file's path, and the hash of its content


def digest(content: bytes) -> str:
    return hashlib.sha1(content).hexdigest()


def read_tree(root: Path) -> Tree:
    return {str(path.relative_to(root)): digest(path.read_bytes())
            for path in root.rglob("*") if path.is_file() and not path.is_symlink()}


def real_files() -> Files:
    """No two have the same content or, in any case of letters, the same name."""
    rng = random.Random(2009)
    named: dict[bytes, str] = {}
    for package, most in PACKAGES.items():
        paths = [path for path in map(Path, sorted(call("dpkg-query", "-L", package).splitlines()))
                 if path.is_file() and not path.is_symlink() and 0 < path.stat().st_size < 7 * MIB]
        for path in rng.sample(paths, min(most, len(paths))):
            taken = path.name.lower() in map(str.lower, named.values())
            named.setdefault(path.read_bytes(), f"{len(named)}-{path.name}" if taken else path.name)
    files = [(f"{rng.choice(FOLDERS)}/{name}", content) for content, name in named.items()]
    rng.shuffle(files)
    return dict(files)


def png(rng: random.Random, size: int) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I4s", len(data), kind) + data + struct.pack(
            ">I", zlib.crc32(kind + data))

    rows = size // 64 + 1
    pixels = b"".join(b"\0" + rng.randbytes(63) for _ in range(rows))
    return (b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBBBBB", 63, rows, 8, 0, 0, 0, 0))
            + chunk(b"IDAT", zlib.compress(pixels, 0)) + chunk(b"IEND", b""))


def archive(rng: random.Random, size: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as members:
        members.writestr(zipfile.ZipInfo("data"), rng.randbytes(size))
    return packed.getvalue()


def made_files() -> Files:
    """Of types that a carver knows, with a median of 4 KiB."""
    rng = random.Random(2009)
    folders = [Path()]
    files = {}
    for number in range(DIRECTORY_COUNT):
        folders.append(rng.choice(folders) / f"folder-{number}")
    for number in range(FILE_COUNT):
        size = min(int(rng.lognormvariate(8.3, 2.2)) + 8, 2 * MIB)
        suffix, make = rng.choice([("png", png), ("zip", archive)])
        path = rng.choice(folders) / f"file-{number}.{suffix}"
        files[str(path)] = make(rng, size)
    return files
