# SPDX-License-Identifier: GPL-3.0-or-later
"""The physical limit: how many files still have all their bytes on a disk, in whatever order."""

import bisect
from collections.abc import Iterator
from pathlib import Path

from salvage_files import MIB, Files

SECTOR_BYTES = 512
RECORD_BYTES = 1024
KEY_BYTES = 8


def _blocks(disk: Path) -> Iterator[bytes]:
    blank = bytes(MIB)
    with open(disk, "rb") as file:
        while block := file.read(MIB):
            if block != blank:
                yield block


def _unprotected(record: bytes) -> bytes:
    """NTFS keeps the last two bytes of each sector of a record in its header."""
    at = int.from_bytes(record[4:6], "little")
    return record[:510] + record[at + 2:at + 4] + record[512:1022] + record[at + 4:at + 6]


def _split(content: bytes) -> tuple[range, bytes]:
    """Where its whole sectors start, and the rest."""
    whole = len(content) // SECTOR_BYTES * SECTOR_BYTES
    return range(0, whole, SECTOR_BYTES), content[whole:]


def count_survivors(disk: Path, files: Files) -> int:
    """It is an upper bound: a sector that two files share counts for both."""
    keys = {_split(content)[1][:KEY_BYTES] for content in files.values()}
    sectors = {hash(bytes(SECTOR_BYTES))}
    last_sectors, records = [], []
    for block in _blocks(disk):
        for at in range(0, len(block), SECTOR_BYTES):
            sector = block[at:at + SECTOR_BYTES]
            sectors.add(hash(sector))
            if sector[:KEY_BYTES] in keys:
                last_sectors.append(sector)
            if sector.startswith(b"FILE"):
                records.append(_unprotected(block[at:at + RECORD_BYTES]))
    last_sectors.sort()
    in_records = b"".join(records)

    def survives(content: bytes) -> bool:
        starts, rest = _split(content)
        at = bisect.bisect_left(last_sectors, rest)
        has_rest = len(rest) < KEY_BYTES or b"".join(last_sectors[at:at + 1]).startswith(rest)
        if has_rest and all(hash(content[at:at + SECTOR_BYTES]) in sectors for at in starts):
            return True
        return len(content) < RECORD_BYTES and content in in_records

    return sum(map(survives, files.values()))
