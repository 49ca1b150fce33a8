# SPDX-License-Identifier: GPL-3.0-or-later
"""A copy of the ISO as a USB stick, and the files on its data partition."""

import os
import struct
import subprocess
from pathlib import Path

_SECTOR_BYTES = 512


class Stick:
    def __init__(self, iso: Path, path: Path, size_bytes: int = 0) -> None:
        """size_bytes makes the stick larger than the image, as a real one is."""
        self.path = path
        subprocess.run(["cp", "--sparse=always", iso, path], check=True)
        os.truncate(path, max(size_bytes, path.stat().st_size))

    def data_range(self) -> tuple[int, int]:
        """The offset and the size of the last partition, in bytes."""
        with open(self.path, "rb") as image:
            entries = struct.iter_unpack("<8xII", image.read(_SECTOR_BYTES)[446:510])
        start, count = max(entries)
        return start * _SECTOR_BYTES, count * _SECTOR_BYTES

    def _copy(self, source: str | Path, target: str | Path) -> None:
        volume = f"{self.path}@@{self.data_range()[0]}"
        subprocess.run(["mcopy", "-s", "-i", volume, source, target], check=True)

    def put(self, source: Path) -> None:
        """Copies a file or a directory to the top of the data partition."""
        self._copy(source, "::")

    def fetch(self, directory: Path) -> Path:
        """Copies all of the data partition into a new directory."""
        directory.mkdir()
        self._copy("::*", directory)
        return directory
