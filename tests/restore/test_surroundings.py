# SPDX-License-Identifier: GPL-3.0-or-later
"""A rebuild and what lies around it: other volumes, signatures and the partition table."""

import json
import os
import struct

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, blank_image, copy_range, digest,
                     fill_tree, format_volume, loop_device, madrescue, make_disk, make_volume,
                     manifest, mounted, read_at, tool, write_at)
from support.ext_views import debugfs
from support.fat import filled
from support.scenes import make_scene, read_tree, stage_scene

SMALL = {"files": 12, "min_size": 5000, "max_size": 40_000}
START = 63 * 512
BASIC_DATA = "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"


def add_volume(image, kind, offset, size):
    format_volume(image, kind, offset, size)
    with mounted(image, offset, size) as root:
        fill_tree(root, seed=9, **SMALL)
        return manifest(root)


def dynamic_disk(scratch, size):
    """Its one partition starts with an NTFS of this size."""
    image = make_disk(scratch / "disk.img", 64 * MIB, [(START, 64 * MIB - START, "42")])
    format_volume(image, "ntfs", START, size)
    return stage_scene(scratch, image, START, size, **SMALL)


def assert_refused_for(scene, words):
    before = digest(scene.image)
    refusal = scene.in_place("--rebuild", expect=1).json
    assert words in refusal["error"] and "rebuild-with-loss" in refusal["actions"]
    assert digest(scene.image) == before


def test_a_rebuild_keeps_to_the_old_size(scratch):
    size = 24 * MIB + 1536
    scene = dynamic_disk(scratch, size)
    add_volume(scene.image, "ntfs", START + size, 32 * MIB)
    rest = read_at(scene.image, START + size, 64 * MIB)
    write_at(scene.image, START, bytes(512))
    scene.in_place("--rebuild", expect=0)
    assert struct.unpack("<Q", read_at(scene.image, START + 40, 8))[0] == size // 512 - 1
    assert read_at(scene.image, START + size, 64 * MIB) == rest
    assert_same_tree(read_tree(scene.image, START), scene.tree)


@pytest.mark.parametrize("first, second, second_size", [
    ("ntfs", "ext4", 32 * MIB), ("ext4", "ntfs", 32 * MIB), (None, "ntfs", 48 * MIB - START)],
    ids=["after NTFS", "after ext4", "alone at the end"])
def test_a_volume_made_since_in_the_old_ones_place_is_named(scratch, first, second, second_size):
    scene = dynamic_disk(scratch, 48 * MIB)
    write_at(scene.image, START, bytes(512))
    if first:
        format_volume(scene.image, first, START, 16 * MIB)
    add_volume(scene.image, second, START + 16 * MIB, second_size)
    assert_refused_for(scene, f"at byte {START + 16 * MIB}")


def old_second_partition(scratch, kind="ntfs", **options):
    image = make_disk(scratch / "disk.img", 64 * MIB, [(MIB, 8 * MIB), (9 * MIB, 54 * MIB)])
    format_volume(image, kind, 9 * MIB, 54 * MIB, **options)
    return image


@pytest.mark.parametrize("kind, start, size, words", [
    ("ext4", 22, 11, f"at byte {22 * MIB}"), ("fat16", 30, 20, f"at byte {30 * MIB}"),
    ("ntfs", 1, 40, f"at byte {MIB}")],
    ids=["ext4 inside", "FAT inside", "NTFS from before"])
def test_a_newer_volume_is_named_though_the_table_is_lost(scratch, kind, start, size, words):
    scene = stage_scene(scratch, old_second_partition(scratch), 9 * MIB, 54 * MIB, **SMALL)
    write_at(scene.image, 9 * MIB, bytes(512))
    make = format_volume if "fat" in kind else add_volume
    make(scene.image, kind, start * MIB, size * MIB)
    write_at(scene.image, 0, bytes(512))
    assert_refused_for(scene, words)


@pytest.mark.parametrize("kind, size", [("fat16", 54), ("exfat", 20)])
def test_a_fat_in_the_old_place_is_carried_over_though_the_table_is_lost(scratch, kind, size):
    scene = stage_scene(scratch, old_second_partition(scratch), 9 * MIB, 54 * MIB, **SMALL)
    (scratch / "new").mkdir()
    (scratch / "new/photo").write_bytes(b"new" * 1000)
    card = filled(scratch / "card.img", kind, scratch / "new", size * MIB)
    copy_range(card, 0, scene.image, 9 * MIB, size * MIB)
    write_at(scene.image, 0, bytes(512))
    scene.in_place("--rebuild", expect=(0, 3))
    assert read_tree(scene.image, 9 * MIB)["photo"] == manifest(scratch / "new")["photo"]


