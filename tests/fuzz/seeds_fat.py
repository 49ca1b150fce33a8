# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the seeds of the fuzzer fat: small volumes with deleted files, whole and with no start."""

import struct
import sys
import tempfile
from pathlib import Path

from seeds_table_search import MAX_SECTORS, SECTOR, pack, run

DISK_BYTES = 4 << 20
PICTURE = b"\x89PNG\r\n\x1a\n"


def make_fat(path: Path, bits: int) -> bytes:
    path.write_bytes(bytes(DISK_BYTES))
    run("mkfs.fat", "--invariant", "-F", str(bits), "-s", "2" if bits == 12 else "1", path)
    source = path.with_name("source")
    source.write_bytes(PICTURE.ljust(1100, b"\0") + b"end")
    # mtools goes by the count of clusters, and would take this small FAT32 for a FAT16.
    if bits == 32:
        return path.read_bytes()
    run("mmd", "-i", path, "::/Folder", "::/Folder/Gone")
    for number in range(7):
        run("mcopy", "-i", path, source, f"::/Folder/{'Gone/' * (number > 1)}picture {number}.png")
    run("mdeltree", "-i", path, "::/Folder/Gone")
    return path.read_bytes()


def exfat_set(name: str, cluster: int, size: int, attributes: int, in_use: int) -> bytes:
    slots = bytearray(struct.pack("<BBHH26x", 0x85, 2, 0, attributes)
                      + struct.pack("<BBxB4xQ4xIQ", 0xc0, 3, len(name), size, cluster, size)
                      + b"\xc1\0" + name.encode("utf-16-le").ljust(30, b"\0"))
    total = 0
    for byte in slots[:2] + slots[4:]:
        total = ((total >> 1 | total << 15) + byte) & 0xffff
    slots[2:4] = total.to_bytes(2, "little")
    slots[::32] = bytes(kind & (0x7f | in_use << 7) for kind in slots[::32])
    return bytes(slots)


def make_exfat(path: Path) -> bytes:
    """Its entries are made here, since a driver would need root."""
    path.write_bytes(bytes(DISK_BYTES))
    run("mkfs.exfat", path)
    disk = bytearray(path.read_bytes())
    heap, _, root = struct.unpack_from("<3I", disk, 88)

    def put(cluster: int, data: bytes, skip: int = 0) -> None:
        at = (heap + (cluster - 2 << disk[109])) * SECTOR + skip
        disk[at:at + len(data)] = data

    put(3, bytes(8192))  # the table of capitals, which would fill the input
    put(root, exfat_set("Folder", 10, 4096, 0x10, 1), skip=96)
    for number in range(5):
        put(10, exfat_set(f"{number}.png", 11 + 2 * number, 5000, 0x20, number % 2), 96 * number)
        put(11 + 2 * number, PICTURE)
    disk[SECTOR:12 * SECTOR] = disk[13 * SECTOR:24 * SECTOR] = bytes(11 * SECTOR)
    return bytes(disk)


def main() -> None:
    seeds = Path(sys.argv[1]) / "fat"
    seeds.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        path = Path(work) / "disk"
        disks = {f"fat{bits}": make_fat(path, bits) for bits in (12, 16, 32)}
        for name, disk in {**disks, "exfat": make_exfat(path)}.items():
            used = [(at // SECTOR, disk[at:at + SECTOR]) for at in range(0, len(disk), SECTOR)
                    if disk[at:at + SECTOR].strip(b"\0")]
            for lost in range(3):
                (seeds / f"{name}-{lost}").write_bytes(pack(dict(used[lost:MAX_SECTORS])))


if __name__ == "__main__":
    main()
