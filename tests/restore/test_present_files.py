# SPDX-License-Identifier: GPL-3.0-or-later
"""A rebuild keeps the files that are on the volume now, or says what it would cost and stops."""

import os
import random
import struct
import uuid

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, blank_image, copy_image,
                     corpus_image, digest, format_volume, madrescue, make_disk, make_volume,
                     manifest, mounted, read_at, tool, write_at)
from support.ntfs_log import write_restart_pages
from support.scenes import make_scene, read_tree, stage_scene

SMALL = {"files": 12, "min_size": 5000, "max_size": 40_000}


def debugfs(image, *requests, offset=0):
    return tool("debugfs", "-w", "-f", "-", f"{image}?offset={offset}", stdin="\n".join(requests))


def work_on(image):
    """Adds files, and returns all that the volume then has."""
    rng = random.Random(5)
    with mounted(image) as root:
        (root / "new folder").mkdir()
        (root / "new folder" / "thesis").write_bytes(rng.randbytes(300_000))
        (root / "note").write_bytes(b"short")
        return manifest(root)


def assert_costs(scene, because):
    """Only --discard-current gets past it, and copying out is recommended."""
    before = digest(scene.image)
    scene.in_place(expect=1)
    assert because in scene.in_place("--rebuild", expect=1).json["error"]
    assert scene.run("verify", "--json", expect=(0, 3)).json["recommendation"]["remedy"] in (
        "copy-out", "none")
    assert digest(scene.image) == before
    assert because in scene.in_place("--rebuild", "--discard-current").stderr
    assert_clean(scene.image, scene.offset)


def spoil_checksum(image):
    write_at(image, 1024 + 140, b"X")


def wipe_first_sectors(image):
    write_at(image, 0, bytes(2 * KIB))


def wipe_descriptors_too(image):
    write_at(image, 0, bytes(4 * KIB))


@pytest.mark.parametrize("kind, damage", [
    ("ext4", spoil_checksum), ("ext4", wipe_first_sectors), ("ext4", wipe_descriptors_too),
    ("ext2", wipe_first_sectors), ("ntfs", wipe_first_sectors)])
def test_newer_files_of_a_volume_that_does_not_open_are_carried_over(scratch, kind, damage):
    scene = make_scene(scratch, kind, 32 * MIB, cluster=None if kind == "ntfs" else 1024, **SMALL)
    live = work_on(scene.image)
    damage(scene.image)
    assert "files that the snapshot lacks (2)" in scene.in_place("--rebuild", expect=0).stderr
    assert_clean(scene.image)
    assert_same_tree(read_tree(scene.image), live)


@pytest.mark.parametrize("old, new", [("ntfs", "ext4"), ("ext4", "ntfs"), ("ext4", "ext4")])
def test_so_are_those_of_a_file_system_that_was_made_since(scratch, old, new):
    scene = make_scene(scratch, old, 32 * MIB, **SMALL)
    format_volume(scene.image, new, cluster=None if new == "ntfs" else 1024)
    live = work_on(scene.image)
    wipe_first_sectors(scene.image)
    scene.in_place("--rebuild")
    assert_clean(scene.image)
    assert read_tree(scene.image).items() >= live.items()


def test_an_old_file_dated_in_the_future_does_not_hide_the_newer_volume(scratch):
    image = make_volume(scratch / "v.img", "ext4", 64 * MIB, cluster=1024)
    debugfs(image, f"write {__file__} future", "sif future ctime 20370101")
    scene = stage_scene(scratch, image, 0, 64 * MIB, **SMALL)
    format_volume(image, "ntfs")
    live = work_on(image)
    wipe_first_sectors(image)
    scene.in_place("--rebuild")
    assert read_tree(image).items() >= live.items()


@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
@pytest.mark.parametrize("table", ["lost", "as it was", "as it was, and no first sectors"])
def test_files_of_a_newer_volume_that_lie_past_the_old_ones_end(scratch, kind, table):
    image = make_disk(scratch / "disk.img", 65 * MIB, [(MIB, 24 * MIB)])
    format_volume(image, "ntfs", MIB, 24 * MIB)
    scene = stage_scene(scratch, image, MIB, 24 * MIB, **SMALL)
    format_volume(image, kind, MIB, 64 * MIB, cluster=None if kind == "ntfs" else 1024)
    with mounted(image, MIB, 64 * MIB) as root:
        for number in range(30):
            (root / f"new-{number}").write_bytes(bytes([number + 1]) * MIB)
        live = manifest(root)
    if table == "lost":
        write_at(image, 0, bytes(512))
        scene.in_place("--rebuild")
        assert read_tree(image, MIB).items() >= live.items()
    else:
        if table != "as it was":
            write_at(image, MIB, bytes(2 * KIB))
        before = digest(image)
        assert "rebuild-with-loss" in scene.in_place("--rebuild", expect=1).json["actions"]
        assert digest(image) == before


def test_a_newer_file_with_a_broken_map_is_not_carried_under_its_own_name(scratch):
    scene = make_scene(scratch, "ext2", 32 * MIB, **SMALL)
    live = work_on(scene.image)
    debugfs(scene.image, 'sif "new folder/thesis" block[IND] 99999999')
    scene.in_place("--rebuild")
    assert read_tree(scene.image).keys() == (
        live.keys() - {"new folder/thesis"} | {"new folder/(damaged) thesis"})


def test_an_unknown_feature(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, **SMALL)
    debugfs(scene.image, "feature FEATURE_I28")
    assert_costs(scene, "cannot reach them")


