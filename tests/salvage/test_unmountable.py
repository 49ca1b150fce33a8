# SPDX-License-Identifier: GPL-3.0-or-later
"""A volume that was not formatted but will not mount, with no snapshot."""

import random
import struct

import pytest

from support import (KIB, MIB, assert_clean, blank_image, digest, format_volume, madrescue,
                     make_volume, manifest, mounted, read_at, tool, write_at)
from support.ext_views import debugfs, superblock
from support.real_files import copy_real_files

NOISE = random.Random(1).randbytes(64 * KIB)


def ntfs_place(image, field):
    boot = read_at(image, 0, 512)
    return struct.unpack_from("<Q", boot, field)[0] * boot[13] * 512


def mft(image):
    return ntfs_place(image, 48)


def mirror(image):
    return ntfs_place(image, 56)


def spoil_records(*numbers):
    def spoil(image):
        start = mft(image)
        for number in numbers:
            write_at(image, start + number * KIB, NOISE[:KIB])
    return spoil


def spoil_root_directory(image):
    block = int(debugfs(image, "blocks <2>").split()[-1])
    write_at(image, block * int(superblock(image)["Block size"]), NOISE[:4 * KIB])


FAULTS = {
    "ntfs": {
        "mirror differs": lambda image: write_at(image, mirror(image) + 3 * KIB + 0x58, b"\1\2"),
        "first record": spoil_records(0),
        "root record": spoil_records(5),
        "bitmap record": spoil_records(6),
        "all system records": spoil_records(*range(16)),
        "boot sector": lambda image: write_at(image, 0, bytes(512)),
        "geometry": lambda image: write_at(image, 48, struct.pack("<Q", 77)),
    },
    "ext4": {
        "superblock": lambda image: write_at(image, KIB, bytes(KIB)),
        "superblock's checksum": lambda image: write_at(image, KIB + 0x100, b"\x55"),
        "descriptors": lambda image: write_at(image, 4 * KIB, NOISE[:4 * KIB]),
        "root inode": lambda image: debugfs(image, "clri <2>", write=True),
        "journal inode": lambda image: debugfs(image, "clri <8>", write=True),
    },
}
HIDE_A_CLEAN_SHUTDOWN = ("first record", "all system records", "geometry")
CASES = [(kind, fault) for kind, faults in FAULTS.items() for fault in faults]


def will_mount(image, kind):
    if kind == "ntfs":
        return tool("ntfsls", image, expect=None).returncode == 0
    try:
        with mounted(image, read_only=True):
            return True
    except AssertionError:
        return False


def contents(tree):
    return {path: entry["sha1"] for path, entry in tree.items() if entry["type"] == "file"}


def broken_volume(scratch, kind, fault):
    image = make_volume(scratch / "disk.img", kind, 160 * MIB, label="Work")
    with mounted(image) as root:
        copy_real_files(root, 200, with_media=False)
        files = contents(manifest(root))
    FAULTS[kind][fault](image)
    assert not will_mount(image, kind)
    return image, files


@pytest.mark.parametrize("kind, fault", CASES)
def test_it_is_salvaged_and_a_rebuild_makes_it_mount(scratch, kind, fault):
    image, files = broken_volume(scratch, kind, fault)
    before = digest(image)
    found = scratch / "found.mad"
    madrescue("salvage", image, "-o", found)
    madrescue("restore", found, image, "--to", scratch / "out")
    assert contents(manifest(scratch / "out")) == files
    remedy = madrescue("verify", found, image, "--json").json["recommendation"]["remedy"]
    assert remedy == ("copy-out" if fault in HIDE_A_CLEAN_SHUTDOWN else "rebuild")
    assert digest(image) == before

    madrescue("restore", found, image, "--in-place", "--rebuild", "--yes")
    assert_clean(image)
    with mounted(image, read_only=True) as root:
        assert contents(manifest(root)) == files
    madrescue("undo", scratch, image, "--yes")
    assert digest(image) == before


def test_a_snapshot_does_not_call_it_healthy_either(scratch):
    image = make_volume(scratch / "disk.img", "ntfs")
    with mounted(image) as root:
        copy_real_files(root, 20, with_media=False)
    madrescue("snapshot", image, "-o", scratch / "before.mad")
    FAULTS["ntfs"]["mirror differs"](image)
    report = madrescue("verify", scratch / "before.mad", image, "--json").json
    assert (report["counts"]["present"], report["recommendation"]["remedy"]) == (20, "rebuild")


def test_a_damaged_new_volume_does_not_hide_an_old_one_that_needs_a_sweep(scratch):
    image = blank_image(scratch / "disk.img", 320 * MIB)
    start = 100 * MIB + 3 * 512
    format_volume(image, "ext4", start, 32 * MIB)
    with mounted(image, start, 32 * MIB) as root:
        copy_real_files(root, 40, with_media=False)
    format_volume(image, "ntfs")
    with mounted(image) as root:
        (root / "new").write_text("after the format")
    FAULTS["ntfs"]["mirror differs"](image)
    found = madrescue("salvage", image, "-o", scratch / "found.mad", "--json").json["candidates"]
    assert [(each["type"], each["state"], each["files"]) for each in found] == [
        ("ext4", "old", 40), ("ntfs", "damaged", 1)]
