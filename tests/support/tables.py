# SPDX-License-Identifier: GPL-3.0-or-later
"""Disks with several volumes, and what other programs make of their partition tables."""

import json
import os
import tempfile
from pathlib import Path

from .images import (KIB, MIB, blank_image, copy_range, data_ranges, format_volume, read_at,
                     write_at)
from .mounts import mounted
from .program import madrescue, tool


def table_of(disk):
    """All that sfdisk knows, identifiers included. It must have no complaint."""
    result = tool("sfdisk", "--json", disk)
    assert result.stderr == ""
    return json.loads(result.stdout.replace(str(disk), ""))["partitiontable"]


def places_of(disk):
    """The (offset, size) of each partition that can hold data, by offset."""
    table = table_of(disk)
    return sorted((entry["start"] * table["sectorsize"], entry["size"] * table["sectorsize"])
                  for entry in table["partitions"] if entry["type"] not in ("5", "f"))


def assert_sound_table(disk):
    """sfdisk, parted and, for a GPT, sgdisk accept it, and parted sees the same partitions."""
    assert "No errors detected" in tool("sfdisk", "--verify", disk).stdout
    table = table_of(disk)
    parted = tool("parted", "--script", "--machine", disk, "unit", "s", "print")
    assert "Error" not in parted.stderr
    assert sorted(int(line.split(":")[1][:-1]) for line in parted.stdout.splitlines()[2:]) == \
        sorted(entry["start"] for entry in table["partitions"])
    if table["label"] == "gpt":
        assert "No problems found" in tool("sgdisk", "--verify", disk).stdout


def put_volume(disk, kind, offset, size, folders=(), files=(), **options):
    """Formats a range, and makes those folders, and those empty files, at its top."""
    format_volume(disk, kind, offset, size, **options)
    if kind.startswith("fat"):
        for folder in folders:
            tool("mmd", "-i", f"{disk}@@{offset}", f"::{folder}", env={"MTOOLS_SKIP_CHECK": "1"})
    elif folders or files:
        with mounted(disk, offset, size) as root:
            for folder in folders:
                (root / folder).mkdir()
            for name in files:
                (root / name).touch()


def put_made(disk, offset, size, *command, stdin=""):
    """Runs a formatter on a file of that size, and copies the result into the disk."""
    with tempfile.NamedTemporaryFile(prefix="madrescue-part-") as part:
        part.truncate(size)
        tool(*command, part.name, stdin=stdin)
        copy_range(part.name, 0, disk, offset, size)


def clean(disk):
    """What `diskpart clean` does to a table, without the harm that it may do to volumes."""
    write_at(disk, 0, bytes(17 * KIB))
    if read_at(disk, os.path.getsize(disk) - 512, 8) == b"EFI PART":
        write_at(disk, os.path.getsize(disk) - 33 * 512, bytes(33 * 512))


def changed_sectors(before, after):
    """The offsets of the sectors in which two images differ."""
    pieces = {*data_ranges(before), *data_ranges(after)}
    changed = set()
    for offset, length in pieces:
        old, new = read_at(before, offset, length), read_at(after, offset, length)
        if old != new:
            changed |= {offset + at for at in range(0, length, 512)
                        if old[at:at + 512] != new[at:at + 512]}
    return changed


def search(disk, *options, expect=0, **more):
    """Runs `table --search` and lets it write. The journal goes beside the image."""
    return madrescue("table", "--search", disk, "--yes", "--json", "--journal",
                     more.pop("journals", Path(disk).parent / "journals"), *options, expect=expect,
                     **more)


def install_image(directory, size=3 * MIB, table="mbr"):
    """An ISO with an EFI partition and an "mbr" or a "gpt", or with neither for None."""
    tree = directory / "iso"
    tree.mkdir()
    (tree / "system").write_bytes(os.urandom(size))
    (tree / "boot.bin").write_bytes(bytes(64) + b"\xfb\xc0\x78\x70" + bytes(1980))
    (directory / "mbr.bin").write_bytes(b"\x33\xed" + bytes(430))
    blank_image(tree / "efi.img", MIB)
    put_volume(tree / "efi.img", "fat", 0, MIB, ["EFI"])
    options = {
        # As Debian has it: one partition from sector 0, and the other inside that.
        "mbr": ["-isohybrid-mbr", directory / "mbr.bin", "-b", "boot.bin", "-no-emul-boot",
                "-eltorito-alt-boot", "-e", "efi.img", "-no-emul-boot", "-isohybrid-gpt-basdat"],
        # As Ubuntu has it.
        "gpt": ["-partition_offset", 16, "-append_partition", 2, "0xef", tree / "efi.img",
                "-appended_part_as_gpt"],
        None: [],
    }[table]
    tool("xorriso", "-as", "mkisofs", "-quiet", "-V", "INSTALL", *options, "-o",
         directory / "install.iso", tree)
    return directory / "install.iso"
