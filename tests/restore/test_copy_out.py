# SPDX-License-Identifier: GPL-3.0-or-later
"""Copy-out keeps its promises: whole files only, nothing replaced, nothing written elsewhere."""

import fcntl
import os
import re
import shutil
import signal
import stat

import pytest

from support import (BUILD, MIB, assert_same_tree, copy_image, digest, fill_tree, format_volume,
                     madrescue, make_volume, manifest, mounted, tool, write_at)
from support.copying import Source, counts, findings, new_source
from support.ext_views import debugfs
from support.faults import cut_off, with_bad_sectors

STAGING = ".madrescue-unfinished"
DAMAGED = "madrescue-damaged"
BIG = os.urandom(3 * MIB + 5)


@pytest.fixture(scope="module")
def built(module_scratch):
    with new_source(module_scratch, "ext4") as (source, root):
        fill_tree(root, links=True)
        (root / "docs/deep").mkdir(parents=True)
        (root / "docs/deep/big.bin").write_bytes(BIG)
        (root / "docs/note.txt").write_text("the old note")
        os.link(root / "docs/note.txt", root / "zz-note")
        os.chown(root / "docs", 1234, 1234)
        tree = manifest(root, metadata=True)
    return source, tree


@pytest.fixture
def tree(built):
    return built[1]


@pytest.fixture
def source(built, scratch):
    return Source(copy_image(built[0].image, scratch / "disk.img"), built[0].snapshot)


def file_count(tree):
    return sum(entry["type"] == "file" for entry in tree.values())


def cut_off_copy(source, out, **options):
    return cut_off("restore", source.snapshot, source.image, "--to", out, **options)


def named_so_far(out, tree):
    """What a run that was cut off has given a name to. All of it must be whole."""
    named = {path: entry for path, entry in manifest(out).items() if not path.startswith(STAGING)}
    assert all(entry.items() <= tree[path].items() for path, entry in named.items())
    return named


def assert_resumes(source, out, tree):
    named = file_count(named_so_far(out, tree))
    assert source.copy_to(out).json["counts"]["present"] == named
    assert_same_tree(manifest(out, metadata=True), tree)


def test_a_second_run_changes_nothing_and_the_disk_is_only_read(source, tree, scratch):
    out = scratch / "new" / "out"
    format_volume(source.image, "ext4")
    before = digest(source.image)
    assert counts(source.copy_to(out)) == {"intact": file_count(tree)}
    assert_same_tree(manifest(out, metadata=True), tree)
    changed = {path: os.lstat(out / path).st_ctime_ns for path in tree}

    assert counts(source.copy_to(out)) == {"present": file_count(tree)}
    assert_same_tree(manifest(out, metadata=True), tree)
    assert {path: os.lstat(out / path).st_ctime_ns for path in tree} == changed
    assert digest(source.image) == before


def test_what_is_at_the_destination_stays_as_it_is(source, tree, scratch):
    out = scratch / "out"
    (out / "docs").mkdir(parents=True, mode=0o711)
    (out / "docs/note.txt").write_text("the new note")
    (out / "docs/deep").write_text("a file where a directory was")
    (out / "zz-note").mkdir()
    there = manifest(out, metadata=True)

    assert "note (restored).txt" in findings(source.copy_to(out), "notes")["docs/note.txt"]
    after = manifest(out, metadata=True)
    assert_same_tree({path: after[path] for path in there}, there, ignore=["mtime_ns"])
    assert (out / "docs/note (restored).txt").read_text() == "the old note"
    assert (out / "docs/deep (restored)/big.bin").read_bytes() == BIG
    assert (out / "zz-note (restored)").read_text() == "the old note"
    assert counts(source.copy_to(out)) == {"present": file_count(tree)}
    assert_same_tree(manifest(out, metadata=True), after)


