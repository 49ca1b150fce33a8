# SPDX-License-Identifier: GPL-3.0-or-later
"""Block devices, targets that others are using, and volumes inside containers."""

import fcntl
import os
import shutil
import struct
import zlib
from pathlib import Path

import pytest

from support import (BUILD, MIB, assert_same_tree, blank_image, copy_image, digest, fill_tree,
                     format_volume, loop_device, madrescue, make_disk, make_volume, manifest,
                     mounted, tool, write_at)
from support.faults import held_up

FIRST, SECOND, LENGTH = MIB, 10 * MIB, 8 * MIB


@pytest.fixture(scope="module")
def accident(module_scratch):
    """A disk whose first partition has been formatted, its snapshot, and its files."""
    disk = make_disk(module_scratch / "disk.img", 20 * MIB, [(FIRST, LENGTH), (SECOND, LENGTH)])
    format_volume(disk, "ntfs", FIRST, LENGTH)
    format_volume(disk, "ext4", SECOND, LENGTH)
    with mounted(disk, FIRST, LENGTH) as root:
        fill_tree(root, files=20, min_size=1024, max_size=70_000)
        files = manifest(root)
    madrescue("snapshot", disk, "--partition", 1, "-o", module_scratch / "disk.mad")
    format_volume(disk, "ntfs", FIRST, LENGTH)
    return disk, module_scratch / "disk.mad", files


@pytest.fixture
def disk(accident, scratch):
    return copy_image(accident[0], scratch / "disk.img")


@pytest.fixture
def restore(accident, scratch):
    def run(target, *options, expect=0):
        result = madrescue("restore", accident[1], target, "--in-place", "--yes", "--journal",
                           scratch / "journals", *options, expect=expect)
        return " ".join(result.stderr.split())
    return run


def partition_node(device, number):
    """Not every kernel reads tables itself, so partx tells it."""
    tool("partx", "--update", device, expect=None)
    node = Path(f"{device}p{number}")
    if not node.is_block_device():
        pytest.skip("no device nodes appear for a loop device's partitions here")
    return node


def test_a_mounted_volume_is_refused_under_any_name(disk, restore):
    before = digest(disk)
    with mounted(disk, FIRST, LENGTH, read_only=True) as root, loop_device(disk) as other_name:
        for target in (disk, other_name):
            message = restore(target, expect=1)
            assert f"mounted at {root}" in message and "umount" in message
        volumes = madrescue("scan", disk, "--json").json["disks"][0]["volumes"]
        assert [volume["mount_point"] for volume in volumes] == [str(root), ""]
    assert digest(disk) == before


