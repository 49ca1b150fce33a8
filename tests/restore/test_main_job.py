# SPDX-License-Identifier: GPL-3.0-or-later
"""A volume is snapshotted and formatted, and its files come back both ways."""

import json
import os
import pty
import stat
import subprocess

import pytest

from support import (BUILD, MIB, ROOT, assert_clean, assert_same_tree, digest, format_volume,
                     loop_device, madrescue, make_disk, make_volume, manifest, mounted, tool)
from support.scenes import make_scene, read_tree, stage_scene


@pytest.fixture(scope="module")
def small(module_scratch):
    return make_scene(module_scratch, "ext4", 32 * MIB, files=30, max_size=100_000)


@pytest.fixture
def formatted(small, scratch):
    scene = small.copy(scratch)
    format_volume(scene.image, "ext4")
    return scene


@pytest.mark.parametrize("kind", ["ntfs", "ext4", "ext2"])
def test_every_file_comes_back_both_ways(scratch, kind):
    scene = make_scene(scratch, kind, 256 * MIB, files=2000, directories=40, links=True)
    was = read_tree(scene.image, metadata=True)
    format_volume(scene.image, kind)
    formatted = digest(scene.image)
    whole = {"intact": len(scene.files), "unchecked": 0, "present": 0, "damaged": 0, "lost": 0}

    assert scene.run("verify", "--json").json["counts"] == whole
    assert scene.run("restore", "--to", scratch / "out", "--json").json["counts"] == whole
    assert_same_tree(manifest(scratch / "out"), scene.tree)
    assert scene.in_place("--dry-run").json["counts"] == whole
    assert digest(scene.image) == formatted

    report = scene.in_place(expect=0).json
    assert report["counts"] == whole and report["problems"] == []
    assert report["bytes_moved"] == 0 and report["bytes_adopted"] > 30 * MIB
    assert_clean(scene.image)
    assert_same_tree(read_tree(scene.image, metadata=True), was)

    restored = digest(scene.image)
    assert scene.in_place(expect=0).json["counts"]["present"] == len(scene.files)
    assert scene.run("verify", "--json").json["counts"]["present"] == len(scene.files)
    assert digest(scene.image) == restored
    scene.undo()
    assert digest(scene.image) == formatted


@pytest.mark.parametrize("table, kind", [("dos", "ntfs"), ("gpt", "ext3")])
def test_the_volume_is_found_among_partitions(scratch, table, kind):
    first, ours = (1 * MIB, 16 * MIB), (20 * MIB, 32 * MIB)
    layout = [first, (18 * MIB, 40 * MIB, "5"), ours] if table == "dos" else [first, ours]
    image = make_disk(scratch / "disk.img", 64 * MIB, layout, table)
    format_volume(image, "ext4", *first)
    format_volume(image, kind, *ours)
    scene = stage_scene(scratch, image, *ours, max_size=200_000)

    refusal = madrescue("snapshot", image, "-o", scratch / "which.mad", expect=1)
    assert "several volumes" in refusal.stderr and "--partition" in refusal.stderr
    number = 5 if table == "dos" else 2
    taken = madrescue("snapshot", image, "--partition", number, "-o", scene.snapshot, "--json").json
    assert taken["volume"]["offset_bytes"] == ours[0]
    format_volume(image, kind, *ours)
    assert scene.restore_and_judge()["bytes_moved"] == 0


def test_a_block_device_is_restored_like_an_image(formatted):
    with loop_device(formatted.image) as device:
        madrescue("restore", formatted.snapshot, device, "--in-place", "--yes", "--journal",
                  formatted.image.parent)
    assert_same_tree(read_tree(formatted.image), formatted.tree)


