# SPDX-License-Identifier: GPL-3.0-or-later
"""What ext's journal, and deleted inodes themselves, still know."""

import lzma
import os
import random
import re
import shutil

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, digest, format_volume, madrescue,
                     make_volume, manifest, mounted, tool, write_at)
from support.ext_views import debugfs, superblock
from support.real_files import copy_real_files, need_samples
from support.scenes import read_tree


def commit(root):
    tool("sync", "-f", root)


def salvaged(image, *options, expect=0):
    before, out = digest(image), image.parent / "out"
    madrescue("salvage", image, "-o", image.with_suffix(".mad"), *options)
    report = madrescue("restore", image.with_suffix(".mad"), image, "--to", out, "--json",
                       expect=expect).json
    assert digest(image) == before
    return report, manifest(out)


def wrap_the_journal(root):
    for number in range(700):
        with open(root / "busy", "w") as file:
            file.write(str(number))
            file.flush()
            os.fsync(file.fileno())


@pytest.mark.parametrize("wrapped", [False, True], ids=["", "wrapped"])
@pytest.mark.parametrize("kind", ["ext4", "ext3"])
def test_a_deleted_tree_comes_back_with_its_names(scratch, kind, wrapped):
    image = make_volume(scratch / "v.img", kind, 200 * MIB, cluster=4096, options=["-J", "size=4"])
    with mounted(image) as root:
        if wrapped:
            wrap_the_journal(root)
        copy_real_files(root / "kept", 50, with_media=False)
        copy_real_files(root / "gone", 200, seed=2)
        commit(root)
        tree = manifest(root)
        shutil.rmtree(root / "gone")
    assert not wrapped or int(superblock(image)["Journal sequence"], 16) > 700
    report, found = salvaged(image, "--deleted")
    assert_same_tree(found, tree)
    assert report["proven"] > 100

    madrescue("restore", image.with_suffix(".mad"), image, "--in-place", "--yes")
    assert_clean(image)
    assert_same_tree(read_tree(image), tree)


def test_of_several_copies_the_newest_is_taken_with_its_extent_blocks(scratch):
    image, rng = make_volume(scratch / "v.img", "ext4", 100 * MIB), random.Random(1)
    with mounted(image) as root:
        with open(root / "draft", "wb") as file:
            for number in range(40):
                os.pwrite(file.fileno(), rng.randbytes(5000), number * 64 * KIB)
                os.fsync(file.fileno())
        (root / "draft").rename(root / "final")
        commit(root)
        tree = manifest(root)
        (root / "final").unlink()
    assert_same_tree(salvaged(image, "--deleted")[1], tree)


def test_blocks_that_went_to_another_deleted_file_count_as_overwritten(scratch):
    image, rng = make_volume(scratch / "v.img", "ext4", 32 * MIB), random.Random(1)
    with mounted(image) as root:
        (root / "second").touch()
        (root / "first").write_bytes(rng.randbytes(18 * MIB))
        commit(root)
        (root / "first").unlink()
        commit(root)
        (root / "second").write_bytes(rng.randbytes(18 * MIB))
        commit(root)
        tree = manifest(root)
        (root / "second").unlink()
    report, found = salvaged(image, "--deleted", expect=3)
    assert_same_tree(found, tree)
    assert [problem["path"] for problem in report["problems"]] == ["first"]


@pytest.mark.parametrize("accident", ["exfat", "fat32", "ntfs", "noise"])
def test_it_stands_in_for_lost_inode_tables_and_the_root(scratch, accident):
    image = make_volume(scratch / "v.img", "ext4", 2048 * MIB)
    with mounted(image) as root:
        with open(root / "padding", "wb") as padding:
            os.posix_fallocate(padding.fileno(), 0, 200 * MIB)
        copy_real_files(root, 500, with_media=False)
        commit(root)
        (root / "padding").unlink()
        tree = manifest(root)
    if accident == "noise":
        write_at(image, 0, random.Random(1).randbytes(40 * MIB))
    else:
        format_volume(image, accident)
    report, found = salvaged(image, expect=(0, 3))
    hurt = {problem["path"] for problem in report["problems"]}
    assert_same_tree(found, {path: entry for path, entry in tree.items() if path not in hurt})
    assert len(hurt) < 50


def test_an_ext2_inode_that_kept_its_map_is_used(scratch):
    """Old kernels and debugfs leave the map. The name is in the slack of the entry before it."""
    image = make_volume(scratch / "v.img", "ext2", 64 * MIB)
    with mounted(image) as root:
        paths = copy_real_files(root, 30, with_media=False)
        tree = manifest(root)
    debugfs(image, *(f'rm "{path}"' for path in paths[1::3]), write=True)
    assert len(read_tree(image)) == len(tree) - 10
    assert_same_tree(salvaged(image, "--deleted")[1], tree)


def test_the_deleted_files_of_debians_forensic_sample(scratch):
    image = scratch / "sample.img"
    image.write_bytes(lzma.decompress(need_samples("fs.ext4.xz").read_bytes()))
    originals = manifest(need_samples("original-files"))
    deleted = {path: entry for path, entry in originals.items()
               if re.match(r"\w+2/", path) and "sha1" in entry}
    assert len(deleted) == 18 and not deleted.keys() & read_tree(image, MIB).keys()
    _, found = salvaged(image, "--deleted")
    assert deleted.keys() <= found.keys()
    # Debian's build took the times out of the PNG files of `original-files`.
    differing = [path for path in deleted if found[path] != deleted[path]]
    assert differing == ["pic2/d-debian.png"]


def test_a_deleted_file_whose_inode_now_holds_an_attribute_stays_deleted(scratch):
    image = make_volume(scratch / "v.img", "ext4", cluster=1024, options=["-O", "ea_inode"])
    with mounted(image) as root:
        (root / "kept").write_text("still there\n")
        (root / "gone").write_text("deleted\n")
        number = (root / "gone").stat().st_ino
        commit(root)
        (root / "gone").unlink()
        os.setxattr(root / "kept", "user.large", bytes(20 * KIB))
        tree = manifest(root)
    assert "Size: 20480" in debugfs(image, f"stat <{number}>")
    write_at(image, 0, bytes(2048))
    assert_same_tree(salvaged(image)[1], tree)
