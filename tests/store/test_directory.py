# SPDX-License-Identifier: GPL-3.0-or-later
"""Stores in a directory: saving, choosing, history, pruning and protection."""

import os
import re
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.images import (MIB, copy_image, digest, format_volume, make_disk, make_volume, read_at,
                            write_at)
from support.mounts import loop_device, mounted
from support.program import ROOT, madrescue, tool
from support.stores import chosen, history, locations, make_sample, protect_briefly, prune, refile

DAYS = [f"2025-03-{day:02}T12:00:00Z" for day in range(1, 6)]


@pytest.fixture(scope="module")
def sample(module_scratch):
    return make_sample(module_scratch)


@pytest.fixture
def store(scratch):
    """On a volume of its own, which takes the immutable files with it."""
    with mounted(make_volume(scratch / "stick", "ext4", 16 * MIB)) as root:
        yield root / "store"


def flip(path, offset):
    write_at(path, offset, bytes([read_at(path, offset, 1)[0] ^ 0xff]))


def test_a_new_store_is_private_and_its_names_suit_fat(sample, scratch):
    location = Path(madrescue("snapshot", sample.image, "-o", scratch / "new/store",
                              "--json").json["location"])
    assert stat.S_IMODE(location.stat().st_mode) == 0o600
    assert stat.S_IMODE(location.parent.stat().st_mode) == 0o700
    assert os.listdir(location.parent) == [location.name]
    stick = make_volume(scratch / "stick", "fat16")
    tool("mcopy", "-s", "-i", stick, scratch / "new/store", "::")
    tool("mcopy", "-s", "-i", stick, "::store", scratch / "back")
    assert Path(chosen(scratch / "back", sample.image)).parts[-2:] == location.parts[-2:]


def test_a_store_on_exfat(sample, scratch):
    """It has no links, no modes, no exclusive rename through FUSE, and no immutable flag."""
    point = scratch / "point"
    point.mkdir()
    with loop_device(make_volume(scratch / "stick", "exfat")) as device:
        tool("mount.exfat-fuse", device, point)
        try:
            old, middle, new = refile(sample, point / "store", *DAYS[:3])
            said = madrescue("protect", old, "--until", "forever").stderr
            assert "cannot enforce" in said and "no immutable flag" in said
            assert prune(point, "--keep-last", 1) == {old: "kept", middle: "removed", new: "kept"}
            assert "write-once" in madrescue("snapshot", sample.image, "-o", old, expect=1).stderr
            assert chosen(point, sample.image) == new
        finally:
            tool("umount", point)


def test_only_a_snapshot_is_ever_replaced(sample, scratch):
    other = copy_image(sample.image, scratch / "other.img")
    assert "left alone" in madrescue("snapshot", sample.image, "-o", other, expect=1).stderr
    assert digest(other) == digest(sample.image)
    for _ in range(2):
        madrescue("snapshot", sample.image, "-o", scratch / "s.mad")


def test_a_full_store_is_left_as_it_was(sample, store):
    [first] = refile(sample, store, DAYS[0])
    tool("dd", "if=/dev/zero", f"of={store.parent}/filler", "bs=1k", expect=1)
    assert "No space left" in madrescue("snapshot", sample.image, "-o", store, expect=1).stderr
    assert [str(path) for path in store.rglob("*") if path.is_file()] == [first]


def test_writers_at_the_same_moment_do_not_clobber(sample, scratch):
    with ThreadPoolExecutor(6) as pool:
        saved = pool.map(lambda _: refile(sample, scratch, *[DAYS[0]] * 4), range(6))
    assert sorted(sum(saved, [])) == sorted(set(locations(scratch)))


def test_the_newest_that_fits_is_chosen(sample, scratch):
    store = scratch / "store"
    own = refile(sample, store, *DAYS[:3])
    refile(make_sample(scratch, seed=2), store, DAYS[4])
    refile(sample, store, DAYS[4], serial="a clone")
    assert chosen(store, sample.image) == own[2]
    assert chosen(store, sample.image, "--at", "2025-03-02Z") == own[1]
    assert "as old as" in madrescue("verify", store, sample.image, "--at", "2020-01-01",
                                    expect=1).stderr
    assert "several volumes" in madrescue("list", store, expect=1).stderr
    # A copy of the disk matches the original and the clone equally well.
    copy = copy_image(sample.image, scratch / "copy")
    assert "several volumes" in madrescue("verify", store, copy, expect=1).stderr
    blank = make_volume(scratch / "blank", "ext4", 8 * MIB)
    assert "no snapshot that fits" in madrescue("verify", store, blank, expect=1).stderr