def test_an_image_mounted_through_fuse_is_refused(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", LENGTH)
    with mounted(image) as root:
        (root / "file").write_bytes(b"data" * 5000)
    madrescue("snapshot", image, "-o", scratch / "volume.mad")
    with mounted(image) as root:
        for options, words in [(["--in-place", "--yes"], f"mounted at {root}"),
                               (["--to", root / "new" / "out"], "lies on the volume")]:
            assert words in madrescue("restore", scratch / "volume.mad", image, *options,
                                      expect=1).stderr
        assert os.listdir(root) == ["file"]


def test_a_target_that_another_program_holds_is_refused(disk, restore):
    before = digest(disk)
    with open(disk, "rb") as image:
        fcntl.lockf(image, fcntl.LOCK_SH, 1, FIRST)
        assert "in use by another program" in restore(disk, expect=1)
    with loop_device(disk) as device:
        assert f"losetup -d {device}" in restore(disk, expect=1)
        holder = os.open(device, os.O_RDONLY | os.O_EXCL)
        try:
            assert "in use by another program" in restore(device, expect=1)
            assert "in use by another program" in restore(device, "--dry-run", expect=1)
        finally:
            os.close(holder)
    with loop_device(disk, read_only=True) as device:
        assert "write-protected" in restore(device, expect=1)
    assert digest(disk) == before


def test_a_loop_device_that_is_going_away_is_waited_for(accident, disk, scratch):
    with loop_device(disk) as device:
        holder = open(device, "rb")
    with holder:
        held_up("restore", accident[1], disk, "--in-place", "--yes", "--journal", scratch,
                call="sleep", nth=3, meanwhile=holder.close)


def test_the_journal_may_go_to_another_partition_of_the_same_disk(accident, disk, restore):
    with loop_device(disk, partitions=True) as device:
        first = partition_node(device, 1)
        with mounted(partition_node(device, 2)) as spare:
            holder = os.open(first, os.O_RDONLY | os.O_EXCL)
            try:
                assert f"{first} is in use" in restore(device, expect=1)
            finally:
                os.close(holder)
            before = first.read_bytes()
            restore(device, "--journal", spare / "journals")
            with mounted(first, read_only=True) as root:
                assert_same_tree(manifest(root), accident[2])
            assert "mounted at" in madrescue("table", accident[1], device, "--yes", expect=1).stderr
            # Made on the whole disk, the journal serves the partition too.
            madrescue("undo", spare / "journals", first, "--yes")
            undone = first.read_bytes() == before
            assert undone


def test_a_journal_on_ext4_shows_before_that_log_is_replayed(disk, restore, scratch):
    stick = make_volume(scratch / "stick.img", "ext4", LENGTH)
    with mounted(stick, options=["commit=300"]) as root, loop_device(disk) as device:
        restore(device, "--journal", root / "journals")
        after_power_cut = copy_image(stick, scratch / "cut.img")
    with mounted(after_power_cut, read_only=True, options=["noload"]) as root:
        result = madrescue("undo", root / "journals", disk, "--dry-run", "--json")
    assert result.json["bytes_pending"]


def test_an_ntfs_with_damaged_records_is_not_shown_as_empty(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", LENGTH)
    write_at(image, 16384, bytes(1024))
    assert "NTFS (damaged)" in madrescue("scan", image).stdout
    assert "record is damaged" in madrescue("snapshot", image, "-o", scratch / "volume.mad").stderr


def test_a_snapshot_of_a_partition_carries_the_table_of_its_disk(disk, scratch):
    whole = digest(disk)
    with loop_device(disk, partitions=True) as device:
        second = partition_node(device, 2)
        madrescue("snapshot", second, "-o", scratch / "second.mad")
        assert "is a partition" in madrescue("table", scratch / "second.mad", second, "--yes",
                                             expect=1).stderr
    write_at(disk, 0, bytes(512))
    madrescue("table", scratch / "second.mad", disk, "--yes")
    assert digest(disk) == whole


def test_an_image_needs_no_root(accident, disk, scratch):
    if os.geteuid() != 0:
        pytest.skip("changing user needs root")
    for path in (BUILD / "madrescue", accident[1]):
        shutil.copy(path, scratch)
    tool("chown", "-R", "65534", scratch)

    def as_nobody(*arguments, expect=0):
        return tool("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "./madrescue",
                    *arguments, cwd=scratch, expect=expect)

    write_at(disk, 0, bytes(512))
    as_nobody("table", "disk.mad", "disk.img", "--yes")
    as_nobody("restore", "disk.mad", "disk.img", "--in-place", "--yes")
    with mounted(disk, FIRST, LENGTH, read_only=True) as root:
        assert_same_tree(manifest(root), accident[2])
    with loop_device(disk) as device:
        assert "as root" in as_nobody("verify", "disk.mad", device, expect=1).stderr


def test_choosing_a_volume(disk, scratch):
    def message(*options, target=disk):
        return madrescue("snapshot", target, "-o", scratch / "x.mad", *options, expect=1).stderr

    listing = message()
    assert "--partition" in listing and "NTFS" in listing and "ext4" in listing
    assert "no partition 3" in message("--partition", 3)
    assert "past the end" in message("--offset", 20 * MIB)
    os.mkfifo(scratch / "fifo")
    assert "neither a block device nor an image" in message(target=scratch / "fifo")
    assert "is empty" in message(target=blank_image(scratch / "empty.img", 0))
    write_at(disk, 0, bytes(512))
    madrescue("snapshot", disk, "--offset", SECOND, "-o", scratch / "x.mad")


def luks_header(scratch):
    image = blank_image(scratch / "luks.img", LENGTH)
    tool("cryptsetup", "luksFormat", "--batch-mode", "--type", "luks1", "--pbkdf-force-iterations",
         1000, "--key-file", "-", image, stdin="test")
    return {0: image.read_bytes()[:8192]}


def bitlocker_header(_):
    boot = bytearray(b"\xeb\x58\x90-FVE-FS-".ljust(510, b"\0") + b"\x55\xaa")
    struct.pack_into("<Q", boot, 176, 65536)
    return {0: bytes(boot), 65536: b"-FVE-FS-" + struct.pack("<HH", 4, 2)}


def lvm_header(_):
    body = (struct.pack("<I8s", 32, b"LVM2 001") + b"a" * 32).ljust(492, b"\0")
    crc = zlib.crc32(body, 0xf597a6cf ^ 0xffffffff) ^ 0xffffffff
    return {0: bytes(512), 512: struct.pack("<8sQI", b"LABELONE", 1, crc) + body}


def raid_header(_):
    block = bytearray(struct.pack("<II8x16s", 0xa92b4efc, 1, b"u" * 16).ljust(256, b"\0"))
    struct.pack_into("<Q", block, 144, 8)
    total = sum(struct.unpack("<64I", block))
    struct.pack_into("<I", block, 216, (total + (total >> 32)) & 0xffffffff)
    return {0: bytes(4096), 4096: bytes(block)}


@pytest.mark.parametrize("header, name, way_in", [
    (luks_header, "LUKS", "cryptsetup open"),
    (bitlocker_header, "BitLocker", "--type bitlk"),
    (lvm_header, "LVM", "vgchange"),
    (raid_header, "RAID", "mdadm --assemble"),
])
def test_a_container_is_named_and_never_written(disk, restore, scratch, header, name, way_in):
    for offset, data in header(scratch).items():
        write_at(disk, FIRST + offset, data)
    before = digest(disk)
    assert name in madrescue("scan", disk).stdout
    for message in (madrescue("snapshot", disk, "--partition", 1, "-o", scratch / "x.mad",
                              expect=1).stderr,
                    madrescue("check", disk, "--partition", 1, expect=1).stderr,
                    restore(disk, expect=1)):
        assert name in message and way_in in message
    assert name in restore(disk, "--rebuild", expect=1)
    assert digest(disk) == before
