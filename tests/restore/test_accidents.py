# SPDX-License-Identifier: GPL-3.0-or-later
"""Accidents that are not a tidy format. What is on the disk comes back; nothing gets worse."""

import hashlib
import os
import random
import shutil

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, digest, fill_tree, format_volume,
                     madrescue, make_disk, make_volume, manifest, mounted, read_at, tool,
                     volume_kind, write_at)
from support.ext_views import debugfs
from support.scenes import make_scene, read_tree, stage_scene

campaign = pytest.mark.campaign
KINDS = ["ntfs", "ext4"]


@pytest.fixture(scope="module")
def scene_of(module_scratch):
    made = {}

    def scene(kind, folder):
        if kind not in made:
            made[kind] = make_scene(module_scratch, kind, files=250, directories=12)
        return made[kind].copy(folder)

    return scene


def identity(image, offset=0):
    found = tool("blkid", "-p", "-O", offset, "-o", "export", image).stdout.split()
    return sorted(line for line in found if line.startswith(("UUID=", "LABEL=", "TYPE=")))


def assert_some_data_survived(report):
    """How much does is up to where the driver put the files, which differs from run to run."""
    assert report["bytes_adopted"] + report["bytes_moved"] > 0


def assert_refused(scene, *options, because, naming):
    """An in-place restore gives this cause, offers each of these ways on, and writes nothing."""
    before = digest(scene.image)
    refusal = scene.in_place(*options, expect=1).json
    assert because in refusal["error"], refusal
    assert all(way in refusal["next"] for way in naming), refusal
    assert digest(scene.image) == before


def content(data):
    return {"type": "file", "size": len(data), "sha1": hashlib.sha1(data).hexdigest()}


_FORMATS = [("ntfs", None), ("ntfs", 512), ("ntfs", 64 * KIB), ("ext4", None), ("ext4", 1024),
            ("ext2", None), ("ext3", 2048)]
_IN_CI = {("ntfs", "ext4", None), ("ntfs", "ntfs", 64 * KIB), ("ext4", "ntfs", None),
          ("ext4", "ext4", 1024), ("ntfs", "ext2", None), ("ext2", "ntfs", 512)}


@pytest.mark.parametrize("old, new, cluster", [
    pytest.param(old, *new, marks=[] if (old, *new) in _IN_CI else [campaign])
    for old in ["ntfs", "ext4", "ext2"] for new in _FORMATS])
def test_formatted_as_something_else(scene_of, scratch, old, new, cluster):
    scene = scene_of(old, scratch)
    format_volume(scene.image, new, cluster=cluster)
    assert_some_data_survived(scene.restore_and_judge())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("now", [(1 * MIB, 62 * MIB), (63 * 512, 30 * MIB),
                                 pytest.param((63 * 512, 63 * MIB), marks=campaign)],
                         ids=["shifted", "smaller", "larger"])
def test_the_partition_has_changed(scratch, kind, now):
    was = (63 * 512, 48 * MIB)
    image = make_disk(scratch / "disk.img", 64 * MIB, [was])
    format_volume(image, kind, *was)
    scene = stage_scene(scratch, image, *was, files=120)
    make_disk(image, None, [now])
    format_volume(image, kind, *now)
    report = scene.restore_and_judge(offset=now[0])
    assert_some_data_survived(report)
    if now[0] != was[0]:
        assert report["bytes_adopted"] == 0 < report["bytes_moved"]


def test_too_little_room_is_refused_with_the_numbers(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, files=400, min_size=45_000, max_size=50_000)
    format_volume(scene.image, "ntfs", cluster=64 * KIB)
    before = digest(scene.image)
    refusal = scene.in_place(expect=1).json
    assert refusal["cause"] == "no-space" and "MiB" in refusal["error"]
    assert "--rebuild" in refusal["next"] and "--to" in refusal["next"]
    assert digest(scene.image) == before
    assert_some_data_survived(scene.restore_and_judge("--rebuild"))


@pytest.mark.parametrize("old, new", [("ntfs", "ntfs"), ("ext4", "ext4"), ("ext4", "ntfs")])
@pytest.mark.parametrize("options", [[], ["--rebuild"]], ids=["in-place", "rebuild"])
def test_the_new_file_system_has_been_used(scene_of, scratch, old, new, options):
    scene = scene_of(old, scratch)
    format_volume(scene.image, new)
    with mounted(scene.image) as root:
        fill_tree(root, seed=7, files=25, max_size=200_000, links=True)
        live = manifest(root)
    report = scene.restore_and_judge(*options, extra=live)
    assert_some_data_survived(report)


