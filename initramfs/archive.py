# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes cpio archives in the kernel's "newc" format, the same bytes for the same contents.

Every entry belongs to root and is dated 1970, whoever builds it, and device nodes need no root.
"""

import stat
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class BuildError(Exception):
    """What stops the build, in words for the user."""


class Entry(NamedTuple):
    mode: int
    content: bytes = b""
    device: tuple[int, int] = (0, 0)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _record(number: int, name: str, entry: Entry) -> bytes:
    path = name.encode() + b"\0"
    fields = (number, entry.mode, 0, 0, 1, 0, len(entry.content), 0, 0, *entry.device, len(path), 0)
    header = b"070701" + b"".join(b"%08X" % field for field in fields)
    return _padded(header + path) + _padded(entry.content)


class Archive:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}

    def add(self, name: str, entry: Entry) -> None:
        """Adds the parent directories too, and replaces an earlier entry of this name."""
        path = PurePosixPath(name.lstrip("/"))
        for parent in path.parents[:-1]:
            self.entries.setdefault(str(parent), Entry(stat.S_IFDIR | 0o755))
        self.entries[str(path)] = entry

    def file(self, name: str, content: bytes, executable: bool = False) -> None:
        self.add(name, Entry(stat.S_IFREG | (0o755 if executable else 0o644), content))

    def link(self, name: str, target: str) -> None:
        self.add(name, Entry(stat.S_IFLNK | 0o777, target.encode()))

    def tree(self, name: str, source: Path) -> None:
        """Adds the files under source, following links to files."""
        for path in source.rglob("*"):
            if path.is_file():
                self.file(f"{name}/{path.relative_to(source)}", path.read_bytes(),
                          bool(path.stat().st_mode & stat.S_IXUSR))

    def save(self, path: Path) -> None:
        """Leaves a file that is already right untouched, so that make does not compress it anew."""
        entries = [*sorted(self.entries.items()), ("TRAILER!!!", Entry(0))]
        content = b"".join(_record(number, *item) for number, item in enumerate(entries, 1))
        if not path.exists() or path.read_bytes() != content:
            path.write_bytes(content)