def test_symlinks_at_the_destination_are_never_followed(source, scratch):
    out, outside = scratch / "out", scratch / "outside"
    (outside / "0").mkdir(parents=True)
    (outside / "0" / "0").write_text("not ours")
    out.mkdir()
    (out / "docs").symlink_to(outside)
    (out / "zz-note").symlink_to(outside / "new")
    before = manifest(outside, metadata=True)

    (out / STAGING).symlink_to(outside)
    assert "in the way" in source.copy_to(out, expect=1).stderr
    (out / STAGING).unlink()
    (out / STAGING).mkdir()
    (out / STAGING / "0").symlink_to(outside / "0")
    assert "in the way" in source.copy_to(out, expect=1).stderr
    shutil.rmtree(out / STAGING)

    (out / DAMAGED).symlink_to(outside)
    write_at(source.image, source.extents("docs/deep/big.bin")[0]["offset"], b"overwritten")
    assert DAMAGED in source.copy_to(out, "--keep-damaged", expect=1).stderr
    assert (out / "docs (restored)/note.txt").read_text() == "the old note"
    assert (out / "zz-note (restored)").read_text() == "the old note"
    assert_same_tree(manifest(outside, metadata=True), before)


@pytest.mark.parametrize("call, nth, action, cause", [
    ("pwrite", 9, "kill", None),
    ("mkdirat", 22, "kill", None),
    ("renameat2", 1, "kill", None),
    ("renameat2", 40, "kill", None),
    ("linkat", 2, "kill", None),
    ("pwrite", 3, "interrupt", "cancel"),
    ("pwrite", 20, "enospc", "No space left"),
    ("renameat2", 30, "eio", "Input/output error"),
    ("syncfs", 1, "eio", "Input/output error"),
])
def test_a_run_that_is_cut_off_names_only_whole_files_and_resumes(source, tree, scratch, call, nth,
                                                                  action, cause):
    out = scratch / "out"
    # A second thread could copy all that is left before the first has looked for the interrupt.
    result = cut_off_copy(source, out, call=call, nth=nth, action=action,
                          one_thread=action == "interrupt", expect=1 if cause else -signal.SIGKILL)
    assert cause is None or cause in result.stderr
    named = named_so_far(out, tree)
    assert named.keys() < tree.keys()
    if action == "enospc":
        assert file_count(named) >= 10
    if call == "syncfs":
        assert not named
    assert_resumes(source, out, tree)


def test_an_interrupt_of_two_threads_is_a_success_only_if_all_is_there(source, tree, scratch):
    out = scratch / "out"
    result = cut_off_copy(source, out, call="pwrite", nth=3, action="interrupt", expect=(0, 1))
    if result.returncode == 0:
        assert_same_tree(manifest(out, metadata=True), tree)
    assert_resumes(source, out, tree)


def test_bytes_are_synced_before_their_names_and_names_before_the_end(source, scratch):
    tool("strace", "-f", "-qq", "-o", scratch / "log", "-e",
         "trace=pwrite64,syncfs,renameat2,linkat", BUILD / "madrescue", "restore", source.snapshot,
         source.image, "--to", scratch / "out",
         env={"ASAN_OPTIONS": "detect_leaks=0"})  # the leak check cannot run under ptrace
    log = (scratch / "log").read_text()
    letters = {"pwrite64": "w", "syncfs": "s", "renameat2": "n", "linkat": "n"}
    order = "".join(letters[call] for call in re.findall(r"^\d+ +(\w+)\(", log, re.MULTILINE))
    assert re.fullmatch("w+s+n+s", order), order


def test_a_name_restored_later_is_linked_to_the_earlier_one(source, scratch):
    out = scratch / "out"
    source.copy_to(out, "--include", "zz-note")
    assert os.listdir(out) == ["zz-note"]
    assert counts(source.copy_to(out, "--include", "*note*")) == {"intact": 1, "present": 1}
    assert os.path.samefile(out / "zz-note", out / "docs/note.txt")


