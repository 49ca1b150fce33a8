# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the seeds of the fuzzer table_search: small disks that have lost sector 0, or have not."""

import subprocess
import sys
import tempfile
from pathlib import Path

SECTOR = 512
DISK_SECTORS = 1024
MAX_SECTORS = 31
TABLES = {"mbr": "label: dos\n63,200,c\n300,700,5\n302,200\n600,300\n",
          "gpt": "label: gpt\nfirst-lba: 34\n63,200\n302,200\n"}


def run(*command: str | Path, stdin: str = "") -> None:
    subprocess.run(command, input=stdin, text=True, check=True, capture_output=True)


def make_disk(path: Path, script: str) -> bytes:
    path.write_bytes(bytes(DISK_SECTORS * SECTOR))
    run("sfdisk", "--no-reread", "--no-tell-kernel", path, stdin=script)
    run("mkfs.fat", "--invariant", "--offset", "63", path, "100")
    run("mke2fs", "-q", "-F", "-b", "1024", "-N", "16", "-E", f"nodiscard,offset={302 * SECTOR}",
        path, "100")
    return path.read_bytes()


def ntfs_boot_sector(path: Path) -> bytes:
    """That of a volume of 100 sectors."""
    path.write_bytes(bytes(2 << 20))
    run("mkntfs", "-Q", "-F", path)
    sector = path.read_bytes()[:SECTOR]
    return sector[:0x28] + (99).to_bytes(8, "little") + sector[0x30:]


def pack(sectors: dict[int, bytes]) -> bytes:
    return b"".join(number.to_bytes(2, "little") + sector for number, sector in sectors.items())


def main() -> None:
    seeds = Path(sys.argv[1]) / "table_search"
    seeds.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        for name, script in TABLES.items():
            disk = make_disk(Path(work) / "disk", script)
            sectors = {number: disk[number * SECTOR:(number + 1) * SECTOR]
                       for number in range(DISK_SECTORS)}
            used = [(number, sector) for number, sector in sectors.items()
                    if sector.strip(b"\0\xff")]
            (seeds / name).write_bytes(pack(dict(used[:MAX_SECTORS])))
            (seeds / f"{name}-lost").write_bytes(pack(dict(used[1:MAX_SECTORS])))
        boot = ntfs_boot_sector(Path(work) / "ntfs")
        record = b"FILE".ljust(SECTOR, b"\0")
        (seeds / "ntfs").write_bytes(pack({162: boot, 300: boot, 332: record}))


if __name__ == "__main__":
    main()
