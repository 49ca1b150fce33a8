# SPDX-License-Identifier: GPL-3.0-or-later
"""Restores into NTFS volumes whose tables lie, or must grow, in awkward places."""

import hashlib
import os
import re
import shutil
import struct

import pytest

from support import (KIB, MIB, assert_same_tree, copy_image, fill_tree, format_volume, loop_device,
                     madrescue, make_volume, manifest, mounted, read_at, run_built, tool, write_at)
from support.ntfs_steps import corpus_volume, restore, snapshot
from support.ntfs_trees import fill_volume
from support.ntfs_views import assert_same_view, driver_view, geometry, sleuth_view, table_runs

campaign = pytest.mark.campaign


def fill(image, *words):
    run_built("tests/tools/ntfs_fill", image, *words)


def numbered(number, size):
    return (struct.pack("<Q", number + 1) * (size // 8 + 1))[:size]


def assert_numbered_files(image, folder, count, size):
    """The listing of the directory must be whole, and a sample of the files right."""
    with mounted(image, read_only=True) as root:
        assert set(os.listdir(root / folder)) == {f"file-{number}" for number in range(count)}
        for number in [*range(0, count, count // 200 + 1), count - 1]:
            assert (root / folder / f"file-{number}").read_bytes() == numbered(number, size)


def fragment_count(image, name):
    report = tool("ntfsinfo", "--verbose", "--file", name, image).stdout
    return int(re.search(r"Total runs: \d+ \(fragments: (\d+)\)", report)[1])


def format_like(image, empty):
    """Writes the used clusters of an empty volume. Given a file, ntfsclone would truncate it."""
    with loop_device(image) as device:
        tool("ntfsclone", "--quiet", "--force", "--overwrite", device, empty)


def test_file_of_100_000_fragments(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", 128 * MIB, cluster=512)
    fill(image, "comb", "comb", 100_000, 2)
    saved = snapshot(image)
    format_volume(image, "ntfs", cluster=512)

    assert restore(saved, image)["bytes_adopted"] == 100_000 * 512
    assert fragment_count(image, "comb") >= 100_000
    expected = hashlib.md5(b"".join(numbered(number, 512) for number in range(100_000)))
    with mounted(image, read_only=True) as root:
        assert hashlib.md5((root / "comb").read_bytes()).digest() == expected.digest()


@pytest.mark.parametrize("cluster, size, count", [
    (4 * KIB, 48 * MIB, 8000),
    pytest.param(512, 32 * MIB, 3000, marks=campaign),
    pytest.param(4 * KIB, 256 * MIB, 60_000, marks=campaign)])
def test_table_grows_where_all_free_space_is_in_small_holes(scratch, cluster, size, count):
    """The old table holds the small files, so it is fenced, and the new one needs as much again."""
    image = make_volume(scratch / "volume.img", "ntfs", size, cluster=cluster)
    fill(image, "files", "small", count, 100)
    fill(image, "comb", "comb", size, 16 * KIB // cluster)
    saved = snapshot(image)
    format_volume(image, "ntfs", cluster=cluster)

    assert restore(saved, image)["counts"]["intact"] == count + 1
    assert len(table_runs(image)) > count // 25
    assert_numbered_files(image, "small", count, 100)
    assert len(sleuth_view(image, hashes=False)) == count + 2
    assert madrescue("verify", saved, image, "--json").json["counts"]["present"] == count + 1


def test_too_little_room_for_the_table_is_refused_with_the_numbers(scratch):
    image = make_volume(scratch / "volume.img", "ntfs", 16 * MIB)
    fill(image, "files", "small", 7000, 100)
    saved = snapshot(image)
    format_volume(image, "ntfs")
    before = image.read_bytes()

    refusal = madrescue("restore", saved, image, "--in-place", "--yes", expect=1).stderr
    assert re.search(r"records of the restored files need [\d.]+ MiB, but only [\d.]+ MiB", refusal)
    assert image.read_bytes() == before


@pytest.mark.parametrize("count", [pytest.param(100_000, marks=campaign)])
def test_one_huge_directory(scratch, count):
    image = make_volume(scratch / "volume.img", "ntfs", 512 * MIB)
    fill(image, "files", "flat", count, 40)
    saved = snapshot(image)
    format_volume(image, "ntfs")

    assert restore(saved, image)["counts"]["intact"] == count
    assert_numbered_files(image, "flat", count, 40)


def test_restoring_one_deleted_folder_spares_the_records_of_the_others(scratch):
    image = make_volume(scratch / "volume.img", "ntfs")
    for folder in ("first", "second"):
        fill(image, "files", folder, 100, 300)
    saved = snapshot(image)
    with mounted(image) as root:
        for folder in ("first", "second"):
            shutil.rmtree(root / folder)

    for folder in ("second", "first"):
        assert restore(saved, image, "--include", folder)["counts"]["intact"] == 100
        assert_numbered_files(image, folder, 100, 300)


@pytest.mark.parametrize("cluster", [4 * KIB, pytest.param(64 * KIB, marks=campaign)])
def test_room_that_the_new_table_has_set_aside_over_old_records_is_not_used(scratch, cluster):
    """One new file takes record 64, and makes ntfs-3g allocate, but not write, some after it."""
    image = make_volume(scratch / "volume.img", "ntfs", cluster=cluster)
    for folder in ("first", "second"):
        fill(image, "files", folder, 50, 300)
    saved = snapshot(image)
    start = table_runs(image)[0][0] + 65 * KIB
    old_records = read_at(image, start, 63 * KIB)
    format_volume(image, "ntfs", cluster=cluster)
    with mounted(image) as root:
        (root / "new").write_bytes(b"new")
    # ntfs-3g pads the last record's cluster with zeros, which no driver is bound to do.
    write_at(image, start, old_records)
    assert numbered(0, 16) in old_records[:KIB] and table_runs(image)[0][1] > 72 * KIB

    for folder in ("second", "first"):
        assert restore(saved, image, "--include", folder)["counts"]["intact"] == 50
        assert_numbered_files(image, folder, 50, 300)
    with mounted(image, read_only=True) as root:
        assert (root / "new").read_bytes() == b"new"


@pytest.mark.parametrize("keep_small", [True, False], ids=["kept", "not-kept"])
def test_quick_format_by_windows(scratch, keep_small):
    """The format is the clusters of an empty volume from Windows, put back over a filled copy."""
    empty = corpus_volume("win-mbr-2vol-small", 28377088, scratch)
    image = copy_image(empty, scratch / "filled.img")
    with mounted(image) as root:
        paths = fill_tree(root, files=400, max_size=40 * KIB)
        before = manifest(root)
        records = {path: (root / path).stat().st_ino for path in paths}
    saved = snapshot(image, *(["--keep-small"] if keep_small else []))
    format_like(image, empty)

    report = restore(saved, image, expect=0 if keep_small else 3)
    gone = {problem["path"] for problem in report["problems"]}
    assert all(records[path] < 256 and 0 < before[path]["size"] < KIB for path in gone)
    assert report["bytes_moved"] == 0 and report["counts"]["intact"] == len(paths) - len(gone)
    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root), {path: before[path] for path in before.keys() - gone})


def test_every_kind_of_file_goes_into_a_volume_that_windows_formatted(scratch):
    empty = corpus_volume("win-mbr-2vol-small", 28377088, scratch)
    image = copy_image(empty, scratch / "filled.img")
    assert geometry(image)[1] == 4 * KIB
    fill_volume(image, 7, 20)
    before = driver_view(image)
    saved = snapshot(image, "--keep-small")
    format_like(image, empty)

    restore(saved, image)
    assert_same_view(driver_view(image), before)
