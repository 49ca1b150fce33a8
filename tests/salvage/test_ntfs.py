# SPDX-License-Identifier: GPL-3.0-or-later
"""Rescue of NTFS with no snapshot: `salvage`, then the ordinary commands."""

import os
import random
import shutil

import pytest

from support import (GIB, KIB, MIB, assert_clean, assert_same_tree, blank_image, copy_image,
                     copy_range, corpus_image, corpus_volumes, digest, fill_tree, format_volume,
                     loop_device, madrescue, make_disk, make_volume, manifest, mounted, ntfs,
                     read_at, tool, write_at)
from support.faults import cut_off
from support.pictures import png

ORPHANS = "Orphaned files/"
REBUILD = ["--rebuild", "--discard-current"]


def fill(image, offset=0, size=None, *, seed=1, files=300, directories=8, max_size=64 * KIB):
    with mounted(image, offset, size) as root:
        fill_tree(root, seed, files, directories, max_size=max_size)
        return manifest(root)


def salvage(image, *options):
    """The snapshot's path, and the candidates that were listed."""
    snapshot = image.with_suffix(".mad")
    snapshot.unlink(missing_ok=True)
    found = madrescue("salvage", image, "-o", snapshot, "--json", *options).json
    return snapshot, found["candidates"]


def listed(snapshot):
    return {entry["path"]: entry for entry in madrescue("list", snapshot, "--json").json_lines}


def copy_out(snapshot, image, expect=0):
    target = image.parent / "out"
    shutil.rmtree(target, ignore_errors=True)
    report = madrescue("restore", snapshot, image, "--to", target, "--json", expect=expect).json
    assert report["counts"]["intact"] == 0
    return manifest(target), report


def files_of(tree):
    return {path: entry for path, entry in tree.items() if entry["type"] == "file"}


def by_name(tree):
    return {os.path.basename(path): entry for path, entry in files_of(tree).items()}


def survivors(old, new_image, tree):
    """The files of the tree whose record and data are in the new image as in the old volume."""
    numbers = old.paths()
    return {path: entry for path, entry in files_of(tree).items()
            if all(read_at(old.image, *piece) == read_at(new_image, *piece)
                   for piece in old.ranges(numbers[path]))}


def assert_survivors_return(old, image, tree, *options):
    """All that survived comes back, nothing else does, and in its place if its folders survived."""
    expected = survivors(old, image, tree)
    assert 0 < len(expected) < len(files_of(tree))
    found, _ = copy_out(salvage(image, *options)[0], image, expect=(0, 3))
    assert_same_tree(by_name(found), by_name(expected))
    assert {path for path in files_of(found) if not path.startswith(ORPHANS)} <= set(tree)
    return found, expected


def assert_restores_in_place(image, tree, *options, offset=0):
    """From the snapshot that was salvaged last. Returns the report."""
    report = madrescue("restore", image.with_suffix(".mad"), image, "--in-place", "--yes", "--json",
                       *options, expect=(0, 3)).json
    assert_clean(image, offset)
    with mounted(image, offset, read_only=True) as root:
        assert_same_tree(manifest(root), tree)
    return report


def assert_back_in_place(image, tree):
    salvage(image)
    report = assert_restores_in_place(image, tree)
    assert report["counts"]["unchecked"] == sum(report["counts"].values()) == len(files_of(tree))
    return report


@pytest.fixture(scope="module")
def filled(module_scratch):
    image = make_volume(module_scratch / "old.img", "ntfs", 64 * MIB, label="Old")
    return ntfs.Volume(image), fill(image)


@pytest.fixture
def old(filled):
    """The volume before the accident. Nothing may write to it."""
    return ntfs.Volume(filled[0].image)


@pytest.fixture
def tree(filled):
    return filled[1]


@pytest.fixture
def image(old, scratch):
    return copy_image(old.image, scratch / "disk.img")


def test_quick_format_is_undone_in_place(image, tree):
    format_volume(image, "ntfs")
    before = digest(image)
    _, candidates = salvage(image)
    assert digest(image) == before
    assert [(found["offset"], found["files"]) for found in candidates] == [(0, 300)]
    assert assert_back_in_place(image, tree)["bytes_moved"] < 300 * KIB


