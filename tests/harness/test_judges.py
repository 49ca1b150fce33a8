# SPDX-License-Identifier: GPL-3.0-or-later
"""The judges of the other tests must themselves be able to say no."""

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, blank_image, digest, fill_tree,
                     format_volume, fsck, make_disk, make_volume, manifest, mounted, read_at, tool,
                     write_at)
from support.ext_views import blocks_of, debugfs
from support.filling import filling


@pytest.mark.parametrize("kind, table", [("ntfs", "dos"), ("ext4", "gpt"), ("ext2", "dos")])
def test_a_partition_keeps_its_tree_and_damage_is_seen(scratch, kind, table):
    disk = make_disk(scratch / "disk.img", 40 * MIB, [(MIB, 32 * MIB)], table)
    format_volume(disk, kind, MIB, 32 * MIB)
    with mounted(disk, MIB, 32 * MIB) as root:
        fill_tree(root, files=25, links=True)
        written = manifest(root, metadata=True)
    before = digest(disk)
    with mounted(disk, MIB, 32 * MIB, read_only=True) as root:
        assert_same_tree(manifest(root, metadata=True), written)
    assert_clean(disk, MIB)
    assert digest(disk) == before
    write_at(disk, MIB + 4096, bytes(MIB))
    assert fsck(disk, MIB) is not None


@pytest.mark.parametrize("kind, name", [("ntfs", "ntfs"), ("ext3", "ext3"), ("exfat", "exfat"),
                                        ("fat32", "vfat")])
def test_a_format_leaves_old_bytes(scratch, kind, name):
    disk = blank_image(scratch / "disk.img", 65 * MIB)
    write_at(disk, 60 * MIB, b"old bytes")
    format_volume(disk, kind, MIB)
    assert tool("blkid", "-p", "-O", MIB, "-s", "TYPE", "-o", "value", disk).stdout == name + "\n"
    assert read_at(disk, 60 * MIB, 9) == b"old bytes"


def test_digest_follows_bytes_and_not_holes(scratch):
    image = blank_image(scratch / "image", 8 * MIB)
    empty = digest(image)
    write_at(image, MIB, bytes(5000))
    assert digest(image) == empty
    write_at(image, 8 * MIB - 1, b"x")
    assert digest(image) != empty


def test_one_changed_byte_makes_trees_differ(scratch):
    paths = fill_tree(scratch, files=5)
    before = manifest(scratch)
    write_at(scratch / paths[4], 0, bytes([read_at(scratch / paths[4], 0, 1)[0] ^ 1]))
    with pytest.raises(AssertionError, match="1 paths differ"):
        assert_same_tree(manifest(scratch), before)


@pytest.mark.parametrize("kind, cluster, options", [
    ("ext2", 1024, []), ("ext4", 4096, []), ("ext4", 4096, ["-O", "bigalloc", "-C", 16384])],
    ids=["ext2", "ext4", "bigalloc"])
def test_filling_keeps_files_from_the_end_and_leaves_a_sound_volume(scratch, kind, cluster,
                                                                    options):
    image = make_volume(scratch / "volume.img", kind, 16 * MIB, cluster=cluster, options=options)
    with filling(image) as root, open(root / "all", "wb", buffering=0) as file:
        with pytest.raises(OSError, match="No space"):
            while True:
                file.write(b"\xaa" * 4096)
    assert_clean(image)
    end = range((16 * MIB - 64 * KIB) // cluster, 16 * MIB // cluster)
    assert "marked in use" not in debugfs(image, f"testb {end.start} {len(end)}")
    blocks = [block * cluster for block in blocks_of(image, "all")]
    before = [read_at(image, block, cluster) for block in blocks]
    format_volume(image, kind, cluster=cluster, options=options)
    hit = [block for block, old in zip(blocks, before) if read_at(image, block, cluster) != old]
    assert not hit
