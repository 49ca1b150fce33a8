# SPDX-License-Identifier: GPL-3.0-or-later
"""The boot sector and $Volume come back field by field, as docs/ntfs.md lists them."""

import re
import struct

import pytest

from support import (MIB, assert_clean, blank_image, copy_range, format_volume, madrescue,
                     make_disk, make_volume, mounted, ntfs, read_at, tool, write_at)
from support.ntfs_steps import restore, snapshot
from support.ntfs_trees import set_property

SIZE = 32 * MIB
VOLUME_INFORMATION = 0x70
SETTINGS, MODIFIED_BY_CHKDSK, NO_SHORT_NAMES = 0x3c80, 0x8000, 0x80
CONTENT = bytes(range(256)) * 80


def add_file(image, offset=0):
    with mounted(image, offset, SIZE) as root:
        (root / "file").write_bytes(CONTENT)


def position(image, offset=0):
    """Sectors of a track, heads and hidden sectors, in which the backup must agree."""
    boot = read_at(image, offset, 512)
    assert read_at(image, offset + SIZE - 512, 512) == boot
    return struct.unpack_from("<HHI", boot, 0x18)


def place(image, track, heads, hidden, offset=0):
    for start in (offset, offset + SIZE - 512):
        write_at(image, start + 0x18, struct.pack("<HHI", track, heads, hidden))


def set_flags(image, flags):
    volume = ntfs.Volume(image)
    with volume.editing(ntfs.VOLUME) as record:
        record.put(record.value(record.find(VOLUME_INFORMATION)) + 10, 2, flags)
    write_at(image, volume.mirror * volume.cluster + ntfs.VOLUME * volume.record_size,
             record.as_stored())


def volume_file(image):
    report = tool("ntfsinfo", "--inode", ntfs.VOLUME, image).stdout
    flags = re.findall(r"(?:Volume|Unknown) Flags:.*0x(\w+)", report)
    return sum(int(part, 16) for part in flags), re.findall(r"\tObject ID:\s+(\S+)", report)


@pytest.mark.parametrize("options", [[], ["--rebuild"]], ids=["in-place", "rebuild"])
def test_image_of_one_volume_gets_its_boot_sector_back(scratch, options):
    image = make_volume(scratch / "volume.img", "ntfs", SIZE)
    place(image, 32, 64, 2048)
    add_file(image)
    for start in (0, SIZE - 512):
        write_at(image, start + 0x15, b"\xf0")
        write_at(image, start + 0x24, b"\x81\x01\x80\x00")
    before = read_at(image, 0, 512)
    saved = snapshot(image)
    format_volume(image, "ntfs")

    restore(saved, image, *options)
    assert position(image) == (32, 64, 2048)
    assert read_at(image, 0, 512) == before


def test_volume_that_has_not_moved_keeps_a_start_counted_from_its_own_table(scratch):
    """Windows XP counts the hidden sectors of a logical partition so."""
    disk = make_disk(scratch / "disk.img", 48 * MIB, [(4 * MIB, SIZE, "7")])
    format_volume(disk, "ntfs", 4 * MIB, SIZE)
    place(disk, 63, 240, 63, 4 * MIB)
    add_file(disk, 4 * MIB)
    saved = snapshot(disk, "--partition", 1)
    write_at(disk, 4 * MIB, bytes(512))

    madrescue("restore", saved, disk, "--in-place", "--rebuild", "--yes")
    assert_clean(disk, 4 * MIB)
    assert position(disk, 4 * MIB) == (63, 240, 63)


@pytest.mark.parametrize("start, expected", [(0, (63, 240, 2048)), (4 * MIB, (63, 255, 8192))],
                         ids=["cut-out", "moved"])
def test_partition_that_is_rebuilt_elsewhere_can_boot(scratch, start, expected):
    disk = make_disk(scratch / "disk.img", 48 * MIB, [(MIB, SIZE, "7")])
    format_volume(disk, "ntfs", MIB, SIZE)
    place(disk, 63, 240, 2048, MIB)
    add_file(disk, MIB)
    saved = snapshot(disk, "--partition", 1)
    other = (make_disk(scratch / "other.img", 48 * MIB, [(start, SIZE, "7")]) if start
             else blank_image(scratch / "other.img", SIZE))
    copy_range(disk, MIB + 512, other, start + 512, SIZE - 512)

    madrescue("restore", saved, other, "--in-place", "--rebuild", "--yes")
    assert_clean(other, start)
    assert position(other, start) == expected


@pytest.mark.parametrize("old, new, options", [
    (SETTINGS | MODIFIED_BY_CHKDSK, 0, []), (SETTINGS, 0, ["--rebuild"]), (0, NO_SHORT_NAMES, [])])
def test_settings_and_object_id_of_the_volume_come_back(scratch, old, new, options):
    image = make_volume(scratch / "volume.img", "ntfs", SIZE)
    with mounted(image, options=["show_sys_files"]) as root:
        (root / "file").write_bytes(CONTENT)
        set_property(root / "$Volume", "object_id", bytes(range(64)))
    set_flags(image, old)
    _, object_id = volume_file(image)
    saved = snapshot(image)
    format_volume(image, "ntfs")
    set_flags(image, new)

    restore(saved, image, *options)
    assert len(object_id) == 1 and volume_file(image) == (old & SETTINGS, object_id)
    volume = ntfs.Volume(image)
    assert bytes(range(16, 64)) in volume.record(volume.paths()["$Extend/$ObjId"])


def test_salvage_finds_the_settings(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", SIZE)
    place(image, 63, 255, 2048)
    add_file(image)
    set_flags(image, NO_SHORT_NAMES)
    write_at(image, 0, bytes(512))
    madrescue("salvage", image, "-o", scratch / "found.mad")

    restore(scratch / "found.mad", image, "--rebuild", "--discard-current")
    assert volume_file(image)[0] == NO_SHORT_NAMES and position(image) == (63, 255, 2048)


def test_volume_with_other_files_keeps_its_own(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", SIZE)
    place(image, 32, 64, 2048)
    add_file(image)
    set_flags(image, SETTINGS)
    saved = snapshot(image)
    format_volume(image, "ntfs")
    with mounted(image) as root:
        (root / "new").touch()
    before = read_at(image, 0, 512)

    restore(saved, image)
    assert read_at(image, 0, 512) == before and volume_file(image) == (0, [])