def write_behind_padding(image, files, padding):
    """Leaves that many bytes free before the files.

    ntfs-3g and debugfs place the same files alike in every run, which the kernel does not.
    """
    files = {"padding": b"\xaa" * padding, **files}
    if volume_kind(image) == "ntfs":
        with mounted(image) as root:
            for path, data in files.items():
                (root / path).parent.mkdir(exist_ok=True)
                (root / path).write_bytes(data)
            (root / "padding").unlink()
        return
    commands = []
    for number, (path, data) in enumerate(files.items()):
        folder, name = os.path.split(path)
        image.with_name(f"content-{number}").write_bytes(data)
        commands += [f'mkdir "{folder}"', f'cd "{folder}"'] if folder else []
        commands += [f'write "{image.parent}/content-{number}" "{name}"', "cd /"]
    debugfs(image, *commands, "rm padding", write=True)


@pytest.mark.parametrize("kind", KINDS)
def test_on_a_clash_both_are_kept(scratch, kind):
    old = {"same.txt": b"same" * 900, "Notes.txt": b"old notes", "Case.TXT": b"old case",
           "was-file": b"a file", "was-dir/inner": b"inner", "Notes (restored).txt": b"taken",
           "System Volume Information/WPSettings.dat": b"old settings"}
    new = {"same.txt": old["same.txt"], "Notes.txt": b"new notes", "case.txt": b"new case",
           "was-file/x": b"x", "was-dir": b"now a file",
           "System Volume Information/WPSettings.dat": b"new settings"}

    image = make_volume(scratch / "disk.img", kind, 32 * MIB)
    write_behind_padding(image, old, 4 * MIB)
    madrescue("snapshot", image, "-o", scratch / "s.mad", "--keep-small")
    was = read_at(image, 0, 32 * MIB)
    format_volume(image, kind)
    write_behind_padding(image, new, 0)
    # The new files must not have taken the old ones' clusters, or there is no clash to see.
    for entry in madrescue("list", scratch / "s.mad", "--json", "--extents").json_lines:
        for extent in entry.get("extents", []):
            start, length = extent["offset"], extent["length"]
            assert read_at(image, start, length) == was[start:start + length], entry["path"]

    restore = ["restore", scratch / "s.mad", image, "--in-place", "--yes", "--json"]
    assert madrescue(*restore).json["counts"]["present"] == 1
    expected = {**new, "Notes (restored 2).txt": b"old notes", "Notes (restored).txt": b"taken",
                "Case (restored).TXT" if kind == "ntfs" else "Case.TXT": b"old case",
                "was-file (restored)": b"a file", "was-dir (restored)/inner": b"inner",
                "System Volume Information/WPSettings (restored).dat": b"old settings"}
    found = {path: entry for path, entry in read_tree(image).items() if entry["type"] == "file"}
    assert_same_tree(found, {path: content(data) for path, data in expected.items()})
    assert_clean(image)
    restored = digest(image)
    assert madrescue(*restore).json["counts"]["present"] == len(old)
    assert digest(image) == restored


@pytest.mark.parametrize("old, new", [("ntfs", None), ("ext4", None), ("ntfs", "ntfs"),
                                      ("ntfs", "ext4"), ("ext4", "ext4")])
def test_one_folder_now_leaves_the_others_for_later(scene_of, scratch, old, new):
    scene = scene_of(old, scratch)
    folders = sorted({path.split("/")[0] for path in scene.files if "/" in path})
    if new:
        format_volume(scene.image, new)
    else:
        with mounted(scene.image) as root:
            for folder in folders:
                shutil.rmtree(root / folder)
    counts = scene.run("verify", "--json", expect=(0, 3)).json["counts"]
    whole = counts["intact"] + counts["present"]
    assert len(folders) > 1 and (new or whole == len(scene.files))

    scene.in_place("--include", folders[0])
    first = read_tree(scene.image)
    assert folders[0] in first and len(first) < whole
    scene.in_place()
    found = read_tree(scene.image)
    assert_clean(scene.image)
    assert sum(entry["type"] == "file" for entry in found.values()) == whole
    assert_same_tree(found, {path: scene.tree[path] for path in found})