@pytest.mark.campaign
def test_100000_files_come_back_in_place(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 2 * GIB)
    tree = fill(image, files=100_000, directories=9000, max_size=8 * KIB)
    format_volume(image, "ntfs")
    assert_back_in_place(image, tree)


def test_small_files_outlive_their_records(image, old, tree):
    format_volume(image, "ntfs")
    snapshot, _ = salvage(image)
    write_at(image, old.record_offset(64), bytes((old.record_count - 64) * KIB))
    assert_same_tree(copy_out(snapshot, image)[0], tree)


@pytest.mark.parametrize("geometry", [{"cluster": 512}, {"cluster": 32 * KIB}, {"sector": 4096}],
                         ids=str)
def test_start_and_cluster_size_are_worked_out(scratch, geometry):
    """The volume lies at an odd place, and its boot sectors, first records and mirror are gone."""
    start = 5 * MIB + 3 * 4096
    image = blank_image(scratch / "disk.img", 48 * MIB)
    format_volume(image, "ntfs", start, 32 * MIB, **geometry)
    tree = fill(image, start, 32 * MIB, files=120, directories=3)
    old = ntfs.Volume(image, start)
    write_at(image, start, bytes(old.record_offset(27) - start))
    write_at(image, start + old.mirror * old.cluster, bytes(16 * KIB))
    write_at(image, start + 32 * MIB - 4096, bytes(4096))

    snapshot, candidates = salvage(image)
    assert [(found["offset"], found["cluster_bytes"]) for found in candidates] == [
        (start, old.cluster)]
    assert_same_tree(copy_out(snapshot, image)[0], tree)


@pytest.mark.parametrize("kind, options", [
    ("exfat", {}), ("ext4", {}),
    pytest.param("ntfs", {"cluster": 64 * KIB}, marks=pytest.mark.campaign)])
def test_after_another_format_all_that_survives_comes_back(scratch, kind, options):
    # With larger clusters each file is moved, and takes a whole one.
    image = make_volume(scratch / "disk.img", "ntfs", (256 if options else 64) * MIB)
    tree = fill(image, files=2400, directories=20, max_size=8 * KIB)
    old = ntfs.Volume(copy_image(image, scratch / "old.img"))
    format_volume(image, kind, **options)
    found, _ = assert_survivors_return(old, image, tree)
    assert_restores_in_place(image, found, *REBUILD if kind == "exfat" else [])


