# SPDX-License-Identifier: GPL-3.0-or-later
"""Snapshots of FAT and exFAT, and restores from them and over them."""

import os
import random

import pytest

from support import (KIB, MIB, ROOT, assert_clean, assert_same_tree, blank_image,
                     digest, format_volume, madrescue, make_disk, make_volume, manifest, mounted,
                     read_at, tool, write_at)
from support.fat import SIZES, filled, layout_of, opened

NOON = 1_720_000_000
NAMES = ["UPPER.TXT", "lower.txt", "lower.TXT2", "Mixed Case.jpeg", "thirteen.char", "no ending",
         ".hidden", "ÜBER.TXT", "größe.txt", "写真 1.jpg", "x" * 150 + ".long"]


@pytest.fixture
def source(scratch):
    rng, root = random.Random(1), scratch / "source"
    (root / "DCIM/100 with a long name").mkdir(parents=True)
    (root / "empty").mkdir()
    paths = NAMES + [f"DCIM/100 with a long name/photo number {n}.raw" for n in range(150)]
    for number, path in enumerate(paths):
        (root / path).write_bytes(rng.randbytes(rng.choice([0, 1, 512, 4096, 5000, 70_001])))
        os.utime(root / path, (NOON, NOON + 2 * number))
    return root


def snapshot_of(image, *options, expect=0, **more):
    madrescue("snapshot", image, "-o", image.with_suffix(".mad"), *options, expect=expect, **more)
    return image.with_suffix(".mad")


def copied_out(snapshot, image, expect=0):
    madrescue("restore", snapshot, image, "--to", image.with_suffix(".out"), expect=expect)
    return manifest(image.with_suffix(".out"))


def in_place(snapshot, image, *options, expect=0):
    return madrescue("restore", snapshot, image, "--in-place", "--yes", "--json", *options,
                     expect=expect).json


def read_tree(image):
    assert_clean(image)
    with mounted(image, read_only=True) as root:
        return manifest(root)


@pytest.mark.parametrize("kind, options", [
    ("fat12", {}), ("fat16", {}), ("fat32", {}), ("fat16", {"sector": 4096}),
    ("exfat", {"cluster": 512}), ("exfat", {"cluster": 128 * KIB})])
def test_names_contents_and_times_come_back(scratch, source, kind, options):
    image = filled(scratch / "v.img", kind, source, label="CARD", **options)
    snapshot = snapshot_of(image)
    assert_same_tree(copied_out(snapshot, image), manifest(source))
    for name in NAMES:
        assert (scratch / "v.out" / name).stat().st_mtime == (source / name).stat().st_mtime
    # The names in a store, and telling a format, go by these.
    known = tool("blkid", "-p", "-o", "export", image).stdout.split()
    [listed] = madrescue("history", snapshot, "--json").json_lines[:1]
    assert all(word.split("=")[1] in str(listed) for word in known
               if word.startswith(("UUID=", "LABEL=")))


@pytest.mark.parametrize("kind", ["fat12", "fat32", "exfat"])
def test_fragmented_files(scratch, source, kind):
    image = filled(scratch / "v.img", kind, source, size=40 * MIB if kind == "fat32" else 8 * MIB)
    gone = sorted((source / "DCIM/100 with a long name").iterdir())[::2]
    with opened(image) as volume:
        volume.remove(*(path.relative_to(source) for path in gone))
    if kind == "fat32":
        write_at(image, 512 + 492, b"\xff" * 4)  # the hint of where free clusters begin
    for path in gone:
        path.unlink()
    (source / "large").write_bytes(random.Random(2).randbytes(MIB))
    with opened(image) as volume:
        volume.put(source / "large")
    snapshot = snapshot_of(image)
    [large] = madrescue("list", snapshot, "--json", "--extents", "--include", "/large").json_lines
    assert len(large["extents"]) > 10
    assert_same_tree(copied_out(snapshot, image), manifest(source))


@pytest.mark.parametrize("kind, zone_counts", [("fat16", True), ("exfat", False)])
def test_fat_keeps_local_time_and_exfat_its_zone(scratch, source, monkeypatch, kind, zone_counts):
    monkeypatch.setenv("TZ", "WEST3")
    image = filled(scratch / "v.img", kind, source)
    snapshot = snapshot_of(image, "--hash", "none", env={"TZ": "EAST-2"})
    assert_same_tree(copied_out(snapshot, image), manifest(source))
    assert (scratch / "v.out" / NAMES[0]).stat().st_mtime == NOON - 5 * 3600 * zone_counts


def test_exfat_reads_zeros_past_the_valid_length(scratch):
    image = make_volume(scratch / "v.img", "exfat")
    write_at(image, 4 * MIB - 512 * KIB, b"stale" * 400_000)
    with opened(image) as volume:
        (volume.root / "file").write_bytes(b"data" * 1_000_000)
    at = read_at(image, 0, 4 * MIB).index("file".encode("utf-16-le")) - 66
    entries = bytearray(read_at(image, at, 96))
    entries[40:48] = (1000).to_bytes(8, "little")
    total = 0
    for byte in entries[:2] + entries[4:]:
        total = ((total >> 1 | total << 15) + byte) & 0xffff
    write_at(image, at, entries[:2] + total.to_bytes(2, "little") + entries[4:])
    tool("fsck.exfat", "-n", image)
    copied_out(snapshot_of(image), image)
    assert (scratch / "v.out/file").read_bytes() == b"data" * 250 + bytes(3_999_000)


