# SPDX-License-Identifier: GPL-3.0-or-later
"""The ext checker finds each kind of planted fault, and journals replay as they do in e2fsck."""

import os
import re
import struct

import pytest

from support import (KIB, MIB, assert_clean, copy_image, digest, fill_tree, fsck, madrescue,
                     make_volume, mounted, read_at, run_built, tool, write_at)
from support.ext_steps import restore_in_place, take_snapshot
from support.ext_views import block_bytes, blocks_of, debugfs, debugfs_view, inode_place


def sample_volume(folder, name, options):
    source = folder / f"{name}-source"
    (source / "dir" / "sub").mkdir(parents=True)
    (source / "big").mkdir()
    for number in range(120):
        (source / "big" / f"name-{number:04}").touch()
    for path in "a", "b", "dir/c":
        (source / path).write_bytes(b"x" * 3000)
    (source / "link").symlink_to("t" * 100)
    with open(source / "holes", "wb") as file:
        for place in range(12):
            file.seek(place * 8 * KIB)
            file.write(b"x")
    image = make_volume(folder / f"{name}.img", "ext4", 20 * MIB, cluster=1024,
                        options=["-O", options, "-d", source])
    debugfs(image, "ea_set a user.long " + "v" * 300, write=True)
    tool("e2fsck", "-fyD", image, expect=(0, 1))
    assert_clean(image)
    return image


@pytest.fixture(scope="module")
def samples(module_scratch):
    return {"plain": sample_volume(module_scratch, "plain", "^metadata_csum,uninit_bg,quota"),
            "summed": sample_volume(module_scratch, "summed", "metadata_csum")}


def run(*commands):
    """A fault that debugfs plants. {a} is the first block of the file a."""
    return lambda image: debugfs(
        image, *(command.format(a=blocks_of(image, "a")[-1]) for command in commands), write=True)


def patch(path, index, offset, data):
    """A fault in a block of a file or of its map."""
    return lambda image: write_at(
        image, blocks_of(image, path)[index] * block_bytes(image) + offset, data)


def rename(old, new, back=0):
    """Overwrites bytes at, or just before, a name in the root directory."""
    def plant(image):
        start = blocks_of(image, "/")[0] * KIB
        write_at(image, start + read_at(image, start, KIB).index(old) - back, new)
    return plant


def patch_xattr_block(offset, data):
    return lambda image: write_at(
        image, int(re.search(r"File ACL: (\d+)", debugfs(image, "stat a"))[1]) * KIB + offset, data)


def patch_bitmap(kind):
    return lambda image: write_at(
        image, int(re.search(kind + r" bitmap at (\d+)", debugfs(image, "stats"))[1]) * KIB + 100,
        b"\x55")


def swap_index_entries(image):
    start = blocks_of(image, "big")[0] * KIB + 36
    first, middle, second = struct.unpack("<III", read_at(image, start, 12))
    write_at(image, start, struct.pack("<III", second, middle, first))


