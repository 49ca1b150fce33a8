# SPDX-License-Identifier: GPL-3.0-or-later
"""A file system that has a reader and no writer, checker or salvager."""

import pytest

from support import (MIB, assert_clean, assert_same_tree, digest, fill_tree, format_volume,
                     manifest, mounted, run_built)
from support.scenes import make_scene, read_tree


def reader_only(*arguments, **options):
    """The command line, with ext as such a file system."""
    return run_built("tests/tools/reader_only", *arguments, **options)


@pytest.fixture
def scene(scratch):
    return make_scene(scratch, "ext4", 32 * MIB, files=10, min_size=5000)


def test_its_files_are_recorded_and_copied_out_but_never_written(scene, scratch):
    snapshot = scratch / "own.mad"
    reader_only("snapshot", scene.image, "-o", snapshot)
    format_volume(scene.image, "ext4")
    before = digest(scene.image)

    advice = reader_only("verify", snapshot, scene.image, "--json").json["recommendation"]
    assert advice["remedy"] == "copy-out"
    for options in ([], ["--rebuild"], ["--rebuild", "--discard-current"]):
        refusal = reader_only("restore", snapshot, scene.image, "--in-place", "--yes", "--json",
                              *options, expect=1).json
        assert refusal["actions"] == ["copy-out"]
    assert reader_only("check", scene.image, "--json", expect=1).json["cause"] == "unsupported"
    reader_only("salvage", scene.image, "-o", scratch / "found.mad", expect=1)
    reader_only("restore", snapshot, scene.image, "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), scene.tree)
    assert digest(scene.image) == before


def test_a_rebuild_of_another_kind_carries_its_files_over(scratch):
    scene = make_scene(scratch, "ntfs", 32 * MIB, files=10, min_size=5000)
    format_volume(scene.image, "ext4")
    with mounted(scene.image) as root:
        (root / "new").mkdir()
        fill_tree(root / "new", 7, files=3, min_size=5000, max_size=9000)
        new = manifest(root)
    reader_only("restore", scene.snapshot, scene.image, "--in-place", "--rebuild", "--yes",
                expect=(0, 3))
    assert_clean(scene.image)
    assert_same_tree({path: entry for path, entry in read_tree(scene.image).items() if path in new},
                     new)