@pytest.mark.parametrize("newer", [True, False], ids=["newer", "left over"])
def test_a_volume_in_the_middle_of_the_partition_counts_if_it_was_used_since(scratch, newer):
    scene = stage_scene(scratch, old_second_partition(scratch), 9 * MIB, 54 * MIB, **SMALL)
    write_at(scene.image, 9 * MIB, bytes(512))
    format_volume(scene.image, "ext4", 50 * MIB, 10 * MIB)
    debugfs(f"{scene.image}?offset={50 * MIB}", f"write {__file__} file",
            *([] if newer else ["sif file ctime 20200101"]), write=True)
    if newer:
        assert_refused_for(scene, f"at byte {50 * MIB}")
    else:
        # Making it may have overwritten some of the old files.
        report = scene.in_place("--rebuild", expect=(0, 3)).json
        lost = {problem["path"] for problem in report["problems"]}
        assert_same_tree(read_tree(scene.image, 9 * MIB),
                         {path: entry for path, entry in scene.tree.items() if path not in lost})


def test_old_disk_images_and_backup_superblocks_are_not_taken_for_volumes(scratch):
    image = old_second_partition(scratch, "ext4", cluster=1024)
    small = make_volume(scratch / "small.img", "fat12", 256 * KIB).read_bytes()
    with mounted(image, 9 * MIB, 54 * MIB) as root:
        # Wherever the file lands, one of its blocks on a MiB boundary starts like a volume.
        (root / "disks.img").write_bytes(small[:KIB] * 3 * KIB)
    scene = stage_scene(scratch, image, 9 * MIB, 54 * MIB, **SMALL)
    with mounted(image, 9 * MIB, 54 * MIB, read_only=True) as root:
        tree = manifest(root)
    # Another UUID, so that the backups are not known as the snapshot's own.
    tool("e2fsck", "-fp", f"{image}?offset={9 * MIB}")
    tool("tune2fs", "-U", "random", f"{image}?offset={9 * MIB}")
    write_at(image, 9 * MIB, bytes(2 * KIB))
    write_at(image, 0, bytes(512))
    scene.in_place("--rebuild", expect=0)
    assert_same_tree(read_tree(image, 9 * MIB), tree)


def signatures(image):
    found = json.loads(tool("wipefs", "--json", image).stdout or '{"signatures": []}')
    return {signature["type"] for signature in found["signatures"]}


def btrfs(image):
    tool("mkfs.btrfs", "-q", "-f", "-K", image)


def iso(image):
    (image.parent / "live").mkdir()
    (image.parent / "live" / "kernel").write_text("x")
    tool("xorriso", "-as", "mkisofs", "-o", image.parent / "live.iso", image.parent / "live")
    write_at(image, 0, (image.parent / "live.iso").read_bytes())


def swap(image):
    tool("mkswap", "-f", image)


def lvm(image):
    with loop_device(image) as device:
        tool("pvcreate", "-y", "-ff", "--devices", device, device)


