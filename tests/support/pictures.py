# SPDX-License-Identifier: GPL-3.0-or-later
"""Pictures of noise, which prove themselves by their checksums."""

import random
import struct
import zlib


def png(seed, rows):
    """Of 64 bytes a row, and 68 more."""
    def chunk(kind, data):
        return struct.pack(">I4s", len(data), kind) + data + struct.pack(
            ">I", zlib.crc32(kind + data))

    rng = random.Random(seed)
    pixels = b"".join(b"\0" + rng.randbytes(63) for _ in range(rows))
    return (b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBBBBB", 63, rows, 8, 0, 0, 0, 0))
            + chunk(b"IDAT", zlib.compress(pixels, 0)) + chunk(b"IEND", b""))
