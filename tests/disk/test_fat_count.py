# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting the files of FAT and exFAT, on volumes that mtools and exfat-fuse have filled."""

import pytest

from support import MIB, loop_device, make_volume, read_at, run_built, tool, write_at

WINDOWS = "System Volume Information"


def count(image):
    return int(run_built("tests/tools/fat_count", image).stdout)


def fill(root):
    """303 files, in directories long enough to take several clusters, and one that is deleted."""
    for folder in ("DCIM/100 with a long name", "DCIM/101", "empty"):
        (root / folder).mkdir(parents=True)
    for number in range(150):
        for folder in ("100 with a long name", "101"):
            (root / "DCIM" / folder / f"photo number {number}.jpg").write_bytes(b"x" * number)
    for name in (".hidden", "A.TXT", "no data"):
        (root / name).write_bytes(b"")
    (root / "deleted").write_bytes(b"gone")


@pytest.mark.parametrize("kind, size", [("fat12", 4 * MIB), ("fat16", 32 * MIB),
                                        ("fat32", 64 * MIB)])
def test_fat(scratch, kind, size):
    image = make_volume(scratch / "fat.img", kind, size, label="CARD")
    (scratch / WINDOWS).mkdir()
    (scratch / WINDOWS / "IndexerVolumeGuid").write_text("made by Windows")
    tool("mcopy", "-s", "-i", image, scratch / WINDOWS, "::/")
    assert count(image) == 1, "a user's own folder of that name is not hidden"
    tool("mattrib", "-i", image, "+h", "+s", f"::/{WINDOWS}")
    assert count(image) == 0
    fill(scratch / "tree")
    tool("mcopy", "-s", "-i", image, *(scratch / "tree").iterdir(), "::/")
    tool("mdel", "-i", image, "::/deleted")
    assert count(image) == 303


@pytest.mark.parametrize("cluster", [512, 32768])
def test_exfat(scratch, cluster):
    image = make_volume(scratch / "exfat.img", "exfat", 64 * MIB, cluster=cluster, label="CARD")
    assert count(image) == 0
    root = scratch / "root"
    root.mkdir()
    with loop_device(image) as device:
        tool("mount.exfat-fuse", device, root)
        try:
            fill(root)
            (root / "deleted").unlink()
        finally:
            tool("umount", root)
    assert count(image) == 303


def test_a_directory_that_holds_itself_is_refused(scratch):
    image = make_volume(scratch / "fat.img", "fat16", 32 * MIB)
    tool("mmd", "-i", image, "::/LOOP")
    at = read_at(image, 0, MIB).index(b".          \x10")
    write_at(image, at, b"X")
    assert "cannot be followed" in run_built("tests/tools/fat_count", image, expect=1).stderr