def test_image_files_need_no_root(formatted, scratch):
    if os.geteuid() != 0:
        pytest.skip("changing user needs root")
    tool("cp", BUILD / "madrescue", formatted.snapshot, scratch)
    tool("chown", "-R", "65534:65534", scratch)
    tool("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", scratch / "madrescue",
         "restore", scratch / formatted.snapshot.name, formatted.image, "--in-place", "--yes",
         env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert_same_tree(read_tree(formatted.image), formatted.tree)


def test_a_quick_check_leaves_what_it_did_not_read_unchecked(scratch):
    scene = make_scene(scratch, "ext4", files=600, min_size=20_000, max_size=60_000)
    format_volume(scene.image, "ext4")
    report = scene.in_place("--check", "quick", expect=0).json
    assert report["counts"]["unchecked"] > 300 and report["counts"]["intact"] > 0
    assert report["bytes_checked"] < report["bytes_adopted"] / 2
    assert_same_tree(read_tree(scene.image), scene.tree)


@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_without_hashes_nothing_is_called_intact(scratch, kind):
    scene = make_scene(scratch, kind, snapshot_options=["--hash", "none"])
    format_volume(scene.image, kind)
    counts = scene.restore_and_judge()["counts"]
    assert counts["intact"] == 0 and counts["unchecked"] == len(scene.files)


@pytest.mark.parametrize("kind, options", [("ntfs", []), ("ext4", ["-O", "inline_data"])])
def test_a_snapshot_is_private_and_holds_data_only_when_asked(scratch, kind, options):
    secret = os.urandom(48)
    image = make_volume(scratch / "disk.img", kind, 16 * MIB, options=options)
    with mounted(image) as root:
        (root / "secret").write_bytes(secret)
    plain = madrescue("snapshot", image, "-o", scratch / "plain.mad")
    madrescue("snapshot", image, "-o", scratch / "kept.mad", "--keep-small")
    assert "1 small file" in plain.stdout and "--keep-small" in plain.stdout
    assert stat.S_IMODE(os.stat(scratch / "plain.mad").st_mode) == 0o600

    def unpacked(snapshot):
        data = b""
        for frame in snapshot.read_bytes().split(b"MRFR")[1:]:
            data += subprocess.run(["zstd", "-dc"], input=frame[32:], capture_output=True).stdout
        assert b"secret" in data
        return data

    assert secret not in unpacked(scratch / "plain.mad")
    assert secret in unpacked(scratch / "kept.mad")


def test_patterns_choose_what_is_protected_and_restored(small, formatted, scratch):
    texts = {path for path in small.files if path.endswith(".txt")}
    madrescue("snapshot", small.original, "-o", scratch / "some.mad", "--exclude", "*.txt")
    listed = madrescue("list", scratch / "some.mad", "--json").json_lines
    assert {entry["path"] for entry in listed if entry["type"] == "file"} == small.files - texts

    assert formatted.in_place("--include", "*.txt").json["counts"]["intact"] == len(texts) > 0
    found = read_tree(formatted.image)
    assert {path for path in found if found[path]["type"] == "file"} == texts


def test_a_report_is_saved_as_text_and_json(formatted, scratch):
    printed = formatted.in_place("--report", scratch / "report").json
    assert json.loads((scratch / "report.json").read_text()) == printed
    text = (scratch / "report.txt").read_text()
    assert str(formatted.image) in text and printed["journal"] in text


def on_a_terminal(arguments, typed):
    ours, theirs = pty.openpty()
    os.write(ours, typed)
    try:
        return subprocess.run([BUILD / "madrescue", *arguments], stdin=theirs, capture_output=True,
                              text=True, timeout=120)
    finally:
        os.close(ours)
        os.close(theirs)


def test_it_asks_before_writing(formatted, scratch):
    arguments = ["restore", formatted.snapshot, formatted.image, "--in-place", "--journal", scratch]
    before = digest(formatted.image)
    refusal = madrescue(*arguments, expect=1).stderr
    assert "no terminal" in refusal and "--yes" in refusal
    declined = on_a_terminal(arguments, b"\n")
    assert declined.returncode == 1 and "30 files come back" in declined.stderr
    assert digest(formatted.image) == before
    assert on_a_terminal(arguments, b"y\n").returncode == 0
    assert_same_tree(read_tree(formatted.image), formatted.tree)


def test_a_mounted_volume_is_refused(formatted):
    before = digest(formatted.image)
    with mounted(formatted.image, read_only=True) as root:
        assert f"mounted at {root}" in formatted.in_place(expect=1).stderr
    assert digest(formatted.image) == before


@pytest.mark.parametrize("hashes", ["full", "none"])
def test_a_snapshot_of_another_disk_is_refused(formatted, scratch, hashes):
    other = make_scene(scratch, "ext4", 32 * MIB, seed=9, snapshot_options=["--hash", hashes])
    formatted.snapshot = other.snapshot
    before = digest(formatted.image)
    assert "another disk" in formatted.in_place(expect=1).stderr
    assert "another disk" in formatted.run("restore", "--to", scratch / "out", expect=1).stderr
    assert digest(formatted.image) == before


@pytest.mark.parametrize("hashes", ["full", "none"])
def test_blank_files_do_not_make_a_snapshot_fit_any_disk(formatted, scratch, hashes):
    image = make_volume(scratch / "other.img", "ext4", 32 * MIB)
    with mounted(image) as root:
        (root / "data").write_bytes(os.urandom(9000))
        for name in "ab":
            (root / name).write_bytes(bytes(5000))
    madrescue("snapshot", image, "--hash", hashes, "-o", scratch / "other.mad")
    formatted.snapshot = scratch / "other.mad"
    assert "another disk" in formatted.in_place(expect=1).stderr


@pytest.mark.parametrize("kept", [0, 5, 40, -1])
def test_a_truncated_snapshot_is_refused(formatted, scratch, kept):
    cut = scratch / "cut.mad"
    cut.write_bytes(formatted.snapshot.read_bytes()[:kept])
    formatted.snapshot = cut
    before = digest(formatted.image)
    message = formatted.in_place(expect=1).json["error"]
    assert {0: "empty", 5: "not a snapshot"}.get(kept, "truncated") in message
    assert digest(formatted.image) == before


def test_a_snapshot_never_replaces_its_own_volume(formatted, scratch):
    disguised = formatted.image.rename(scratch / "disk.mad")
    before = digest(disguised)
    assert "on the volume" in madrescue("snapshot", disguised, "-o", disguised, expect=1).stderr
    assert digest(disguised) == before


@pytest.mark.parametrize("arguments", [
    [], ["rescue"], ["list"], ["list", "a", "b"], ["list", "a", "--ext"], ["snapshot", "a"],
    ["snapshot", "a", "-o"], ["snapshot", "a", "-o", "b", "--hash", "md5"], ["restore", "a", "b"],
    ["restore", "a", "b", "--in-place", "--to", "c"], ["restore", "a", "b", "--to=c", "--rebuild"],
    ["verify", "a", "b", "--offset", "1M"], ["verify", "a", "b", "--partition", "0"],
    ["verify", "a", "b", "--partition", "1", "--offset", "0"], ["list", "a", "--json=yes"],
    ["list", "a", "--at", "03/04/2027"],
])
def test_wrong_usage_exits_with_2(arguments):
    result = madrescue(*arguments, expect=2)
    assert result.stderr and not result.stdout


def test_every_command_has_help_and_is_in_the_manual():
    lines = madrescue("--help").stdout.splitlines()
    commands = [line.split()[0] for line in lines if line.startswith("  ")]

    page = (ROOT / "docs/madrescue.1").read_text().replace("\\-", "-")
    assert len(commands) >= 14
    for command in commands:
        words = madrescue(command, "--help").stdout.replace(",", " ").split()
        assert "--json" in words and f".SS {command}" in page
        options = {word.strip(":") for word in words if word.startswith("--")}
        assert {option for option in options if option not in page} == set()