def test_a_rebuild_saves_unselected_files_from_its_own_tables(scratch):
    was, now = (6 * MIB, 32 * MIB), (1 * MIB, 62 * MIB)
    image = make_disk(scratch / "disk.img", 64 * MIB, [was])
    format_volume(image, "ntfs", *was)
    scene = stage_scene(scratch, image, *was, files=440, min_size=60_000, max_size=61_000)
    make_disk(image, None, [now])
    for sector in (was[0], sum(was) - 512):
        write_at(image, sector, bytes(512))
    chosen = sorted(scene.files)[0]
    report = scene.in_place("--rebuild", "--include", "/" + chosen, expect=0).json
    assert any("not asked for" in note["note"] for note in report["notes"])
    assert 1 < report["counts"]["intact"] < len(scene.files)
    scene.in_place(expect=0)
    assert_same_tree(read_tree(image, now[0]), scene.tree)


@pytest.mark.parametrize("kind", KINDS)
def test_a_volume_inside_a_new_partition_is_carried_from_where_it_lies(scratch, kind):
    was, now = (6 * MIB, 32 * MIB), (1 * MIB, 62 * MIB)
    image = make_disk(scratch / "disk.img", 64 * MIB, [was])
    format_volume(image, kind, *was)
    scene = stage_scene(scratch, image, *was)
    with mounted(image, *was) as root:
        fill_tree(root, seed=7, files=25)
        live = manifest(root)
    make_disk(image, None, [now])
    assert_refused(scene, because="no partition of", naming=["madrescue table", "--to"])
    scene.in_place("--rebuild", expect=0)
    assert_clean(image, now[0])
    assert_same_tree(read_tree(image, now[0]), live)


@pytest.mark.parametrize("kind", KINDS)
def test_a_deleted_link_is_linked_again(scratch, kind):
    scene = make_scene(scratch, kind, 32 * MIB, files=5, links=True)
    link = next(path for path in scene.files if "hard-link" in path)
    with mounted(scene.image) as root:
        (root / link).unlink()
    scene.in_place(expect=0)
    assert_clean(scene.image)
    assert read_tree(scene.image, metadata=True)[link]["links"] == 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("foreign", ["exfat", "fat32"])
def test_a_foreign_format_needs_a_rebuild(scene_of, scratch, kind, foreign):
    scene = scene_of(kind, scratch)
    format_volume(scene.image, foreign)
    cause = {"exfat": "holds exFAT", "fat32": "holds FAT"}[foreign]
    assert_refused(scene, because=cause, naming=["--rebuild", "--to"])
    scene.restore_and_judge("--rebuild")


@pytest.mark.parametrize("kind", ["ntfs", "ext4", "ext2"])
def test_the_first_megabytes_are_overwritten(scene_of, scratch, kind):
    scene = scene_of(kind, scratch)
    write_at(scene.image, 0, random.Random(3).randbytes(3 * MIB))
    assert_refused(scene, because="no file system", naming=["--rebuild", "--to"])
    scene.restore_and_judge("--rebuild")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [[], ["--rebuild"]], ids=["in-place", "rebuild"])
def test_the_old_identity_and_boot_code_come_back(scratch, kind, options):
    image = make_volume(scratch / "disk.img", kind, 32 * MIB, label="Old label")
    write_at(image, 200, b"old boot code")
    if kind == "ntfs":
        write_at(image, 32 * MIB - 512 + 200, b"old boot code")
    scene = stage_scene(scratch, image, files=10)
    was = identity(image)
    format_volume(image, kind, label="New")
    scene.in_place(*options, expect=0)
    assert identity(image) == was and read_at(image, 200, 13) == b"old boot code"
    assert_clean(image)


def test_a_used_file_system_keeps_its_identity(scene_of, scratch):
    scene = scene_of("ext4", scratch)
    format_volume(scene.image, "ext4", label="New")
    with mounted(scene.image) as root:
        (root / "mine").touch()
    now = identity(scene.image)
    scene.in_place()
    assert identity(scene.image) == now