def lose_the_start(scratch, size, files, wiped, filler):
    image = make_disk(scratch / "disk.img", size, [(MIB, size - MIB, "7")])
    format_volume(image, "ntfs", MIB, label="Old")
    tree = fill(image, MIB, files=files, directories=files // 50, max_size=4 * KIB)
    old = ntfs.Volume(copy_image(image, scratch / "old.img"), MIB)
    write_at(image, 0, filler(wiped))
    found, _ = assert_survivors_return(old, image, tree)
    assert_restores_in_place(image, found, *REBUILD, offset=MIB)
    assert tool("blkid", "-p", "-O", MIB, "-o", "value", "-s", "LABEL", image).stdout == "Old\n"


def test_lost_table_and_first_records(scratch):
    lose_the_start(scratch, 32 * MIB, 600, MIB + 300 * KIB, random.Random(1).randbytes)


@pytest.mark.parametrize("last_sector", ["kept", "erased"])
def test_the_identity_outlives_the_first_fragment_of_the_mft(scratch, last_sector):
    image = make_volume(scratch / "disk.img", "ntfs", 20 * MIB, label="Old")
    with mounted(image) as root:
        fill_tree(root, 1, 3400, 30, max_size=600)
    serial = tool("blkid", "-p", "-o", "value", "-s", "UUID", image).stdout
    old = ntfs.Volume(image)
    assert len(old.mft_runs) > 1
    write_at(image, 0, bytes(sum(old.mft_runs[0]) * old.cluster))
    if last_sector == "erased":
        write_at(image, 20 * MIB - 512, bytes(512))
    found, _ = copy_out(salvage(image)[0], image, expect=(0, 3))
    assert_restores_in_place(image, found, *REBUILD)
    assert tool("blkid", "-p", "-o", "value", "-s", "LABEL", image).stdout == "Old\n"
    if last_sector == "kept":
        assert tool("blkid", "-p", "-o", "value", "-s", "UUID", image).stdout == serial


@pytest.mark.campaign
def test_lost_table_and_first_100_mib(scratch):
    lose_the_start(scratch, 2 * GIB, 120_000, 100 * MIB, random.Random(1).randbytes)


@pytest.mark.parametrize("filler", [bytes, random.Random(1).randbytes], ids=["zeros", "noise"])
def test_files_in_an_overwritten_start_are_damaged(scratch, filler):
    """As on a volume that Windows made, the MFT lies behind the files."""
    image = make_volume(scratch / "disk.img", "ntfs", 64 * MIB)
    tree = fill(image, files=600, directories=24, max_size=16 * KIB)
    volume = ntfs.Volume(image)
    moved = volume.cluster_count - 1024
    copy_range(image, volume.mft * volume.cluster, image, moved * volume.cluster, MIB)
    write_at(image, 0x30, moved.to_bytes(8, "little"))
    with ntfs.Volume(image).editing(ntfs.MFT) as record:
        record.set_runs(record.find(ntfs.DATA), [(moved, volume.mft_runs[0][1])])
    write_at(image, moved * volume.cluster, record.as_stored())
    old = ntfs.Volume(copy_image(image, scratch / "old.img"))
    write_at(image, 0, filler(24 * MIB))

    expected = survivors(old, image, tree)
    found, report = copy_out(salvage(image)[0], image, expect=3)
    assert expected.items() <= found.items()
    hit = len(files_of(tree)) - len(expected)
    # Zeros show just where they end; noise may hide the file or two at its edge.
    assert len(report["problems"]) >= (hit if filler is bytes else hit - 2) > 0


def test_fragmented_mft_is_joined_and_files_of_many_records_too(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 20 * MIB)
    with mounted(image) as root:
        with open(root / "scattered", "wb") as file:
            for number in range(300):
                file.seek(number * 8 * KIB)
                file.write(b"%512d" % number)
        for number in range(12):
            os.link(root / "scattered", root / f"link-{number}-{'x' * 100}")
        fill_tree(root, 1, 3400, 30, max_size=600)
        tree = manifest(root)
    old = ntfs.Volume(image)
    assert len(old.mft_runs) > 3
    attribute_list = old.runs(old.paths()["scattered"], ntfs.LIST)
    write_at(image, old.locate(attribute_list, 0), bytes(old.cluster))
    format_volume(image, "ntfs")
    # A page file would hold such a copy of four records. Here it lies among free ones.
    copied = read_at(image, (old.mft_runs[1][0] + 1) * old.cluster, old.cluster)
    write_at(image, old.record_offset(40), copied)

    snapshot, candidates = salvage(image)
    assert len(candidates) == 1
    assert_same_tree(copy_out(snapshot, image)[0], tree)


def test_directories_whose_records_are_gone_get_their_names_from_indexes(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 32 * MIB)
    with mounted(image) as root:
        for folder in ("top/nameless/kept", "top/sibling"):
            (root / folder).mkdir(parents=True)
        for number in range(200):
            os.mknod(root / f"top/padding-{number}")
        (root / "top/nameless/kept/late").mkdir()
        for folder in ("top", "top/sibling", "top/nameless/kept/late"):
            (root / folder / "file").write_bytes(folder.encode() * 1000)
        tree = manifest(root)
    old = ntfs.Volume(image)
    kept = old.paths()["top/nameless/kept"]
    write_at(image, 0, bytes(old.record_offset(256)))

    found, _ = copy_out(salvage(image)[0], image)
    # The one entry for "kept" was inside its parent's record.
    moved = f"{ORPHANS}Folder {kept}/late/file"
    assert found[moved] == tree["top/nameless/kept/late/file"]
    assert {path for path in files_of(found) if "padding" not in path} == {
        "top/file", "top/sibling/file", moved}


def format_as_windows_did(scratch, name, offset, files):
    """Fills a volume that Windows made, then puts back the clusters that it used when new."""
    source = ntfs.Volume(corpus_image(name, scratch), offset)
    fresh = blank_image(scratch / "fresh.img", source.size)
    copy_range(source.image, offset, fresh, 0, source.size)
    image = copy_image(fresh, scratch / "disk.img")
    with mounted(image) as root:
        before = manifest(root)
        fill_tree(root, 1, files, files // 60, max_size=8 * KIB)
        tree = {path: entry for path, entry in manifest(root).items() if path not in before}
    old = ntfs.Volume(copy_image(image, scratch / "old.img"))
    with loop_device(image) as device:  # ntfsclone would truncate a file
        tool("ntfsclone", "--quiet", "--force", "--overwrite", device, fresh)
    found, expected = assert_survivors_return(old, image, tree)
    assert len(expected.keys() & found.keys()) > len(expected) / 10
    assert_restores_in_place(image, {**before, **found})


def test_after_the_format_that_windows_does(scratch):
    format_as_windows_did(scratch, "win-mbr-2vol-small", 64 * KIB, 900)


@pytest.mark.campaign
def test_after_the_format_that_windows_does_on_a_large_volume(scratch):
    format_as_windows_did(scratch, "win-mbr-2vol-vss", MIB, 6000)


# ntfs-3g blanks the rest of the MFT's last cluster. With 101 files there is none, and no gap shows
# where the older records begin.
@pytest.mark.parametrize("files", [100, 101])
def test_older_format_is_a_candidate_of_its_own(image, tree, files):
    format_volume(image, "ntfs")
    newer = fill(image, seed=2, files=files, directories=3)
    format_volume(image, "ntfs")

    snapshot, candidates = salvage(image)
    assert len(candidates) == 2
    assert_same_tree(copy_out(snapshot, image)[0], newer)
    snapshot, _ = salvage(image, "--candidate", 2)
    assert set(by_name(listed(snapshot))) < set(by_name(tree))
    found, report = copy_out(snapshot, image, expect=3)
    assert report["problems"] and by_name(found).items() <= by_name(tree).items()
    assert "from 1 to 2" in madrescue("salvage", image, "-o", snapshot, "--candidate", 3,
                                      expect=1).stderr


def test_disk_image_in_a_file_is_not_mixed_in(scratch):
    inner = make_volume(scratch / "inner.img", "ntfs", 4 * MIB)
    inner_tree = fill(inner, seed=2, files=200, directories=3, max_size=2 * KIB)
    image = make_volume(scratch / "disk.img", "ntfs", 64 * MIB)
    with mounted(image) as root:
        fill_tree(root, 1, 50, 2, max_size=64 * KIB)
        (root / "machine.img").write_bytes(inner.read_bytes())
        tree = manifest(root)
    format_volume(image, "ntfs")

    snapshot, candidates = salvage(image, "--sweep")
    assert [found["files"] for found in candidates] == [51, 200]
    assert_same_tree(copy_out(snapshot, image)[0], tree)
    assert listed(salvage(image, "--sweep", "--candidate", 2)[0]).keys() == inner_tree.keys()


def test_two_partitions_with_like_records_stay_apart(scratch):
    places = [(MIB, 16 * MIB), (17 * MIB, 16 * MIB)]
    image = make_disk(scratch / "disk.img", 34 * MIB, places)
    trees = []
    for seed, place in enumerate(places):
        format_volume(image, "ntfs", *place)
        trees.append(fill(image, *place, seed=seed, files=100 - seed, directories=3))
        format_volume(image, "ntfs", *place)

    assert [(found["offset"], found["size"]) for found in salvage(image)[1]] == places
    for number, tree in enumerate(trees, 1):
        snapshot, candidates = salvage(image, "--partition", number)
        assert len(candidates) == 1
        assert_same_tree(copy_out(snapshot, image)[0], tree)


def test_stray_copy_of_records_is_no_candidate(image, old):
    format_volume(image, "ntfs")
    copied = read_at(image, old.record_offset(100), 16 * KIB)
    write_at(image, old.free_cluster() * old.cluster, copied)
    assert [found["files"] for found in salvage(image, "--sweep")[1]] == [300]


def test_records_with_no_sign_of_their_start_are_not_trusted(old, tree, scratch):
    image = blank_image(scratch / "disk.img", 64 * MIB)
    write_at(image, 0, random.Random(1).randbytes(24 * MIB))
    write_at(image, 3 * MIB + 512, read_at(old.image, old.record_offset(64), 300 * KIB))
    found, report = copy_out(salvage(image)[0], image, expect=3)
    assert len(report["problems"]) > 200
    assert found and by_name(found).items() <= by_name(tree).items()


def test_files_that_the_new_volume_wrote_over_are_damaged(image, old, tree):
    format_volume(image, "ntfs")
    with mounted(image) as root:
        (root / "new").write_bytes(b"\xee" * 20 * MIB)
    assert_survivors_return(old, image, tree)
    snapshot, _ = salvage(image)
    assert madrescue("verify", snapshot, image, "--json", expect=3).json["problems"]


def test_deleted_files_come_only_when_asked_for(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 32 * MIB)
    with mounted(image) as root:
        (root / "folder").mkdir()
        for name in ("folder/inside", "kept", "twice", "overwritten"):
            (root / name).write_bytes(name.encode().ljust(20) * 500)
        (root / "twice.new").write_bytes(b"second" * 3000)
        tree = manifest(root)
        os.replace(root / "twice.new", root / "twice")
        shutil.rmtree(root / "folder")
        os.unlink(root / "overwritten")
        live = manifest(root)
    volume = ntfs.Volume(image)
    gone = next(number for number in range(64, volume.record_count)
                if volume.record(number).names() == [(ntfs.ROOT, "overwritten")])
    with volume.editing(gone) as record:
        runs = record.runs(record.find(ntfs.DATA))
        record.set_runs(record.find(ntfs.DATA), [(volume.runs(volume.paths()["kept"])[0][0],
                                                  sum(count for _, count in runs))])
    assert "--deleted" in madrescue("salvage", image, "-o", scratch / "none.mad", expect=1).stderr

    formatted = copy_image(image, scratch / "formatted.img")
    format_volume(formatted, "ntfs")
    assert listed(salvage(formatted)[0]).keys() == live.keys()

    snapshot, _ = salvage(image, "--deleted")
    report = madrescue("restore", snapshot, image, "--in-place", "--yes", "--json", expect=3).json
    assert [problem["path"] for problem in report["problems"]] == ["overwritten"]
    with mounted(image, read_only=True) as root:
        found = manifest(root)
    assert found.items() >= {**live, "folder/inside": tree["folder/inside"]}.items()
    assert "overwritten" not in found


@pytest.mark.parametrize("is_later", [True, False])
def test_of_two_deleted_files_in_one_place_the_later_comes_back(scratch, is_later):
    image = make_volume(scratch / "disk.img", "ntfs", 32 * MIB)
    files = {"old picture": png(1, 300), "old other": b"old" * 5000,
             "picture.png": png(2, 300), "other": b"\1\2\3" * 5000}
    with mounted(image) as root:
        for name, content in files.items():
            (root / name).write_bytes(content)
        for name in ("old picture", "old other") if not is_later else ():
            os.utime(root / name)
        for name in files:
            os.unlink(root / name)
    volume = ntfs.Volume(image)
    numbers = {name: number for number in range(64, volume.record_count)
               for _, name in volume.record(number).names()}
    for old, new in ("old picture", "picture.png"), ("old other", "other"):
        later = volume.record(numbers[new])
        with volume.editing(numbers[old]) as record:
            record.set_runs(record.find(ntfs.DATA), later.runs(later.find(ntfs.DATA)))
    snapshot, _ = salvage(image, "--deleted")
    report = madrescue("restore", snapshot, image, "--to", scratch / "out", "--json", expect=3).json
    assert {path.name: path.read_bytes() for path in scratch.glob("out/*")} == \
        {name: files[name] for name in ("picture.png", "other") if is_later}
    assert [suspect["path"] for suspect in report["suspects"]] == ["other"] * is_later


def test_file_does_not_move_into_a_directory_that_reused_the_record(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 32 * MIB)
    with mounted(image) as root:
        (root / "first").mkdir()
        (root / "first/file").write_bytes(b"x" * 5000)
        shutil.rmtree(root / "first")
    with mounted(image) as root:
        (root / "second").mkdir()
    files = list(files_of(listed(salvage(image, "--deleted")[0])))
    assert len(files) == 1 and not files[0].startswith("second")


def map_with_bad_range(image, start, size):
    path = image.with_suffix(".map")
    end = start + size
    path.write_text(f"0x0 + 1\n0x0 {start:#x} +\n{start:#x} {size:#x} -\n"
                    f"{end:#x} {os.path.getsize(image) - end:#x} +\n")
    return path


def test_unreadable_records_cost_only_their_files(image, old, tree):
    format_volume(image, "ntfs")
    mapfile = map_with_bad_range(image, old.record_offset(200), 8 * old.record_size)
    lost = {path for path, number in old.paths().items() if 200 <= number < 208}
    assert listed(salvage(image, "--mapfile", mapfile)[0]).keys() == tree.keys() - lost


def test_device_is_swept_only_on_request_when_the_likely_places_are_enough(image, scratch):
    format_volume(image, "ntfs")
    command = ["salvage", image, "--mapfile", map_with_bad_range(image, 58 * MIB, 4096), "-o"]
    assert "could not be read" not in madrescue(*command, scratch / "quick.mad").stderr
    assert "could not be read" in madrescue(*command, scratch / "swept.mad", "--sweep").stderr


def test_sweep_can_be_interrupted(scratch):
    image = blank_image(scratch / "disk.img", 1024 * GIB)
    result = cut_off("salvage", image, "-o", scratch / "found.mad", call="pread", nth=1000,
                     action="interrupt", expect=1, timeout=60)
    assert "cancel" in result.stderr.lower() and not (scratch / "found.mad").exists()


def test_patterns_choose_what_is_kept(image, tree):
    format_volume(image, "ntfs")
    assert files_of(listed(salvage(image, "--include", "*.JPG")[0])).keys() == {
        path for path in files_of(tree) if path.endswith(".jpg")}


def test_refusals_name_the_cause(image, scratch):
    format_volume(image, "ntfs")
    before = digest(image)
    assert "needs -o" in madrescue("salvage", image, expect=2).stderr
    assert "is the device" in madrescue("salvage", image, "-o", image, expect=1).stderr
    assert "cannot save" in madrescue("salvage", image, "-o", scratch / "no/x.mad", expect=1).stderr
    assert digest(image) == before
    with mounted(image, size=64 * MIB) as root:
        assert "lies where" in madrescue("salvage", image, "-o", root / "x.mad", expect=1).stderr
    empty = make_volume(scratch / "empty.img", "ntfs", 8 * MIB)
    assert "no records left" in madrescue("salvage", empty, "-o", scratch / "x.mad",
                                          expect=1).stderr


@pytest.mark.parametrize("name, offset", corpus_volumes("ntfs"))
def test_volumes_that_windows_made_salvage_to_their_own_tree(scratch, name, offset):
    image = corpus_image(name, scratch)
    madrescue("snapshot", image, "--offset", offset, "--hash", "none", "-o", scratch / "before.mad")
    before = listed(scratch / "before.mad")
    old = ntfs.Volume(image, offset)
    places = {path: old.record_offset(number) for path, number in old.paths().items()}
    records = {path: read_at(image, place, old.record_size) for path, place in places.items()}
    format_volume(image, "ntfs", offset, min(old.size, os.path.getsize(image) - offset))
    left = {path for path in before
            if read_at(image, places[path], old.record_size) == records[path]}

    snapshot = scratch / "after.mad"
    madrescue("salvage", image, "--offset", offset, "-o", snapshot, expect=0 if left else 1)
    if left:
        assert_same_tree(files_of(listed(snapshot)),
                         files_of({path: before[path] for path in left}),
                         ignore=["id"])