def raid(image):
    """The superblock of md's format 1.0, which lies 8 KiB before the end."""
    at = image.stat().st_size - 8192
    block = bytearray(struct.pack("<II", 0xA92B4EFC, 1).ljust(256, b"\0"))
    struct.pack_into("<Q", block, 144, at // 512)
    total = sum(struct.unpack("<64I", block))
    struct.pack_into("<I", block, 216, (total + (total >> 32)) & 0xFFFFFFFF)
    write_at(image, 0, bytes(2048))
    write_at(image, at, block)


FOREIGN = pytest.mark.parametrize("accident", [btrfs, iso, swap, lvm, raid])


@FOREIGN
@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_no_foreign_signature_outlives_a_rebuild(scratch, kind, accident):
    scene = make_scene(scratch, kind, 128 * MIB, **SMALL)
    own = signatures(scene.image)
    accident(scene.image)
    assert signatures(scene.image) - own
    refusal = scene.in_place(expect=1).json
    assert {"rebuild-with-loss", "copy-out"} <= set(refusal["actions"])
    scene.restore_and_judge("--rebuild", "--discard-current")
    scene.in_place("--rebuild", "--discard-current")
    assert signatures(scene.image) == own


@pytest.mark.parametrize("accident", [btrfs, iso, swap, lvm])
def test_none_outlives_the_table(scratch, accident):
    place = (MIB, 120 * MIB)
    image = make_disk(scratch / "disk.img", 128 * MIB, [place])
    format_volume(image, "ext4", *place)
    scene = stage_scene(scratch, image, *place, **SMALL)
    write_at(image, 0, bytes(512))
    accident(image)
    volume = read_at(image, *place)
    scene.run("table", "--yes", "--discard-current")
    assert signatures(image) == {"dos"}
    assert read_at(image, *place) == volume


def test_a_signature_that_is_a_files_content_stays(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 64 * MIB)
    block = struct.pack("<Q", 0x00BAB10C).ljust(KIB, b"\0") * 4  # ZFS keeps these near its end
    with mounted(image) as root:
        (root / "pool.img").write_bytes(block * (os.statvfs(root).f_bavail - 40))
    scene = stage_scene(scratch, image, snapshot_options=["--offset", 0], files=0, directories=0)
    assert "zfs_member" in signatures(image)
    write_at(image, 0, bytes(512))
    scene.in_place("--rebuild", "--discard-current", expect=0)
    assert_same_tree(read_tree(image), scene.tree)


def types_of(image):
    table = json.loads(tool("sfdisk", "--json", image).stdout)["partitiontable"]
    return [partition["type"] for partition in table["partitions"]]


@pytest.mark.parametrize("table, partitions", [
    ("dos", [(START, 32 * MIB, "7")]),
    ("dos", [(MIB, 38 * MIB, "5"), (2 * MIB, MIB), (4 * MIB, 32 * MIB, "27")]),
    ("gpt", [(MIB, MIB), (4 * MIB, 32 * MIB, BASIC_DATA)])], ids=["primary", "logical", "gpt"])
def test_the_partition_gets_its_type_back(scratch, table, partitions):
    image = make_disk(scratch / "disk.img", 40 * MIB, partitions, table)
    place = partitions[-1][:2]
    format_volume(image, "ntfs", *place)
    scene = stage_scene(scratch, image, *place, **SMALL)
    was = types_of(image)
    number = 6 if len(partitions) == 3 else len(partitions)
    tool("sfdisk", "--part-type", image, number, "83" if table == "dos" else "linux")
    format_volume(image, "ext4", *place)
    assert types_of(image) != was
    scene.restore_and_judge("--rebuild")
    scene.in_place("--rebuild")
    assert types_of(image) == was
    checked = tool("sfdisk", "--verify", image)
    assert "No errors detected" in checked.stdout and not checked.stderr


def test_without_a_saved_table_ntfs_gets_the_usual_type(scratch):
    scene = make_scene(scratch, "ntfs", 32 * MIB, **SMALL)
    image = make_disk(scratch / "disk.img", 40 * MIB, [(MIB, 32 * MIB, "c")])
    copy_range(scene.image, 512, image, MIB + 512, 32 * MIB - 512)
    madrescue("restore", scene.snapshot, image, "--in-place", "--rebuild", "--yes")
    assert types_of(image) == ["7"]


def test_a_type_that_cannot_be_written_is_told_of(scratch):
    places = [(MIB, 32 * MIB, "7"), (34 * MIB, 8 * MIB)]
    image = make_disk(scratch / "disk.img", 44 * MIB, places)
    format_volume(image, "ntfs", MIB, 32 * MIB)
    scene = stage_scene(scratch, image, MIB, 32 * MIB, **SMALL)
    tool("sfdisk", "--part-type", image, 1, "83")
    for place in places:
        format_volume(image, "ext4", *place[:2])
    with mounted(image, *places[1]):
        assert "type does not suit ntfs" in scene.in_place("--rebuild").stderr
    assert types_of(image) == ["83", "83"]


@pytest.mark.parametrize("partitions", [[], [(17408, 16 * MIB - 17408)]], ids=["bare", "reserved"])
@pytest.mark.parametrize("kind", ["ext4", "ntfs"])
def test_a_whole_disk_that_windows_has_initialised(scratch, kind, partitions):
    image = blank_image(scratch / "disk.img", 64 * MIB)
    format_volume(image, kind)
    scene = stage_scene(scratch, image, **SMALL)
    own = signatures(image)
    script = "".join(f"start={start // 512}, size={size // 512}\n" for start, size in partitions)
    tool("sfdisk", "--wipe=never", image, stdin="label: gpt\nfirst-lba: 34\n" + script)
    write_at(image, 0, bytes(440))
    assert scene.run("verify", "--json").json["recommendation"]["remedy"] == "rebuild"
    scene.restore_and_judge("--rebuild")
    scene.in_place("--rebuild")
    assert_clean(image)
    assert signatures(image) == own