@pytest.mark.parametrize("table", ["dos", "gpt"])
def test_files_are_copied_out_with_no_partition_table(scratch, table):
    place = (3 * MIB, 32 * MIB)
    image = make_disk(scratch / "disk.img", 40 * MIB, [place], table)
    format_volume(image, "ntfs", *place)
    scene = stage_scene(scratch, image, *place)
    for start in (0, 39 * MIB):
        write_at(image, start, bytes(MIB))
    scene.run("restore", "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), scene.tree)
    assert_refused(scene, because="no partition of", naming=["madrescue table", "--to"])


@pytest.mark.parametrize("hashes", ["full", "none"])
def test_trimmed_data_is_called_that_and_no_zeros_come_back(scratch, hashes):
    scene = make_scene(scratch, "ext4", 32 * MIB, min_size=1, snapshot_options=["--hash", hashes])
    tool("mke2fs", "-q", "-F", "-t", "ext4", "-E", "discard", scene.image)
    assert "trimmed" in scene.run("verify", expect=3).stdout
    scene.run("restore", "--to", scratch / "out", expect=3)
    assert scene.in_place(expect=3).json["erased"]
    for tree in (manifest(scratch / "out"), read_tree(scene.image)):
        assert [path for path in tree if tree[path]["type"] == "file"] == []


def test_a_partly_overwritten_file_is_damaged_with_its_range(scratch):
    scene = make_scene(scratch, "ntfs", files=4, min_size=3 * MIB, max_size=3 * MIB)
    format_volume(scene.image, "ntfs")
    path, entry = next(iter(scene.listing().items()))
    extent = next(extent for extent in entry["extents"] if extent["length"] > MIB)
    write_at(scene.image, extent["offset"] + MIB, b"someone else's")
    problem, = scene.restore_and_judge()["problems"]
    assert (problem["path"], problem["state"]) == (path, "damaged")
    hit, = problem["ranges"]
    assert hit["offset"] == extent["logical"] + MIB and hit["length"] <= MIB


def test_a_quick_check_falls_back_when_its_sample_shows_damage(scene_of, scratch):
    scene = scene_of("ext4", scratch)
    format_volume(scene.image, "ext4")
    for number, entry in enumerate(scene.listing().values()):
        if number % 4 == 0 and entry["extents"]:
            write_at(scene.image, entry["extents"][0]["offset"], b"\0overwritten")
    assert scene.restore_and_judge("--check", "quick")["counts"]["unchecked"] == 0


@pytest.mark.parametrize("hashes, check", [("full", "quick"), ("none", "full")])
@pytest.mark.parametrize("kind, options", [
    ("ext2", []), ("ext4", []), ("ext4", ["-O", "bigalloc", "-C", 16384])],
    ids=["ext2", "ext4", "bigalloc"])
def test_what_mke2fs_clears_at_the_end_is_noticed(scratch, kind, options, hashes, check):
    # Unlike the kernel, debugfs keeps no blocks in reserve, so the last ones are sure to be used.
    image = make_volume(scratch / "disk.img", kind, 96 * MIB, options=options)
    (scratch / "content").write_bytes(os.urandom(200 * KIB))
    debugfs(image, *(f'write "{scratch}/content" {number}' for number in range(500)), write=True)
    tool("e2fsck", "-fy", image, expect=(0, 1))
    scene = stage_scene(scratch, image, snapshot_options=["--hash", hashes], files=0, directories=0)
    format_volume(image, kind, options=options)
    hit = scene.files - scene.survivors()[0]
    report = scene.run("verify", "--json", "--check", check, expect=3).json
    assert hit and {problem["path"] for problem in report["problems"]} == hit


def test_a_lost_stream_does_not_cost_its_file(scratch):
    image = make_volume(scratch / "disk.img", "ntfs", 16 * MIB)
    data = os.urandom(50_000)
    with mounted(image, options=["streams_interface=windows"]) as root:
        (root / "download.zip").write_bytes(data)
        (root / "download.zip:Zone.Identifier").write_bytes(b"[ZoneTransfer]")
    madrescue("snapshot", image, "-o", scratch / "s.mad")
    entry, = madrescue("list", scratch / "s.mad", "--json", "--extents").json_lines
    format_volume(image, "ntfs")
    write_at(image, entry["streams"][0]["extents"][0]["offset"], bytes(KIB))
    for way in (["--to", scratch / "out"], ["--in-place", "--yes"]):
        report = madrescue("restore", scratch / "s.mad", image, *way, "--json", expect=3).json
        problem, = report["problems"]
        assert problem["path"] == "download.zip:Zone.Identifier"
    assert read_tree(image) == manifest(scratch / "out") == {"download.zip": content(data)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("percent", [pytest.param(step, marks=[] if step in (20, 100) else campaign)
                                     for step in range(0, 101, 5)])
def test_the_files_recovered_are_exactly_those_not_hit(scratch, kind, percent):
    scene = make_scene(scratch, kind, 32 * MIB, files=200)
    rng = random.Random(percent)
    piece = 64 * KIB
    pieces = range(0, 32 * MIB, piece)
    for start in rng.sample(pieces, len(pieces) * percent // 100):
        write_at(scene.image, start, rng.randbytes(piece))
    report = scene.run("restore", "--to", scratch / "out", "--json", expect=(0, 3))
    scene.assert_recovered(report, manifest(scratch / "out"), scene.survivors())
    write_at(scene.image, 0, bytes(2 * KIB))
    scene.restore_and_judge("--rebuild", "--discard-current")


def test_a_rebuild_keeps_a_hit_file_but_not_under_its_name(scratch):
    scene = make_scene(scratch, "ext4", 32 * MIB, files=6, directories=0, min_size=20_000)
    (hit, entry), (other, _), *_ = scene.listing().items()
    write_at(scene.image, entry["extents"][0]["offset"], b"overwritten")
    with mounted(scene.image, read_only=True) as root:
        left = (root / hit).read_bytes()
    tool("debugfs", "-w", "-R", f'sif "/{other}" links_count 7', scene.image)
    scene.restore_and_judge("--rebuild", extra={f"(damaged) {hit}": content(left)})


def test_a_dirty_ntfs_volume_is_read_but_only_rebuilt(scene_of, scratch):
    scene = scene_of("ntfs", scratch)
    format_volume(scene.image, "ntfs")
    tool("ntfsfix", scene.image)
    assert_refused(scene, because="is dirty", naming=["--rebuild", "--to"])
    scene.run("restore", "--to", scratch / "out")
    scene.restore_and_judge("--rebuild")


def test_a_hibernated_volume_is_read_but_never_written(scratch):
    scene = make_scene(scratch, "ntfs", 32 * MIB, files=10)
    with mounted(scene.image) as root:
        (root / "hiberfil.sys").write_bytes(b"HIBR" + bytes(8 * KIB))
    before = digest(scene.image)
    for options in ([], ["--rebuild"]):
        assert "hibernated" in scene.in_place(*options, expect=1).stderr
    assert "hibernated" in madrescue("snapshot", scene.image, "-o", scratch / "h.mad").stderr
    scene.run("restore", "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out"), scene.tree)
    assert digest(scene.image) == before


def test_an_unreplayed_journal_is_replayed_off_the_disk(scene_of, scratch):
    scene = scene_of("ext4", scratch)
    format_volume(scene.image, "ext4")
    crashed = scratch / "crashed.img"
    with mounted(scene.image) as root:
        with open(root / "only-in-the-journal", "wb") as file:
            file.write(b"fresh" * 1000)
            file.flush()
            os.fsync(file.fileno())
        tool("cp", "--sparse=always", scene.image, crashed)
    crashed.replace(scene.image)
    before = digest(scene.image)
    assert_refused(scene, because="has not been replayed", naming=["--rebuild", "--to"])
    madrescue("snapshot", scene.image, "-o", scratch / "now.mad")
    assert "only-in-the-journal" in madrescue("list", scratch / "now.mad").stdout
    assert digest(scene.image) == before
    scene.restore_and_judge("--rebuild", extra={"only-in-the-journal": content(b"fresh" * 1000)})


@pytest.mark.parametrize("options", [[], ["--discard-current"]], ids=["carried", "discarded"])
def test_data_that_is_only_in_the_journal_comes_back(scratch, options):
    image = make_volume(scratch / "disk.img", "ext4", 32 * MIB)
    crashed, data = scratch / "crashed.img", os.urandom(30_000)
    with mounted(image, options=["data=journal"]) as root, open(root / "fresh", "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        tool("cp", "--sparse=always", image, crashed)
    madrescue("snapshot", crashed, "-o", scratch / "s.mad")
    for entry in madrescue("list", scratch / "s.mad", "--json", "--extents").json_lines:
        for extent in entry.get("extents", []):
            write_at(crashed, extent["offset"], bytes(extent["length"]))
    madrescue("restore", scratch / "s.mad", crashed, "--to", scratch / "out")
    madrescue("restore", scratch / "s.mad", crashed, "--in-place", "--rebuild", "--yes", *options)
    assert_clean(crashed)
    assert read_tree(crashed) == manifest(scratch / "out") == {"fresh": content(data)}


def test_control_characters_are_escaped_and_valid_in_json(scratch):
    image = make_volume(scratch / "disk.img", "ext4", 16 * MIB)
    with mounted(image) as root:
        open(os.fsencode(root) + b"/a\x1b[2J\nb\xff", "wb").close()
    madrescue("snapshot", image, "-o", scratch / "s.mad")
    assert "a\\x1b[2J\\x0ab\\xff" in madrescue("list", scratch / "s.mad").stdout
    paths = [entry["path"] for entry in madrescue("list", scratch / "s.mad", "--json").json_lines]
    assert "a\x1b[2J\nb\\xff" in paths
