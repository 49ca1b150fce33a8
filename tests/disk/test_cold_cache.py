# SPDX-License-Identifier: GPL-3.0-or-later
"""Volumes that are not in the page cache, as after a boot. Their data is read past the cache."""

import os

import pytest

from support import (MIB, assert_same_tree, blank_image, format_volume, loop_device, madrescue,
                     make_disk, manifest, tool)
from support.faults import watched
from support.scenes import stage_scene

SIZE = 384 * MIB


def cached_bytes(path):
    return int(tool("fincore", "--bytes", "--noheadings", "--output", "RES", path).stdout)


def chill(path):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if cached_bytes(path) > MIB:
        pytest.skip("the temporary directory is kept in memory")


@pytest.fixture(scope="module", params=[("ntfs", 63 * 512, 512), ("ext4", MIB, 1024)],
                ids=["ntfs", "ext4"])
def filled(request, module_scratch):
    """Neither has its files at multiples of a page."""
    kind, offset, cluster = request.param
    image = module_scratch / f"{kind}.img"
    make_disk(image, SIZE + MIB, [(offset, SIZE)])
    format_volume(image, kind, offset, SIZE, cluster=cluster)
    return stage_scene(module_scratch, image, offset, SIZE, files=60, min_size=2 * MIB + 77,
                       max_size=3 * MIB)


def assert_mostly_cold(scene):
    assert cached_bytes(scene.image) < sum(scene.tree[path]["size"] for path in scene.files) // 2


def test_a_cold_snapshot_has_the_hashes_of_a_warm_one(filled, scratch):
    scene = filled.copy(scratch)
    scene.snapshot = scratch / "cold.mad"
    chill(scene.image)
    madrescue("snapshot", scene.image, "-o", scene.snapshot)
    assert_mostly_cold(scene)
    tool("cksum", scene.image)
    scene.run("restore", "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), scene.tree)


def test_a_cold_volume_is_copied_out(filled, scratch):
    scene = filled.copy(scratch)
    chill(scene.image)
    scene.run("restore", "--to", scratch / "out")
    assert_mostly_cold(scene)
    assert_same_tree(manifest(scratch / "out"), scene.tree)


def test_a_device_that_refuses_unaligned_reads_is_read_all_the_same(filled, scratch):
    with loop_device(filled.image, sector=4096, read_only=True) as device:
        madrescue("restore", filled.snapshot, device, "--offset", filled.offset, "--to",
                  scratch / "out")
    assert_same_tree(manifest(scratch / "out"), filled.tree)


def test_a_bad_sector_costs_only_its_file(filled, scratch):
    scene = filled.copy(scratch)
    path, entry = sorted(scene.listing().items())[30]
    longest = max(entry["extents"], key=lambda extent: extent["length"])
    start = scene.offset + longest["offset"] + 8192
    chill(scene.image)
    result, _ = watched("restore", scene.snapshot, scene.image, "--to", scratch / "out", "--json",
                        disk=scene.image, bad=[(start, start + 512)], expect=3)
    assert [problem["path"] for problem in result.json["problems"]] == [path]
    assert_same_tree(manifest(scratch / "out"),
                     {name: held for name, held in scene.tree.items() if name != path})


def test_a_cold_sweep_finds_a_volume_that_no_table_names(filled, scratch):
    disk = blank_image(scratch / "disk.img", SIZE + 8 * MIB + 300)
    tool("dd", f"if={filled.image}", f"of={disk}", "bs=1M", "seek=3", "conv=notrunc,sparse")
    chill(disk)
    madrescue("salvage", disk, "--sweep", "-o", scratch / "found.mad")
    assert cached_bytes(disk) < SIZE // 2
    madrescue("restore", scratch / "found.mad", disk, "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), filled.tree)
