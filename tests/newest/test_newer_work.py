# SPDX-License-Identifier: GPL-3.0-or-later
"""Known work after a snapshot: what is said of it, what --newest gives, and what is spared."""

import json
import os
import random
import shutil
import time
from types import SimpleNamespace

import pytest

from support import (GIB, KIB, MIB, assert_clean, assert_same_tree, copy_image, digest, fill_tree,
                     format_volume, madrescue, make_volume, manifest, mounted, tool, write_at)
from support.faults import with_bad_sectors
from support.filling import filling
from support.scenes import read_tree
from support.screens import tui

KINDS = ["ntfs", "ext4", "ext2"]
NEWS = {"new": 3, "changed": 3, "moved": 1, "deleted": 1}
NEWER = ["new-0", "new-1", "new-2", "edited", "appended", "saved"]


def noise(seed, size=30 * KIB):
    return random.Random(seed).randbytes(size)


def fill(root):
    # A format takes the first records, and mke2fs all of the first group's inodes that it uses.
    fill_tree(root, files=90, min_size=0, max_size=0)
    (root / "home/user").mkdir(parents=True)
    for name in ("edited", "appended", "saved", "moved", "deleted", "left", "alone"):
        (root / "home/user" / name).write_bytes(noise(name))


def work(root):
    folder = root / "home/user"
    for number in range(3):
        (folder / f"new-{number}").write_bytes(noise(number))
    with open(folder / "edited", "r+b") as file:
        file.write(b"edited")
    with open(folder / "appended", "ab") as file:
        file.write(noise("more"))
    (folder / "draft").write_bytes(noise("draft"))
    (folder / "draft").rename(folder / "saved")
    (folder / "moved").rename(root / "home/moved")
    (folder / "deleted").unlink()


def format_sparingly(image, kind):
    """A format that overwrites none of these files or their records."""
    format_volume(image, "ntfs" if kind == "ext2" else kind)


def make_week(folder, kind, *options, size=300 * MIB, then=work):
    image, snapshot = make_volume(folder / "disk.img", kind, size), folder / "old.mad"
    with filling(image) as root:
        with open(root / "padding", "wb") as padding:
            os.posix_fallocate(padding.fileno(), 0, 40 * MIB)
        fill(root)
        first = manifest(root)
    madrescue("snapshot", image, "-o", snapshot, *options)
    time.sleep(0.02)
    with filling(image) as root:
        then(root)
        last = manifest(root)
    del first["padding"], last["padding"]
    return SimpleNamespace(image=image, snapshot=snapshot, first=first, last=last, kind=kind)


@pytest.fixture(scope="module", params=KINDS)
def original(request, module_scratch):
    (module_scratch / request.param).mkdir()
    return make_week(module_scratch / request.param, request.param, "--exclude", "/padding")


@pytest.fixture
def unharmed(original, scratch):
    return SimpleNamespace(**{**vars(original),
                              "image": copy_image(original.image, scratch / "disk.img"),
                              "snapshot": shutil.copy(original.snapshot, scratch)})


@pytest.fixture
def week(unharmed):
    format_sparingly(unharmed.image, unharmed.kind)
    return unharmed


def run(week, command, *options, expect=0):
    return madrescue(command, week.snapshot, week.image, *options, expect=expect)


def news(report):
    return {key: report["since_snapshot"][key] for key in NEWS}


def copied(week, *options, expect=0):
    out = week.image.parent / "out"
    shutil.rmtree(out, ignore_errors=True)
    report = run(week, "restore", "--to", out, "--json", *options, expect=expect).json
    return report, manifest(out)


def home(tree):
    return {path: entry for path, entry in tree.items() if path.startswith("home")}


def test_the_work_is_counted_and_unchanged_files_stay_intact(week):
    report, found = copied(week, "--newest")
    assert_same_tree(found, week.last)
    assert news(report) == NEWS and report["since_snapshot"]["merged"]
    assert report["counts"]["unchecked"] == len(NEWER) and report["counts"]["intact"] == 93
    assert "3 new, 3 changed, 1 moved, 1 deleted" in run(week, "verify", "--newest").stdout


def test_patterns_choose_among_the_newest_names(week):
    _, found = copied(week, "--newest", "--include", "new-*")
    assert sorted(path for path in found if "sha1" in found[path]) == [
        f"home/user/new-{number}" for number in range(3)]


def test_without_the_flag_it_is_the_snapshots_state_and_the_work_is_told_of(week):
    report, found = copied(week, expect=3)
    reasons = {problem["path"]: problem["reason"] for problem in report["problems"]}
    assert "changed since the snapshot" in reasons["home/user/edited"]
    assert_same_tree(found, {path: entry for path, entry in week.first.items()
                             if path not in reasons})
    assert news(report) == NEWS and not report["since_snapshot"]["merged"]
    assert "--newest" in run(week, "verify", expect=3).stdout


@pytest.mark.parametrize("options", [[], ["--rebuild", "--discard-current"]], ids=["", "rebuild"])
def test_a_restore_in_place_saves_the_newer_records_and_spares_their_data(week, options):
    report = run(week, "restore", "--in-place", "--yes", "--json", *options, expect=3).json
    assert_clean(week.image)
    assert "home/user/new-0" not in read_tree(week.image)
    saved = report["since_snapshot"]["saved"]
    assert os.path.dirname(saved) == os.path.dirname(report["journal"])

    out = week.image.parent / "newer"
    madrescue("restore", saved, week.image, "--to", out)
    newer = manifest(out)
    assert all(newer[f"home/user/{name}"] == week.last[f"home/user/{name}"] for name in NEWER)
    # The files are saved, but not which ones had been moved or deleted.
    assert_same_tree(copied(week, "--newest")[1],
                     {**week.first, **{f"home/user/{name}": week.last[f"home/user/{name}"]
                                       for name in NEWER}})