def test_a_damaged_file_is_kept_apart_and_only_when_asked(source, tree, scratch):
    out = scratch / "out"
    write_at(source.image, source.extents("docs/deep/big.bin")[0]["offset"] + 7, b"overwritten")
    write_at(source.image, source.extents("docs/note.txt")[0]["offset"], b"a stranger's")
    result = source.copy_to(out, expect=3)
    assert counts(result) == {"intact": file_count(tree) - 3, "damaged": 1, "lost": 2}
    assert tree.keys() ^ manifest(out).keys() == findings(result, "problems").keys() == {
        "docs/deep/big.bin", "docs/note.txt", "zz-note"}

    for _ in range(2):
        source.copy_to(out, "--keep-damaged", expect=3)
        kept = manifest(out / DAMAGED, metadata=True)
        assert {path: entry["mode"] for path, entry in kept.items()} == {
            "docs": 0o700, "docs/deep": 0o700, "docs/deep/big.bin": 0o600}
    assert (out / DAMAGED).stat().st_mode & 0o777 == 0o700
    assert (out / DAMAGED / "docs/deep/big.bin").read_bytes() == BIG[:7] + b"overwritten" + BIG[18:]
    assert not (out / "docs/deep/big.bin").exists()


def bytes_in(directory):
    """Of each file once, however many names it has."""
    found = (path.lstat() for path in directory.rglob("*"))
    return sum({each.st_ino: each.st_size for each in found if stat.S_ISREG(each.st_mode)}.values())


@pytest.mark.parametrize("options", [[], ["--keep-damaged"]])
def test_the_bytes_copied_are_those_that_the_destination_gained(source, scratch, options):
    out = scratch / "out"
    write_at(source.image, source.extents("docs/deep/big.bin")[0]["offset"] + 7, b"overwritten")
    foreseen = source.copy_to(out, "--dry-run", *options, expect=3).json["bytes_copied"]
    assert source.copy_to(out, *options, expect=3).json["bytes_copied"] == bytes_in(out) == foreseen
    (out / "zz-note").unlink()
    assert source.copy_to(out, *options, expect=3).json["bytes_copied"] == 0
    assert (out / "zz-note").stat().st_nlink == 2


def test_a_signal_is_heard_among_empty_files(scratch):
    with new_source(scratch, "ext4") as (source, root):
        for number in range(200):
            (root / str(number)).symlink_to("nowhere")
    assert "cancel" in cut_off_copy(source, scratch / "out", call="symlinkat", nth=5,
                                    action="interrupt", expect=1).stderr
    assert sum(path.is_symlink() for path in (scratch / "out").rglob("*")) == 5


def test_a_signal_is_heard_while_a_file_at_the_destination_is_compared(source, scratch):
    out = scratch / "out"
    source.copy_to(out)
    faults = {**with_bad_sectors(out.resolve() / "docs/deep/big.bin", []),
              "FAULTS_CALL": "pread-disk", "FAULTS_ACTION": "interrupt",
              "FAULTS_LOG": str(scratch / "log")}
    assert "cancel" in madrescue("restore", source.snapshot, source.image, "--to", out,
                                 env=faults, expect=1).stderr
    assert len((scratch / "log").read_text().splitlines()) == 1
    assert not list(out.rglob("*restored*"))


def test_an_unreadable_sector_costs_a_kept_file_that_sector_only(source, scratch):
    bad = source.extents("docs/deep/big.bin")[0]["offset"] + 1024
    (scratch / "map").write_text(f"0x0 + 1\n0x0 {bad:#x} +\n{bad:#x} 0x200 -\n"
                                 f"{bad + 512:#x} {32 * MIB - bad - 512:#x} +\n")
    source.copy_to(scratch / "out", "--keep-damaged", "--mapfile", scratch / "map", expect=3)
    kept = scratch / "out" / DAMAGED / "docs/deep/big.bin"
    assert kept.read_bytes() == BIG[:1024] + bytes(512) + BIG[1536:]


def write_a_file_over(image, extents):
    """Makes sure that a present file has the first block of these extents."""
    block = extents[0]["offset"] // 4096
    if "not in use" in debugfs(image, f"testb {block}"):
        debugfs(image, "write /dev/null newcomer", f"bmap newcomer 0 {block}",
                "sif newcomer size 4096", write=True)
        write_at(image, block * 4096, os.urandom(4096))
        tool("e2fsck", "-fy", image, expect=1)  # for the bitmap and the counts


