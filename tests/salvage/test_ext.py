# SPDX-License-Identifier: GPL-3.0-or-later
"""ext volumes without a snapshot."""

import collections
import os
import re

import pytest

from support import (GIB, KIB, MIB, blank_image, copy_image, copy_range, digest, fill_tree,
                     format_volume, madrescue, make_volume, manifest, mounted, read_at, write_at)
from support.ext_steps import restore_in_place, take_snapshot
from support.ext_views import debugfs, superblock
from support.filling import filling


def filled_volume(path, kind, size=GIB, files=200, **options):
    """Returns the image and the manifest of its files, which lie in four top-level folders."""
    image = make_volume(path, kind, size, label="old", **options)
    with filling(image) as root:
        for seed in range(4):
            (root / f"top-{seed}").mkdir()
            fill_tree(root / f"top-{seed}", seed, files // 4, 3 + files // 200, min_size=1,
                      max_size=100 * KIB, links=True)
        return image, manifest(root)


def salvage(image, *options):
    snapshot = image.with_suffix(".found.mad")
    untouched = digest(image)
    found = madrescue("salvage", image, "-o", snapshot, "--json", *options).json
    assert digest(image) == untouched
    return snapshot, found


def contents(entries):
    return collections.Counter(entry["sha1"] for entry in entries.values() if "sha1" in entry)


def assert_truthful(found, before):
    """Every file is an old one, and one that has a name of old has the right content for it."""
    by_name = {os.path.basename(path): entry for path, entry in before.items()}
    assert not contents(found) - contents(before)
    for path, entry in found.items():
        name = os.path.basename(path)
        if not re.fullmatch(r"#\d+|Orphaned files|Folder \d+", name):
            assert entry == by_name[name], path


def survivors(old, image, before, logged=False):
    """The contents of the files whose inode, map and data are unchanged, by debugfs's account.

    If the inodes are `logged`, the journal has a copy of each, and they may be overwritten."""
    paths = [path for path, entry in before.items() if "sha1" in entry]
    unit = int(superblock(old)["Block size"])
    text = debugfs(old, *(f'{verb} "{path}"' for path in paths for verb in ("imap", "blocks")))
    places = re.findall(r"located at block (\d+), offset 0x(\w+)\n([\d ]*)\n", text)
    assert len(places) == len(paths)
    kept = {}
    for path, (block, offset, blocks) in zip(paths, places):
        ranges = [(int(number) * unit, unit) for number in blocks.split()]
        if not logged:
            ranges.append((int(block) * unit + int(offset, 16), 256))
        if all(read_at(old, *place) == read_at(image, *place) for place in ranges):
            kept[path] = before[path]
    return set(contents(kept))


def overwrite_start(image):
    write_at(image, 0, b"\xA5" * MIB)


ACCIDENTS = {
    "ext4": lambda image: format_volume(image, "ext4"),
    "ext2": lambda image: format_volume(image, "ext2"),
    "ntfs": lambda image: format_volume(image, "ntfs"),
    "exfat": lambda image: format_volume(image, "exfat"),
    "overwritten": overwrite_start,
}
# These formats write over all the inodes in use, and leave no journal with copies of them.
HOPELESS = [("ext2", "ext2"), ("ext4", "ext2")]
# These leave the journal, which has not wrapped.
LOGGED = [("ext4", "exfat"), ("ext4", "overwritten")]
QUICK = [("ext4", "ext4"), ("ext4", "ntfs"), ("ext2", "ext4"), ("ext3", "overwritten")]


@pytest.mark.parametrize("kind, accident, files", [
    *((*case, 200) for case in QUICK),
    *(pytest.param(kind, accident, 4000, marks=pytest.mark.campaign)
      for kind in ("ext4", "ext2") for accident in ACCIDENTS
      if (kind, accident) not in HOPELESS)])