# name: (volume, kind of fault, whether the tree alone shows it, how to plant it)
FAULTS = {
    "shared block": ("plain", "cross-linked", False, run("sif b block[5] {a}")),
    "block marked free": ("plain", "marked-free", False, run("freeb {a}")),
    "block with no owner": ("plain", "leaked", False, run("setb 8000")),
    "inode marked free": ("plain", "record-map", False, run("freei a")),
    "free count": ("plain", "group-count", False,
                   run("set_bg 0 free_blocks_count 1", "set_bg 0 checksum calc")),
    "directory count": ("plain", "group-count", False,
                        run("set_bg 0 used_dirs_count 1", "set_bg 0 checksum calc")),
    "quota": ("plain", "quota", False, run("sif a uid 7")),
    "attribute block's count": ("plain", "bad-attribute", False, patch_xattr_block(4, b"\x02")),
    "journal": ("plain", "system-file", False, patch("<8>", 0, 0, b"junk")),
    "block bitmap's checksum": ("summed", "bad-bitmap", False, patch_bitmap("block")),
    "inode bitmap's checksum": ("summed", "bad-bitmap", False, patch_bitmap("inode")),
    "descriptor's checksum": ("summed", "descriptor", True, run("set_bg 1 checksum 1")),
    "table on a table": ("plain", "descriptor", True,
                         run("set_bg 1 inode_table 2", "set_bg 1 checksum calc")),
    "superblock": ("summed", "cannot-open", True, lambda image: write_at(image, 1024 + 120, b"x")),
    "inode's checksum": ("summed", "bad-record", True,
                         lambda image: write_at(image, inode_place(image, "a")[1] + 8, b"junk")),
    "mode": ("plain", "bad-record", True, run("sif a mode 0170644")),
    "link target": ("plain", "bad-record", True, patch("link", 0, 5, b"\0")),
    "size": ("plain", "bad-size", True, run("sif a size 5")),
    "directory's size": ("plain", "bad-size", True, run("sif dir size 4096")),
    "i_blocks": ("plain", "block-count", True, run("sif a blocks 2")),
    "extent past the end": ("plain", "bad-map", True, run("sif b block[5] 99999")),
    "extent on the tables": ("plain", "bad-map", True, run("sif b block[5] 2")),
    "extents out of order": ("plain", "bad-map", True, patch("holes", 0, 24, bytes(4))),
    "extent block's checksum": ("summed", "bad-map", True, patch("holes", 0, 900, b"junk")),
    "attribute block": ("plain", "bad-attribute", True, patch_xattr_block(0, b"junk")),
    "entry's length": ("plain", "bad-directory", True, patch("dir", 0, 28, b"\x03\x00")),
    "directory's checksum": ("summed", "bad-directory", True, patch("dir", 0, 900, b"junk")),
    "slash in a name": ("plain", "bad-name", True, rename(b"holes", b"ho/es")),
    "one name twice": ("plain", "duplicate-name", True, rename(b"big", b"dir")),
    "entry's type": ("plain", "wrong-type", True, rename(b"holes", b"\x02", back=1)),
    "name under the wrong hash": ("plain", "bad-index", True, swap_index_entries),
    "leaf outside the index": ("plain", "unindexed", True, patch("big", 0, 34, b"\x02\x00")),
    "link count": ("plain", "link-count", True, run("sif a links_count 2")),
    "directory's link count": ("plain", "link-count", True, run("sif dir links_count 9")),
    "name of a free inode": ("plain", "dangling-entry", True, run("clri b")),
    "inode with no name": ("plain", "unreachable", True, run("unlink b")),
    "loop of directories": ("plain", "unreachable", True, run("ln dir dir/sub/up", "unlink dir")),
    "wrong parent": ("plain", "wrong-parent", True, patch("dir/sub", 0, 12, b"\x02\0\0\0")),
    "no root": ("plain", "system-file", True, run("clri <2>")),
}


def kinds(image, *options):
    result = madrescue("check", image, "--json", *options, expect=(0, 3))
    found = {fault["kind"] for fault in result.json["faults"]}
    assert (result.returncode == 3) == bool(found)
    return found


def kinds_of_change(before, after):
    return set(run_built("tests/tools/ext_check_change", before, after).stdout.split())


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found(scratch, samples, name):
    volume, kind, in_tree, plant = FAULTS[name]
    image = copy_image(samples[volume], scratch / "v.img")
    plant(image)
    assert fsck(image) is not None
    planted = digest(image)

    assert kind in kinds(image)
    assert (kind in kinds(image, "--level", "read-only")) == in_tree
    assert kinds_of_change(samples[volume], image)
    assert digest(image) == planted


def test_sound_volumes_and_sound_changes_pass(scratch, samples):
    for sample in samples.values():
        assert not kinds(sample) | kinds(sample, "--level", "read-only")
    image = copy_image(samples["summed"], scratch / "v.img")
    debugfs(image, "sif a mtime 5", "sif b uid 9", write=True)
    assert not kinds_of_change(samples["summed"], image)


def resized(image):
    os.truncate(image, 90 * MIB)
    tool("resize2fs", "-f", image)
    tool("resize2fs", "-f", image, "30M")


def converted(image):
    tool("tune2fs", "-O", "extent,uninit_bg,huge_file", image)
    tool("e2fsck", "-fy", image, expect=(0, 1))


def with_bad_blocks(image):
    image.with_suffix(".bad").write_text("".join(f"{15000 + 3 * step}\n" for step in range(40)))
    tool("e2fsck", "-fy", "-l", image.with_suffix(".bad"), image, expect=(0, 1))


@pytest.mark.parametrize("kind, options, history", [
    ("ext4", [], resized), ("ext4", ["-O", "meta_bg,^resize_inode", "-g", 1024], resized),
    ("ext3", [], converted), ("ext2", ["-r", 0], with_bad_blocks)])
