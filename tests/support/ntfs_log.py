# SPDX-License-Identifier: GPL-3.0-or-later
"""NTFS's log as Windows leaves it, which no program on Linux writes."""

import re
import struct

from .images import KIB, write_at
from .program import tool


def write_restart_pages(image, major, flags):
    """The two pages at the start of $LogFile, as Windows leaves them with its client open."""
    report = tool("istat", "-r", image, 2).stdout
    start = int(re.search(r"Starting address: (\d+)", report)[1]) * 4 * KIB
    page = bytearray(4 * KIB)
    struct.pack_into("<4sHHQIIHhhH", page, 0, b"RSTR", 30, 9, 0, 4096, 4096, 48,
                     major % 2, major, 1)
    struct.pack_into("<QHHHH", page, 48, 1, 1, 0xffff, 0, flags)
    for end in range(512, 4097, 512):
        struct.pack_into("<H", page, end - 2, 1)
    write_at(image, start, 2 * page)