@pytest.mark.parametrize("kind, new", [("fat32", "ntfs"), ("fat16", "ext4"), ("exfat", "ntfs"),
                                       ("exfat", "ext4")])
def test_in_place_into_what_replaced_it(scratch, source, kind, new):
    image = filled(scratch / "v.img", kind, source)
    snapshot = snapshot_of(image)
    format_volume(image, new)
    report = in_place(snapshot, image, expect=(0, 3))
    lost = {problem["path"] for problem in report["problems"]}
    assert report["counts"]["intact"] > 60
    assert_same_tree(read_tree(image),
                     {path: entry for path, entry in manifest(source).items() if path not in lost})


@pytest.mark.parametrize("kind, words", [("fat16", "holds FAT"), ("exfat", "holds exFAT")])
def test_nothing_writes_to_fat_and_all_say_so(scratch, source, kind, words):
    image = filled(scratch / "v.img", kind, source)
    snapshot = snapshot_of(image)
    with opened(image) as volume:
        volume.remove_tree("DCIM")
    before = digest(image)
    refusal = in_place(snapshot, image, expect=1)
    assert words in refusal["error"] and "does not write" in refusal["error"]
    assert refusal["actions"] == ["copy-out"]
    assert "cannot make it" in in_place(snapshot, image, "--rebuild", expect=1)["error"]
    assert "does not write" in madrescue("check", image, expect=1).stderr
    advice = madrescue("verify", snapshot, image, "--json").json["recommendation"]
    assert advice["remedy"] == "copy-out" and "does not write" in advice["reason"]
    assert "FAT or exFAT" in madrescue("verify", snapshot, image, "--newest", expect=1).stderr
    assert digest(image) == before
    assert_same_tree(copied_out(snapshot, image), manifest(source))


@pytest.mark.parametrize("old, new", [("ntfs", "fat32"), ("ext4", "exfat"), ("ext4", "fat16")])
def test_a_rebuild_carries_its_files_over(scratch, source, old, new):
    image = make_volume(scratch / "v.img", old)
    with mounted(image) as root:
        (root / "filler").write_bytes(b"x" * 12 * MIB)
        (root / "old").write_bytes(random.Random(3).randbytes(MIB))
        tree = {"old": manifest(root)["old"]}
    snapshot = snapshot_of(image, "--include", "/old")
    format_volume(image, new)
    with opened(image) as volume:
        volume.put(*source.iterdir())
    in_place(snapshot, image, "--rebuild")
    assert_same_tree(read_tree(image), {**tree, **manifest(source)})


def test_a_base_is_not_trusted(scratch, source):
    image = filled(scratch / "v.img", "fat16", source)
    (source / "box").write_bytes(b"before" * 100)
    with opened(image) as volume:
        volume.put(source / "box")
    base = snapshot_of(image).rename(scratch / "base.mad")
    write_at(image, read_at(image, 0, 8 * MIB).index(b"before" * 100), b"after!")
    said = madrescue("snapshot", image, "-o", scratch / "v.mad", "--base", base).stderr
    assert "every file is read" in said
    copied_out(scratch / "v.mad", image)
    assert (scratch / "v.out/box").read_bytes().startswith(b"after!")


def test_a_mounted_volume_is_refused(scratch):
    with opened(make_volume(scratch / "v.img", "exfat")) as volume:
        for command in ("snapshot", "watch"):
            said = madrescue(command, volume.root, "-o", scratch / command, expect=1).stderr
            assert "Unmount it" in said


def test_an_efi_partition_does_not_make_the_choice_doubtful(scratch):
    disk = make_disk(scratch / "d.img", 40 * MIB, [(MIB, 8 * MIB, "ef"), (9 * MIB, 30 * MIB)])
    format_volume(disk, "fat", MIB, 8 * MIB)
    format_volume(disk, "ext4", 9 * MIB, 30 * MIB)
    assert "ext4" in madrescue("history", snapshot_of(disk), "--json").stdout
    (scratch / "d.mad").unlink()
    assert "vfat" in madrescue("history", snapshot_of(disk, "--partition", 1), "--json").stdout


@pytest.mark.parametrize("kind", ["fat12", "fat32"])
def test_the_second_table_stands_in_for_the_first(scratch, source, kind):
    image = filled(scratch / "v.img", kind, source)
    layout = layout_of(image)
    write_at(image, layout.table, random.Random(4).randbytes(layout.table_size))
    assert_same_tree(copied_out(snapshot_of(image, expect=3), image), manifest(source))


def test_a_directory_that_holds_itself_ends(scratch):
    image = make_volume(scratch / "v.img", "fat16", SIZES["fat16"])
    tool("mmd", "-i", image, "::/LOOP")
    write_at(image, read_at(image, 0, MIB).index(b".          \x10"), b"X")
    assert set(copied_out(snapshot_of(image, expect=3), image, (0, 3))) == {"LOOP", "LOOP/X"}


def test_a_snapshot_of_version_3(scratch):
    """The fixture is of a FAT12 with one file."""
    snapshot, image = ROOT / "tests/fixtures/snapshot-v3.mad", blank_image(scratch / "v", MIB)
    assert read_at(snapshot, 8, 1) == b"\3"
    [extent] = madrescue("list", snapshot, "--json", "--extents").json_lines[0]["extents"]
    write_at(image, extent["offset"], b"x" * 3000)
    madrescue("restore", snapshot, image, "--to", scratch / "out")
    assert (scratch / "out/A long name.txt").read_bytes() == b"x" * 3000