def test_after_a_deletion_the_newer_files_come_back_with_the_deleted_ones(unharmed):
    if unharmed.kind == "ext2":
        pytest.skip("the kernel clears the map of a deleted inode, and ext2 has no journal")
    with mounted(unharmed.image) as root:
        (root / "home/user/late").write_bytes(noise("late"))
        os.sync()
        late = manifest(root)["home/user/late"]
        shutil.rmtree(root / "home")
    report, found = copied(unharmed, "--newest", expect=(0, 3))
    assert found["home/user/late"] == late
    assert found["home/user/alone"] == unharmed.last["home/user/alone"]
    assert report["counts"]["lost"] <= 1


def test_the_search_reads_the_tables_and_does_not_sweep(week):
    """Every other MiB of the second half is unreadable, and none of it is asked for."""
    bad = [(at, at + MIB) for at in range(200 * MIB, 250 * MIB, 2 * MIB)]
    log = week.image.parent / "events"
    env = {**with_bad_sectors(week.image, bad), "FAULTS_LOG": str(log)}
    log.touch()
    report = madrescue("verify", week.snapshot, week.image, "--newest", "--json", env=env).json
    assert news(report) == NEWS and log.read_bytes() == b""


def test_the_tui_shows_the_newest_state_first_and_offers_the_other(scratch):
    week = make_week(scratch, "ntfs", "--exclude", "/padding")
    format_sparingly(week.image, "ntfs")
    (scratch / "store").mkdir()
    week.snapshot.rename(scratch / "store/old.mad")
    with tui("disk.img", "--store", "store", cwd=scratch) as screen:
        screen.expect("Home", "1 snapshot fits")
        screen.go("r", "Choose a snapshot")
        screen.go("Enter", "What can be recovered", "as it was just before the accident",
                  "3 new, 3 changed, 1 moved, 1 deleted", "All 99 files")
        screen.go("n", "What can be recovered", "as it was at the snapshot", "of 97")
        screen.go("n", "What can be recovered", "as it was just before the accident")
        for title in ("Choose a remedy", "The plan", "Confirm"):
            screen.go("Enter", title)
        screen.go("y", "Result", "Your files are back")
    assert_same_tree(read_tree(week.image), week.last)
    [report] = scratch.glob("store/**/report-*.json")
    assert news(json.loads(report.read_text())) == NEWS


def fragment(root):
    with open(root / "home/one", "wb", 0) as one, open(root / "home/other", "wb", 0) as other:
        for number in range(40):
            for file in (one, other):
                file.write(noise(number, 64 * KIB))
                os.fsync(file.fileno())


def test_defragmented_files_keep_their_hashes(scratch):
    image, snapshot = make_volume(scratch / "disk.img", "ext4", 300 * MIB), scratch / "old.mad"
    with filling(image, options=["nodelalloc"]) as root:
        fill(root)
        fragment(root)
        tree = manifest(root)
    madrescue("snapshot", image, "-o", snapshot)
    places = madrescue("list", snapshot, "--json", "--extents", "--include", "one").json_lines[-1]
    with filling(image) as root:
        assert "-> 1" in tool("e4defrag", "-v", root / "home/one").stdout
    for extent in places["extents"]:
        write_at(image, extent["offset"], bytes(extent["length"]))
    format_volume(image, "ntfs")
    week = SimpleNamespace(image=image, snapshot=snapshot)
    assert "home/one" not in copied(week, expect=3)[1]
    report, found = copied(week, "--newest", expect=(0, 3))
    assert found["home/one"] == tree["home/one"] and report["counts"]["unchecked"] == 0


def test_records_beyond_the_end_of_the_snapshots_mft_are_found(scratch):
    def add_many(root):
        # The data spills into the room that was kept for the MFT, which must then go elsewhere.
        with open(root / "home/large", "wb") as large:
            large.write(noise(1, MIB) * 225)
        for number in range(3000):
            (root / f"home/user/note-{number}").write_bytes(b"%d" % number)

    week = make_week(scratch, "ntfs", "--exclude", "/padding", size=280 * MIB, then=add_many)
    assert tool("ntfsinfo", "-v", "-i", 0, week.image).stdout.split("$BITMAP")[0].count(
        "\t\t\t0x") > 1
    format_sparingly(week.image, "ntfs")
    assert_same_tree(copied(week, "--newest")[1], week.last)


def test_an_ext_volume_that_was_enlarged_since(scratch):
    week = make_week(scratch, "ext4", "--exclude", "/padding")
    os.truncate(week.image, GIB)
    tool("e2fsck", "-fy", week.image, expect=(0, 1))
    tool("resize2fs", week.image)
    with filling(week.image) as root:
        for number in range(20):
            (root / f"home/folder-{number}").mkdir()
            (root / f"home/folder-{number}/file").write_bytes(noise(number))
        last = manifest(root)
    write_at(week.image, 0, bytes(4 * KIB))
    before = digest(week.image)
    assert_same_tree(home(copied(week, "--newest")[1]), home(last))
    assert digest(week.image) == before
