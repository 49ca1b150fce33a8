# SPDX-License-Identifier: GPL-3.0-or-later
"""What a FAT or exFAT volume is taken to use, against what its formatter and mtools wrote."""

import random
import re

import pytest

from support import MIB, data_ranges, make_volume, read_at, run_built, tool


def usage_of(image, name):
    words = [line.split() for line in run_built("tests/tools/fat_usage", image).stdout.splitlines()]
    return [(int(start), int(end)) for kind, start, end in words if kind == name]


def witness_bytes(image):
    return [read_at(image, start, end - start) for start, end in usage_of(image, "witness")]


def assert_covers_what_was_written(image):
    used = usage_of(image, "used")
    for offset, length in data_ranges(image):
        for at in range(offset, offset + length, 512):
            if not any(start <= at < end for start, end in used):
                assert read_at(image, at, 512) == bytes(512), f"byte {at} counts as free"
    return image.stat().st_size - sum(end - start for start, end in used)


@pytest.mark.parametrize("kind, size", [("fat12", 4 * MIB), ("fat16", 32 * MIB),
                                        ("fat32", 64 * MIB)])
def test_fat(scratch, kind, size):
    image = make_volume(scratch / "fat.img", kind, size)
    fresh = witness_bytes(image)
    for number in range(3):
        (scratch / "file").write_bytes(random.Random(number).randbytes(100_001))
        tool("mcopy", "-i", image, scratch / "file", f"::/file{number}")
    free = re.search(r"([\d ]+) bytes free", tool("mdir", "-i", image).stdout)[1]
    assert assert_covers_what_was_written(image) == int(free.replace(" ", ""))
    assert witness_bytes(image) != fresh


@pytest.mark.parametrize("cluster", [512, 32768])
def test_exfat(scratch, cluster):
    image = make_volume(scratch / "exfat.img", "exfat", 64 * MIB, cluster=cluster)
    free = re.search(r"Free Clusters:\s*(\d+)", tool("dump.exfat", image).stdout)[1]
    assert assert_covers_what_was_written(image) == int(free) * cluster


def test_ntfs_is_not_taken_for_fat(scratch):
    image = make_volume(scratch / "ntfs.img", "ntfs", 4 * MIB)
    assert "no file system" in run_built("tests/tools/fat_usage", image, expect=1).stderr