def test_without_hashes_files_are_unchecked_and_reused_ones_are_held_back(source, tree, scratch):
    source.snapshot = scratch / "bare.mad"
    madrescue("snapshot", source.image, "-o", source.snapshot, "--hash", "none")
    assert counts(source.copy_to(scratch / "all")) == {"unchecked": file_count(tree)}
    assert counts(source.copy_to(scratch / "all")) == {"present": file_count(tree)}

    format_volume(source.image, "ext4")
    with mounted(source.image) as root:
        fill_tree(root, seed=2, files=200, max_size=30000)
    write_a_file_over(source.image, source.extents("docs/deep/big.bin"))
    result = source.copy_to(scratch / "out", "--keep-damaged", expect=3)
    assert "docs/deep/big.bin" in findings(result, "problems")
    named = {path: entry for path, entry in manifest(scratch / "out").items()
             if not path.startswith(DAMAGED)}
    assert named.keys() == tree.keys() - findings(result, "problems").keys()
    assert all(entry.items() <= tree[path].items() for path, entry in named.items())


def test_a_dry_run_writes_nothing(source, tree, scratch):
    assert counts(source.copy_to(scratch / "out", "--dry-run")) == {"intact": file_count(tree)}
    assert not (scratch / "out").exists()


def test_a_destination_on_the_volume_itself_is_refused(source):
    with mounted(source.image) as root:
        assert "lies on the volume" in source.copy_to(root / "new/out", expect=1).stderr
        assert not (root / "new").exists()


@pytest.mark.parametrize("size, inodes, said", [(4 * MIB, 200, "is free"),
                                                (32 * MIB, 32, "more files")])
def test_a_destination_without_room_is_refused(source, scratch, size, inodes, said):
    with mounted(make_volume(scratch / "small.img", "ext2", size, options=["-N", inodes])) as root:
        complaint = source.copy_to(root / "out", expect=1).stderr
        assert "not enough space" in complaint and said in complaint
        assert not (root / "out").exists()
        source.copy_to(root / "out", "--include", "note.txt")


def test_unusable_destinations_are_refused(source, scratch):
    assert "Not a directory" in source.copy_to(source.image, expect=1).stderr
    with mounted(make_volume(scratch / "other.img", "ext2"), read_only=True) as root:
        assert "Read-only" in source.copy_to(root / "out", expect=1).stderr
    held = os.open(scratch, os.O_RDONLY)
    try:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert "another restore" in source.copy_to(scratch, expect=1).stderr
    finally:
        os.close(held)


def test_a_long_run_names_files_as_it_goes(scratch):
    with new_source(scratch, "ext4", cluster=1024, options=["-N", 9000]) as (source, root):
        fill_tree(root, files=8000, min_size=1, max_size=64)
        tree = manifest(root, metadata=True)
    out = scratch / "out"
    # Only the first thread gives names, and a second could leave it nothing to copy.
    cut_off_copy(source, out, call="syncfs", nth=2, action="kill", one_thread=True,
                 expect=-signal.SIGKILL)
    assert 4000 <= file_count(named_so_far(out, tree)) < 8000
    assert_resumes(source, out, tree)


def test_fragments_in_any_order_land_at_their_own_offsets(scratch):
    with new_source(scratch, "ext4") as (source, root):
        for name in ("first", "second"):
            with open(root / name, "wb") as file:
                for number in (9, 2, 5, 0, 7):
                    os.pwrite(file.fileno(), os.urandom(MIB + 9 if number == 2 else 5000),
                              number * MIB)
                    os.fsync(file.fileno())
        tree = manifest(root)
    assert len(source.extents("second")) >= 5
    for number, options in enumerate([[], ["--keep-damaged"]]):
        source.copy_to(scratch / str(number), *options)
        assert_same_tree(manifest(scratch / str(number)), tree)