def test_an_external_journal_that_needs_replaying(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, **SMALL)
    format_volume(scene.image, "ext4", options=["-O", "^has_journal"])
    debugfs(scene.image, "ssv journal_uuid random", "feature has_journal needs_recovery")
    assert_costs(scene, "cannot be replayed")


@pytest.mark.parametrize("fast", [True, False], ids=["fast commit", "full commit"])
def test_a_crash_with_fast_commits_turned_on(scratch, fast):
    scene = make_scene(scratch, "ext4", 64 * MIB, options=["-O", "fast_commit"], **SMALL)
    with mounted(scene.image, options=["commit=3600"]) as root:
        # The first commit after a mount is always a full one.
        for name in ("first", "last"):
            with open(root / name, "wb") as file:
                file.write(name.encode() * 2000)
                file.flush()
                os.fsync(file.fileno())
        if not fast:
            tool("sync", "--file-system", root)
        crashed = copy_image(scene.image, scratch / "crashed.img")
    copy_image(crashed, scene.image)
    with mounted(crashed) as root:
        live = manifest(root)
    assert "last" in live
    # Somebody else's sync may have turned the fast commit into a full one.
    if fast and scene.in_place("--rebuild", "--dry-run", expect=(0, 1)).returncode:
        assert_costs(scene, "cannot be replayed")
    else:
        scene.in_place("--rebuild", expect=0)
        assert_same_tree(read_tree(scene.image), live)


def test_a_log_that_needs_replaying_behind_a_lost_superblock(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, cluster=1024, **SMALL)
    (scratch / "block").write_bytes(bytes(KIB))
    debugfs(scene.image, "jo", f"jw -b 30000 {scratch / 'block'}", "jc")
    wipe_first_sectors(scene.image)
    assert "cannot be replayed" in scene.in_place("--rebuild", expect=1).json["error"]


def test_multiple_mount_protection(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, **SMALL)
    format_volume(scene.image, "ext4", options=["-O", "mmp,^metadata_csum"])
    block, = struct.unpack("<Q", read_at(scene.image, 1024 + 0x168, 8))
    write_at(scene.image, block * 4096 + 4, struct.pack("<I", 1234))
    assert_costs(scene, "in use by another machine")


def hibernated_swap(path):
    blank_image(path, MIB).chmod(0o600)
    tool("mkswap", path)
    write_at(path, 4086, b"S1SUSPEND\0")
    assert "swsuspend" in tool("blkid", "-p", path).stdout
    return path.read_bytes()


@pytest.mark.parametrize("where", ["partition", "file"])
def test_a_hibernated_linux(scratch, where):
    place = (MIB, 32 * MIB)
    image = make_disk(scratch / "disk.img", 36 * MIB, [place, (34 * MIB, MIB, "82")])
    format_volume(image, "ext4", *place)
    scene = stage_scene(scratch, image, *place, **SMALL)
    format_volume(image, "ext4", *place)
    swap = hibernated_swap(scratch / "swap")
    if where == "partition":
        write_at(image, 34 * MIB, swap)
    else:
        debugfs(image, f"write {scratch / 'swap'} swap.img", offset=MIB)
    scene.in_place("--dry-run")  # it had not mounted this volume
    debugfs(image, "feature needs_recovery", offset=MIB)
    assert_costs(scene, "hibernated Linux")


def test_an_ntfs_log_that_windows_would_replay(scratch):
    scene = make_scene(scratch, "ntfs", 32 * MIB, **SMALL)
    format_volume(scene.image, "ntfs")
    write_restart_pages(scene.image, 1, 0)
    assert_costs(scene, "cannot be replayed")


@pytest.mark.parametrize("entry_type, warns", [(2, True), (1, False)], ids=["one", "none left"])
def test_shadow_copies_are_named_before_the_question(scratch, entry_type, warns):
    scene = make_scene(scratch, "ntfs", 32 * MIB, **SMALL)
    format_volume(scene.image, "ntfs")
    mark = uuid.UUID("3808876b-c176-4e48-b7ae-04046e6cc752").bytes_le
    catalog = 31 * MIB
    write_at(scene.image, 0x1E00, mark + struct.pack("<IIQQQQ", 1, 1, 0x1E00, 0x1E00, 0, catalog))
    write_at(scene.image, catalog,
             (mark + struct.pack("<II", 1, 2)).ljust(128, b"\0") + struct.pack("<Q", entry_type))
    for options in ([], ["--rebuild"]):
        assert ("shadow copies" in scene.in_place("--dry-run", *options).stderr) == warns
    advice = scene.run("verify", "--json", expect=(0, 3)).json["recommendation"]
    assert advice["remedy"] == ("copy-out" if warns else "in-place")


def test_shadow_copies_that_windows_made(scratch):
    image = corpus_image("win-vss-83", scratch)
    madrescue("snapshot", image, "-o", scratch / "s.mad", expect=(0, 3))
    said = madrescue("restore", scratch / "s.mad", image, "--in-place", "--dry-run").stderr
    assert "shadow copies" in said


def test_a_larger_file_system_keeps_its_room(scratch):
    image = make_disk(scratch / "disk.img", 64 * MIB, [(MIB, 16 * MIB)])
    format_volume(image, "ntfs", MIB, 16 * MIB)
    scene = stage_scene(scratch, image, MIB, 16 * MIB, **SMALL)
    make_disk(image, None, [(MIB, 62 * MIB)])
    format_volume(image, "ntfs", MIB, 62 * MIB)
    with mounted(image, MIB) as root:
        (root / "large").write_bytes(random.Random(1).randbytes(24 * MIB))
        live = manifest(root)
    scene.in_place("--rebuild")
    assert read_tree(image, MIB).items() >= live.items()