def test_two_partitions_need_a_choice(scratch):
    places = [(MIB, 8 * MIB), (9 * MIB, 8 * MIB)]
    disk, saved = make_disk(scratch / "disk", 18 * MIB, places), {}
    for number, (offset, size) in enumerate(places, 1):
        (scratch / str(number)).mkdir()
        (scratch / str(number) / "file").write_bytes(os.urandom(9000))
        format_volume(disk, "ext4", offset, size, options=["-d", scratch / str(number)])
        saved[number] = madrescue("snapshot", disk, "--partition", number, "-o", scratch / "store",
                                  "--json").json["location"]
    refusal = madrescue("verify", scratch / "store", disk, expect=1).stderr
    assert "several volumes" in refusal and "--partition" in refusal
    assert chosen(scratch / "store", disk, "--partition", 1) == saved[1]
    assert chosen(scratch / "store", disk, "--offset", 9 * MIB) == saved[2]
    # The one that no longer matches may be the very one that is wanted.
    write_at(disk, 9 * MIB, bytes(8 * MIB))
    assert "several" in madrescue("verify", scratch / "store", disk, expect=1).stderr


def test_history_goes_by_machine_and_volume(sample, scratch):
    late = refile(sample, scratch, DAYS[0], DAYS[3], machine="zeta", serial="one")
    early = refile(sample, scratch, DAYS[1], DAYS[2], machine="alpha", serial="two")
    assert locations(scratch) == early[::-1] + late[::-1]
    text = madrescue("history", scratch).stdout
    assert re.findall(r"^Machine (.*)", text, re.MULTILINE) == ["alpha", "zeta"]
    assert text.count("ext4 sample1") == 2
    assert locations(late[0]) == [late[0]]
    assert "cannot open the store" in madrescue("history", scratch / "none", expect=1).stderr


DATES = ["2024-12-29T10", "2024-12-30T10", "2025-01-05T09", "2025-01-05T10", "2025-01-06T10",
         "2025-01-09T08", "2025-01-09T09", "2025-01-09T10"]


@pytest.mark.parametrize("rules, kept", [
    ([], range(8)), (["--keep-last", 2], [6, 7]), (["--keep-daily", 3], [3, 4, 7]),
    (["--keep-weekly", 3], [0, 3, 7]),  # 2024-12-30 is in the first week of 2025
    (["--keep-last", 2, "--keep-weekly", 2], [3, 6, 7])])
def test_keep_rules(sample, scratch, rules, kept):
    saved = refile(sample, scratch, *[f"{date}Z" for date in DATES])
    [other] = refile(sample, scratch, "2020-01-01", serial="another disk")
    (scratch / "notes.txt").touch()
    planned = prune(scratch, *rules, "--dry-run")
    assert len(locations(scratch)) == 9
    assert prune(scratch, *rules) == planned
    assert set(locations(scratch)) == {other, *(saved[index] for index in kept)}
    assert (scratch / "notes.txt").exists()


def test_prune_refuses_zero_and_sweeps_only_old_leftovers(sample, scratch):
    folder = Path(refile(sample, scratch, DAYS[0])[0]).parent
    assert "1 or more" in madrescue("prune", scratch, "--keep-last", 0, expect=2).stderr
    for name in (".madrescue-old.tmp", ".madrescue-new.tmp"):
        (folder / name).touch()
    os.utime(folder / ".madrescue-old.tmp", (0, 0))
    prune(scratch)
    assert [path.name for path in folder.glob(".*")] == [".madrescue-new.tmp"]