def test_volumes_with_a_history_pass_and_take_files_back(scratch, kind, options, history):
    source = scratch / "source"
    source.mkdir()
    paths = fill_tree(source, files=30, directories=0, max_size=100 * KIB)
    image = make_volume(scratch / "v.img", kind, 20 * MIB, cluster=1024,
                        options=[*options, "-d", source])
    history(image)
    assert not kinds(image)
    snapshot, before = take_snapshot(image), debugfs_view(image)
    debugfs(image, *(f'rm "{path}"' for path in paths[::2]), write=True)
    assert debugfs_view(image) != before

    restore_in_place(snapshot, image)

    assert debugfs_view(image) == before


def test_the_check_before_a_commit_sees_live_data_overwritten(scratch, samples):
    image = copy_image(samples["summed"], scratch / "v.img")
    patch("dir/c", 1, 0, b"y")(image)

    assert not kinds(image)
    assert kinds_of_change(samples["summed"], image) == {"overwritten"}


def test_one_directory_is_checked_alone(scratch, samples):
    image = copy_image(samples["plain"], scratch / "v.img")
    run("sif dir/c block[5] 99999", "clri big/name-0007")(image)

    assert kinds(image, "--path", "/dir") == {"bad-map"}
    assert kinds(image, "--path", "big/") == {"dangling-entry"}
    assert not kinds(image, "--path", "/") | kinds(image, "--path", "dir/sub")
    assert "no directory" in madrescue("check", image, "--path", "a", expect=1).stderr


def replay_like_e2fsck(scratch, image):
    """Returns our replayed copy. Only the two superblocks, with their times, may differ."""
    assert "needs_recovery" in debugfs(image, "features")
    ours, theirs = scratch / "ours.img", copy_image(image, scratch / "theirs.img")
    tool("e2fsck", "-y", "-E", "journal_only", theirs, expect=(0, 1))
    run_built("tests/tools/ext_replay", image, copy_image(image, ours))
    assert "needs_recovery" not in debugfs(ours, "features")
    for block in 1, blocks_of(image, "<8>")[0]:
        write_at(theirs, block * KIB, read_at(ours, block * KIB, KIB))
    assert digest(ours) == digest(theirs)
    return ours


@pytest.mark.parametrize("kind, options", [("ext4", []), ("ext3", []), ("ext4", ["data=journal"])])
def test_the_journal_of_a_crashed_kernel_is_replayed(scratch, kind, options):
    live = make_volume(scratch / "live.img", kind, cluster=1024)
    with mounted(live, options=options) as root:
        for seed in range(3):
            paths = fill_tree(root, seed, files=40, max_size=20 * KIB)
            for path in paths[::4]:
                (root / path).unlink()
            with open(root / f"last-{seed}", "wb") as file:
                file.write(b"\xC0\x3B\x39\x98" * 1000)
                os.fsync(file.fileno())
        # The crash: what has reached the disk by now.
        image = copy_image(live, scratch / "v.img")

    untouched = digest(image)

    replayed = debugfs_view(replay_like_e2fsck(scratch, image))

    madrescue("check", image)
    listed = madrescue("list", take_snapshot(image), "--json").json_lines
    assert {line["path"] for line in listed} - {"lost+found"} == set(replayed) >= {"last-2"}
    assert digest(image) == untouched


@pytest.mark.parametrize("features, opening", [
    ("metadata_csum", "jo -c -v 3"), ("metadata_csum", "jo -c -v 2"),
    ("metadata_csum,^64bit", "jo -c -v 2"), ("^metadata_csum", "jo"),
    ("^metadata_csum,^64bit", "jo")])
def test_revoked_and_uncommitted_blocks_stay_out(scratch, features, opening):
    image = make_volume(scratch / "v.img", "ext4", 16 * MIB, cluster=1024, options=["-O", features])
    (scratch / "old").write_bytes(b"o" * 4 * KIB)
    escaped = b"\xC0\x3B\x39\x98".ljust(KIB, b"n")
    (scratch / "new").write_bytes(escaped * 3)
    debugfs(image, f"write {scratch / 'old'} file", write=True)
    first, second, third, fourth = blocks_of(image, "file")
    new = scratch / "new"
    debugfs(image, opening, f"jw -b {first},{second},{third} {new}", f"jw -r {second},{third}",
            f"jw -b {third} {new}", f"jw -c -b {fourth} {new}", "jc", write=True)

    replayed = replay_like_e2fsck(scratch, image)

    assert read_at(replayed, first * KIB, 4 * KIB) == (escaped + b"o" * KIB) * 2