def test_every_file_whose_inode_and_data_survive_comes_back(scratch, kind, accident, files):
    image, before = filled_volume(scratch / "v.img", kind, files=files)
    old = copy_image(image, scratch / "old.img")
    ACCIDENTS[accident](image)
    expected = survivors(old, image, before, (kind, accident) in LOGGED)

    snapshot, _ = salvage(image)
    report = madrescue("restore", snapshot, image, "--to", scratch / "out", "--json",
                       expect=(0, 3)).json

    found = manifest(scratch / "out")
    named = sum("sha1" in entry and "#" not in os.path.basename(path)
                for path, entry in found.items())
    print(f"{kind} as {accident}: {len(contents(before))} files, {len(expected)} survive, "
          f"{len(contents(found))} back, {named} names")
    assert_truthful(found, before)
    assert set(contents(found)) >= expected and expected
    assert report["counts"]["intact"] == 0 and named >= len(expected) * 3 // 4


def test_files_go_back_in_place_after_a_format_as_ext4(scratch):
    image, before = filled_volume(scratch / "v.img", "ext4", 256 * MIB,
                                  options=["-O", "inline_data"])
    old = copy_image(image, scratch / "old.img")
    format_volume(image, "ext4")
    expected = survivors(old, image, before)
    snapshot, _ = salvage(image)

    report = restore_in_place(snapshot, image)

    assert report["bytes_moved"] < 100 * KIB
    with mounted(image, read_only=True) as root:
        found = manifest(root)
    assert_truthful(found, before)
    assert set(contents(found)) >= expected and len(expected) > 150


def test_a_backup_superblock_gives_the_volume_its_identity_back(scratch):
    image, before = filled_volume(scratch / "v.img", "ext4", 256 * MIB)
    old = superblock(image)
    write_at(image, 0, bytes(8 * KIB))
    snapshot, _ = salvage(image)

    restore_in_place(snapshot, image, "--rebuild")

    assert superblock(image)["Filesystem UUID"] == old["Filesystem UUID"]
    with mounted(image, read_only=True) as root:
        assert manifest(root) == before


def test_the_root_directory_is_found_without_its_inode(scratch):
    image, _ = filled_volume(scratch / "v.img", "ext4", 256 * MIB)
    table = int(re.search(r"block (\d+),", debugfs(image, "imap <2>"))[1])
    write_at(image, 0, bytes(table * 4096 + 1024))

    snapshot, _ = salvage(image)

    paths = {line["path"] for line in madrescue("list", snapshot, "--json").json_lines}
    assert paths >= {f"top-{seed}" for seed in range(4)}


def test_a_sweep_finds_a_volume_at_an_odd_place(scratch):
    volume, before = filled_volume(scratch / "v.img", "ext4", 40 * MIB, cluster=1024)
    start = 16065 * 512
    disk = blank_image(scratch / "disk.img", 64 * MIB)
    copy_range(volume, 0, disk, start, 40 * MIB)
    write_at(disk, start, bytes(4 * KIB))

    snapshot, found = salvage(disk)
    madrescue("restore", snapshot, disk, "--to", scratch / "out")

    assert [(item["offset"], item["label"]) for item in found["candidates"]] == [(start, "old")]
    assert manifest(scratch / "out") == before


def test_an_older_format_is_not_mixed_in(scratch):
    image, _ = filled_volume(scratch / "v.img", "ext4", 256 * MIB, files=60)
    format_volume(image, "ext4")
    with mounted(image) as root:
        fill_tree(root, seed=9, files=150, min_size=1, max_size=20 * KIB)
        newer = manifest(root)
    listed = {line["path"] for line in madrescue("list", take_snapshot(image), "--json").json_lines}
    write_at(image, 0, bytes(8 * KIB))

    snapshot, _ = salvage(image)

    assert {line["path"] for line in madrescue("list", snapshot, "--json").json_lines} == listed
    assert listed >= set(newer)


@pytest.mark.parametrize("kind, accident", [
    ("ext4", "zeroed"), *(pytest.param(*case, marks=pytest.mark.campaign) for case in HOPELESS)])
def test_overwritten_tables_leave_nothing(scratch, kind, accident):
    if accident == "zeroed":
        image, _ = filled_volume(scratch / "v.img", kind, 64 * MIB, files=40)
        format_volume(image, "ext4", extended=["lazy_itable_init=0"])
    else:
        image, _ = filled_volume(scratch / "v.img", kind, files=4000)
        ACCIDENTS[accident](image)

    result = madrescue("salvage", image, "-o", scratch / "found.mad", expect=1)

    assert "no records left" in result.stderr and "madrescue carve" in result.stderr