def test_corrupt_snapshots_are_reported_and_the_newest_good_one_stays(sample, scratch):
    oldest, good, flipped, cut, junk = refile(sample, scratch, *DAYS)
    flip(flipped, os.path.getsize(flipped) // 2)
    os.truncate(cut, os.path.getsize(cut) * 2 // 3)
    Path(junk).write_bytes(b"not a snapshot" * 100)
    assert {entry["location"] for entry in history(scratch, "--verify", expect=3)
            if entry["problem"]} == {flipped, cut, junk}
    assert prune(scratch, "--keep-last", 1, expect=3) == {
        oldest: "removed", good: "kept", flipped: "corrupt", cut: "corrupt", junk: "corrupt"}
    said = madrescue("verify", scratch, sample.image, expect=3).stderr
    assert re.findall(r"Passed over: .* (\S+\.mad)", said) == [junk, cut]
    assert f"previous snapshot of this volume: {good}" in said


def test_a_restore_uses_the_good_frames_and_names_the_previous_snapshot(scratch):
    (scratch / "tree").mkdir()
    for number in range(20000):
        (scratch / "tree" / f"{number % 200}").mkdir(exist_ok=True)
        (scratch / "tree" / f"{number % 200}" / f"{number * 2654435761 % 2**32:x}").touch()
    image = make_volume(scratch / "volume", "ext4", options=["-N", 21000, "-d", scratch / "tree"])
    previous, newest = (madrescue("snapshot", image, "-o", scratch / "store",
                                  "--json").json["location"] for _ in range(2))
    flip(newest, os.path.getsize(newest) // 2)
    result = madrescue("restore", scratch / "store", image, "--in-place", "--dry-run", "--json",
                       expect=3)
    assert previous in result.stderr
    assert 0 < result.json["counts"]["present"] < 20000


def test_protection_is_enforced_and_only_grows(sample, store):
    old, new = refile(sample, store, *DAYS[:2])
    madrescue("protect", old, "--until", "2090-01-01Z", "--then", "delete")
    for path in Path(old).parent.glob(Path(old).name + "*"):
        pytest.raises(PermissionError, path.unlink)
        pytest.raises(PermissionError, path.write_bytes, b"")
        pytest.raises(PermissionError, path.rename, store / "elsewhere")
    assert "never shortened" in madrescue("protect", old, "--until", "2089-12-31", expect=1).stderr
    madrescue("protect", old, "--until", "2091-01-01Z")
    assert history(old)[0]["protection"] == {
        "until": "2091-01-01T23:59:59Z", "then": "delete", "enforced": True}
    madrescue("protect", old, "--until", "forever")
    assert "never shortened" in madrescue("protect", old, "--until", "2200-01-01", expect=1).stderr
    assert prune(store, "--keep-last", 1) == {old: "kept", new: "kept"}


def test_a_directory_gets_the_widest_period(sample, store):
    first, _ = refile(sample, store, *DAYS[:2], serial="one")
    refile(sample, store, DAYS[0], serial="two")

    def periods():
        return sorted((entry["protection"] or {}).get("until", "")[:4] for entry in history(store))

    madrescue("protect", first, "--until", "2095-01-01Z")
    madrescue("protect", Path(first).parent, "--until", "2090-01-01Z")
    assert periods() == ["", "2095", "2095"]
    madrescue("protect", store, "--until", "2096-01-01Z")
    assert periods() == ["2096"] * 3


def test_what_follows_the_period(sample, store, scratch):
    dropped, released, deleted, archived, newest = refile(sample, store, *DAYS)
    inward, other = refile(sample, store, *DAYS[:2], serial="other")
    content, deadlines = Path(archived).read_bytes(), []
    for location, then in [(dropped, "release"), (released, "release"), (deleted, "delete"),
                           (archived, "archive:attic"), (newest, "delete"),
                           (inward, f"archive:{store}/inner")]:
        deadlines.append(protect_briefly(location, "--then", then, cwd=scratch))
    for deadline in deadlines:
        deadline.outlive()
    outcomes = prune(store, "--keep-last", 2, expect=1)
    assert outcomes == {dropped: "removed", released: "released", deleted: "removed",
                        archived: "archived", newest: "kept", inward: "failed", other: "kept"}
    assert [Path(location).read_bytes() for location in locations(scratch / "attic")] == [content]
    assert len(os.listdir(Path(newest).parent)) == 3 and Path(inward).exists()
    os.unlink(released)
    refile(sample, store, "2025-04-01")
    assert prune(store, expect=1)[newest] == "removed"


def test_records_of_version_1_and_unreadable_ones(sample, scratch):
    old, unknown, _ = refile(sample, scratch, *DAYS[:3])
    shutil.copy(ROOT / "tests/fixtures/v1.protection", f"{old}.0.protection")
    Path(f"{unknown}.0.protection").write_text('{"version": 2}')
    assert history(old)[0]["protection"] == {"until": "2099-12-31T23:59:59Z", "then": "archive",
                                             "archive": "/srv/archive", "enforced": False}
    outcomes = prune(scratch, "--keep-last", 1, expect=3)
    assert (outcomes[old], outcomes[unknown]) == ("kept", "corrupt")


@pytest.mark.parametrize("options, words", [
    (["--until", "03/04/2027"], "day or the month"), (["--until", "2001-01-01"], "in the past"),
    ([], "needs --until"), (["--until", "forever", "--then", "archive:"], "is none of")])
def test_protect_refuses(sample, scratch, options, words):
    [location] = refile(sample, scratch, DAYS[0])
    assert words in madrescue("protect", location, *options, expect=2).stderr
    assert history(scratch)[0]["protection"] is None
