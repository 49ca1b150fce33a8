# SPDX-License-Identifier: GPL-3.0-or-later
"""Partition tables: reading them, and writing a saved one back. sfdisk and blkid are the judges."""

import os
import struct

import pytest

from support import (KIB, MIB, assert_same_tree, blank_image, copy_image, corpus_image, digest,
                     fill_tree, format_volume, loop_device, madrescue, make_disk, make_volume,
                     manifest, mounted, read_at, tool, write_at)
from support.tables import table_of

SIZE = 32 * MIB
OFFSET, LENGTH = 14 * MIB, 6 * MIB
LAYOUTS = {
    "dos": [(MIB, 4 * MIB, "c"), (6 * MIB, 24 * MIB, "5"), (7 * MIB, 6 * MIB),
            (OFFSET, LENGTH, "7"), (21 * MIB, 2 * MIB, "82")],
    "gpt": [(MIB, 4 * MIB, "U"), (OFFSET, LENGTH), (21 * MIB, 2 * MIB, "S")],
}
# For the last of the logical partitions' records: a link back to the second.
LOOPING_LINK = struct.pack("<4xB3xII", 5, 7 * MIB // 512, 2048)


def volumes_of(disk):
    return madrescue("scan", disk, "--json").json["disks"][0]["volumes"]


@pytest.fixture(scope="module")
def originals(module_scratch):
    made = {}
    for kind, layout in LAYOUTS.items():
        disk = make_disk(module_scratch / f"{kind}.img", SIZE, layout, kind)
        write_at(disk, 0, b"boot code " * 44)
        if kind == "gpt":
            tool("sfdisk", "--no-tell-kernel", "--part-label", disk, 2, "données")
        format_volume(disk, "fat", MIB, 4 * MIB)
        format_volume(disk, "ntfs", OFFSET, LENGTH)
        with mounted(disk, OFFSET, LENGTH) as root:
            fill_tree(root, files=20, max_size=70_000)
            files = manifest(root)
        madrescue("snapshot", disk, "-o", disk.with_suffix(".mad"))
        made[kind] = disk, disk.with_suffix(".mad"), files
    return made


@pytest.fixture
def stage(originals, scratch):
    """Gives the original, a copy to ruin, and a function that runs `table` on the copy."""
    def prepare(kind):
        original, snapshot, _ = originals[kind]
        disk = copy_image(original, scratch / "disk.img")

        def write_back(*options, target=disk, expect=0):
            before = digest(disk)
            result = madrescue("table", snapshot, target, "--yes", "--journal",
                               scratch / "journals", *options, expect=expect)
            assert expect == 0 or digest(disk) == before
            assert "libparted" not in result.stderr
            return result

        return original, disk, write_back
    return prepare


def wipe(disk):
    for offset, length in [(0, 17 * KIB), (6 * MIB, 512), (13 * MIB, 512), (20 * MIB, 512),
                           (SIZE - 17 * KIB, 17 * KIB)]:
        write_at(disk, offset, bytes(length))


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_wiped_table_comes_back_byte_for_byte(stage, originals, scratch, kind):
    original, disk, write_back = stage(kind)
    wipe(disk)
    wiped = digest(disk)
    madrescue("restore", originals[kind][1], disk, "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), originals[kind][2])
    assert write_back("--dry-run", "--json").json["differed"] and digest(disk) == wiped
    assert not (scratch / "journals").exists()

    result = write_back("--json").json
    assert digest(disk) == digest(original)
    assert [(p["offset"] // 512, p["size"] // 512) for p in result["partitions"]] == \
        [(p["start"], p["size"]) for p in table_of(disk)["partitions"]]
    assert result["id"] == tool("blkid", "-p", "-o", "value", "-s", "PTUUID", disk).stdout.strip()
    assert "Nothing to write" in write_back().stdout
    madrescue("undo", result["journal"], disk, "--yes")
    assert digest(disk) == wiped


@pytest.mark.parametrize("new", LAYOUTS)
@pytest.mark.parametrize("old", LAYOUTS)
def test_a_replaced_table_comes_back(stage, old, new):
    """The one long partition starts where the old FAT does, which must not count as cut."""
    original, disk, write_back = stage(old)
    wipe(disk)
    make_disk(disk, None, [(MIB, 30 * MIB)], new)
    write_back()
    assert table_of(disk) == table_of(original)
    assert tool("wipefs", "-O", "OFFSET,TYPE", disk).stdout == \
        tool("wipefs", "-O", "OFFSET,TYPE", original).stdout


@pytest.mark.parametrize("offset, length", [(MIB, 8 * MIB), (24 * MIB, 4 * MIB), (0, 4 * MIB)],
                         ids=["cut", "dropped", "whole disk"])
def test_a_file_system_that_is_there_now_is_not_cut(stage, offset, length):
    original, disk, write_back = stage("dos")
    wipe(disk)
    if offset:
        make_disk(disk, None, [(offset, length)])
    format_volume(disk, "ext2", offset, length)
    message = write_back(expect=1).stderr
    assert "ext2" in message and "--discard-current" in message
    write_back("--discard-current")
    assert table_of(disk) == table_of(original)
    assert "ext2" not in tool("blkid", "-p", disk).stdout


@pytest.mark.parametrize("size", [24 * MIB, 64 * MIB])
def test_a_gpt_is_fitted_to_a_copy_of_another_size(stage, size):
    original, disk, write_back = stage("gpt")
    wipe(disk)
    os.truncate(disk, size)
    write_back()
    assert table_of(disk) == {**table_of(original), "lastlba": size // 512 - 34}
    assert read_at(disk, size - 512, 8) == b"EFI PART"
    assert "No errors detected" in tool("sfdisk", "--verify", disk).stdout


def test_the_wrong_disk_is_refused(stage, originals, scratch):
    _, disk, write_back = stage("gpt")
    wipe(disk)
    other = make_volume(scratch / "other.img", "ext2", SIZE)
    assert "another disk" in write_back(target=other, expect=1).stderr
    volume = scratch / "volume.img"
    volume.write_bytes(read_at(disk, OFFSET, LENGTH))
    assert "copy of one volume" in write_back(target=volume, expect=1).stderr
    madrescue("snapshot", volume, "-o", scratch / "bare.mad")
    assert "no partition table" in madrescue("table", scratch / "bare.mad", volume, "--yes",
                                             expect=1).stderr
    os.truncate(disk, 22 * MIB)
    assert "needs a disk of" in write_back(expect=1).stderr


def test_a_boot_loader_installed_since_stays(stage):
    _, disk, write_back = stage("dos")
    write_at(disk, 0, b"newer")
    assert "Nothing to write" in write_back().stdout


def test_undo_is_refused_once_a_partition_has_been_used(stage, scratch):
    _, disk, write_back = stage("dos")
    wipe(disk)
    write_back()
    with mounted(disk, OFFSET, LENGTH) as root:
        (root / "new").write_bytes(bytes(10_000))
    result = madrescue("undo", scratch / "journals", disk, "--yes", expect=1)
    assert "has been used" in result.stderr


def test_a_gpt_is_read_from_its_backup_and_then_mended(stage):
    original, disk, write_back = stage("gpt")
    write_at(disk, 512, bytes(512))
    damaged = digest(disk)
    assert volumes_of(disk) == volumes_of(original) and digest(disk) == damaged
    write_back()
    assert digest(disk) == digest(original)


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("made_for, seen_as", [(4096, 512), (512, 4096)])
def test_a_disk_that_changes_its_sector_size_is_recognised(scratch, kind, made_for, seen_as):
    image = blank_image(scratch / "disk.img", 64 * MIB)
    extended = ["start=1MiB, size=30MiB, type=5"] if kind == "dos" else []
    with loop_device(image, sector=made_for) as device:
        tool("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", device,
             stdin="\n".join([f"label: {kind}", *extended, "start=4MiB, size=8MiB", ""]))
    format_volume(image, "ntfs", 4 * MIB, 8 * MIB, sector=made_for)
    with mounted(image, 4 * MIB, 8 * MIB) as root:
        fill_tree(root, files=20, max_size=70_000)
    with loop_device(image, sector=made_for) as device:
        madrescue("snapshot", device, "-o", scratch / "disk.mad")
    whole = digest(image)
    with loop_device(image, sector=seen_as) as device:
        for disk in (device, image):
            assert [(v["offset"], v["size"], v["type"]) for v in volumes_of(disk)] == \
                [(4 * MIB, 8 * MIB, "ntfs")]
        counts = madrescue("verify", scratch / "disk.mad", device, "--json").json["counts"]
        assert counts["intact"] + counts["present"] == 20
        write_at(device, 0, bytes(2 * MIB))
        result = madrescue("table", scratch / "disk.mad", device, "--yes")
        assert f"for {made_for}-byte sectors" in result.stderr
    assert digest(image) == whole


def test_logical_partitions_made_by_windows(scratch):
    disk = corpus_image("win-mbr-logical-nofs", scratch)
    expected = [(int(p["node"]), p["start"] * 512, p["size"] * 512)
                for p in table_of(disk)["partitions"] if p["type"] not in ("5", "f")]
    assert [(v["partition"], v["offset"], v["size"]) for v in volumes_of(disk)] == expected
    assert len(expected) == 7


def test_odd_tables_are_read_as_far_as_they_go(stage, scratch):
    _, disk, _ = stage("dos")
    write_at(disk, 20 * MIB + 462, LOOPING_LINK)
    assert [v["partition"] for v in volumes_of(disk)] == [1, 5, 6, 7]
    os.truncate(disk, OFFSET + MIB)
    assert [(v["partition"], v["size"]) for v in volumes_of(disk)] == \
        [(1, 4 * MIB), (5, 6 * MIB), (6, MIB)]
    # fdisk keeps the first 440 bytes of a volume that had the whole disk.
    former = make_volume(scratch / "former.img", "ntfs", SIZE)
    assert [(v["partition"], v["type"]) for v in volumes_of(former)] == [(0, "ntfs")]
    make_disk(former, None, [(2 * MIB, 8 * MIB)])
    assert [(v["partition"], v["offset"]) for v in volumes_of(former)] == [(1, 2 * MIB)]


def test_a_table_that_libparted_cannot_read_still_goes_back(stage, scratch):
    _, disk, _ = stage("dos")
    write_at(disk, 20 * MIB + 462, LOOPING_LINK)
    madrescue("snapshot", disk, "-o", scratch / "odd.mad")
    whole = digest(disk)
    wipe(disk)
    assert "libparted objects" in madrescue("table", scratch / "odd.mad", disk, "--yes").stderr
    assert digest(disk) == whole
