# SPDX-License-Identifier: GPL-3.0-or-later
"""resume and undo as a user meets them, and all that they and a commit refuse."""

import contextlib
import functools
import os
import random
import shutil
import stat

import pytest

from support import (KIB, MIB, ROOT, blank_image, copy_image, loop_device, madrescue, mounted, tool,
                     write_at)
from support.faults import after_power_cut
from support.runs import record_run


@pytest.fixture(scope="module")
def runs(module_scratch):
    return functools.cache(lambda name: record_run(name, module_scratch))


@pytest.fixture
def run(runs):
    runs("ext4").finish()
    return runs("ext4")


def cut_before_live_blocks(run):
    point = next(index for index, event in enumerate(run.events)
                 if event.kind == "flush" and event.path == run.disk)
    run.lay_out(after_power_cut({run.disk: run.before}, run.events[:point]))


def refusal(run, *arguments):
    """The message of a command that must fail and leave the disk alone."""
    before = run.disk.read_bytes()
    message = madrescue(*arguments, expect=1).stderr
    assert run.holds(before)
    return " ".join(message.split())


def test_undo_and_resume_can_be_repeated(run):
    written = []
    for verb, expected in [("undo", run.before), ("undo", run.before), ("resume", run.after),
                           ("resume", run.after)]:
        result = madrescue(verb, run.journal, run.disk, "--yes", "--json").json
        assert run.holds(expected) and result["journal"] == str(run.journal)
        written.append(result["bytes_written"])
    differing = sum(run.before[at:at + 4096] != run.after[at:at + 4096]
                    for at in range(0, len(run.before), 4096))
    assert written == [differing * 4096, 0, differing * 4096, 0]


def test_a_journal_is_private_and_smaller_than_its_blocks(run):
    run.reset()
    shutil.rmtree(run.journals)
    madrescue(*run.command)
    [journal] = run.journals.iterdir()
    assert stat.S_IMODE(journal.stat().st_mode) == 0o600
    changed = madrescue("undo", journal, run.disk, "--dry-run", "--json").json["bytes_pending"]
    assert journal.stat().st_size < changed / 2


def test_nothing_is_written_in_a_dry_run_or_without_a_terminal(run):
    result, events = run.watch("undo", run.journal, run.disk, "--dry-run")
    assert "Nothing was written" in result.stdout and not events
    message = refusal(run, "undo", run.journal, run.disk)
    assert "no terminal" in message and "--yes" in message


@pytest.mark.parametrize("name", ["ntfs", "ext4"])
@pytest.mark.parametrize("state", ["cut", "done"])
def test_a_journal_is_stale_once_the_volume_has_been_used(runs, name, state):
    run = runs(name)
    cut_before_live_blocks(run) if state == "cut" else run.finish()
    with mounted(run.disk) as root:
        (root / "written since").write_bytes(b"new work" * 1000)
    for verb in ("resume", "undo"):
        assert "has been used" in refusal(run, verb, run.journals, run.disk, "--yes")


def test_a_change_outside_the_journalled_blocks_is_noticed(runs):
    run = runs("ntfs")
    run.finish()
    # The log of NTFS, which Windows writes to before anything else and a restore never does.
    blocks = tool("istat", run.disk, "2").stdout.split("init_size:")[-1].split()
    at = int(blocks[1]) * 4096
    assert run.before[at:at + 4096] == run.after[at:at + 4096]
    write_at(run.disk, at, b"RSTR")
    assert "has been used" in refusal(run, "undo", run.journal, run.disk, "--yes")


def test_an_unfinished_journal_stops_a_new_run_until_it_is_stale(run):
    cut_before_live_blocks(run)
    assert f"madrescue resume {run.journal}" in refusal(run, *run.command)
    with mounted(run.disk) as root:
        (root / "written since").touch()
    assert "Passing over an unfinished journal" in madrescue(*run.command).stderr


def test_runs_are_undone_newest_first(run):
    run.reset()
    first_name = next(path for path, entry in run.files.items() if entry["type"] == "file")
    madrescue(*run.command, "--include", first_name)
    [first] = run.journals.iterdir()
    between = run.disk.read_bytes()
    madrescue(*run.command)
    assert "undo them first" in refusal(run, "undo", first, run.disk, "--yes")
    madrescue("undo", run.journals, run.disk, "--yes")
    assert run.holds(between)
    madrescue("undo", first, run.disk, "--yes")
    assert run.holds(run.before)


def test_a_journal_serves_a_copy_of_its_disk_and_no_other(run, runs, scratch):
    copy = copy_image(run.disk, scratch / "copy.img")
    assert "a copy of it" in madrescue("undo", run.journals, copy, "--yes").stderr
    undone = copy.read_bytes() == run.before
    assert undone
    other = runs("ntfs")
    assert "another disk" in refusal(other, "undo", run.journal, other.disk, "--yes")
    small = blank_image(scratch / "small.img", MIB)
    assert "another disk" in madrescue("resume", run.journal, small, "--yes", expect=1).stderr
    assert "no journal" in madrescue("resume", run.journals, small, "--yes", expect=1).stderr


@pytest.mark.parametrize("damage, words", [
    (lambda data: b"", "not a madrescue journal"),
    (lambda data: data[:-1], "cut short"),
    (lambda data: data[:8] + b"\x02" + data[9:], "version 2"),
    (lambda data: data[:50] + b"\xff" + data[51:], "damaged in its header"),
    (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged at byte"),
])
def test_a_damaged_journal_is_refused_before_any_write(run, damage, words):
    run.journal.write_bytes(damage(run.journal_bytes))
    assert words in refusal(run, "undo", run.journal, run.disk, "--yes")


@contextlib.contextmanager
def small_file_system(scratch, *, read_only=False):
    image = blank_image(scratch / "journals.img", MIB)
    tool("mke2fs", "-q", "-F", "-m", "0", image)
    with mounted(image, read_only=read_only) as root:
        yield root


def fill_up(root, leaving):
    with open(root / "filler", "wb", buffering=0) as filler, contextlib.suppress(OSError):
        while True:
            filler.write(bytes(KIB))
    os.truncate(root / "filler", (root / "filler").stat().st_size - leaving)
    tool("sync", "--file-system", root)


@pytest.mark.parametrize("leaving, words", [(0, "cannot write in the journal directory"),
                                            (20 * KIB, "cannot write the journal")])
def test_a_full_journal_directory(runs, scratch, leaving, words):
    run = runs("ntfs-to-ext4")
    run.reset()
    with small_file_system(scratch) as root:
        fill_up(root, leaving)
        message = refusal(run, *run.command, "--journal", root)
        assert words in message and "No space left" in message and "--journal" in message
        assert sorted(os.listdir(root)) == ["filler", "lost+found"]


def test_a_read_only_journal_directory(run, scratch):
    run.reset()
    with small_file_system(scratch, read_only=True) as root:
        message = refusal(run, *run.command, "--journal", root)
        assert "Read-only file system" in message and "--journal" in message


def test_a_journal_on_a_read_only_medium_still_undoes(run, scratch):
    image = blank_image(scratch / "stick.img", MIB)
    tool("mke2fs", "-q", "-F", "-d", run.journals, image)
    with mounted(image, read_only=True) as root:
        assert "will not show this run" in madrescue("undo", root, run.disk, "--yes").stderr
    assert run.holds(run.before)


def test_a_journal_follows_an_image_to_a_loop_device(run):
    with loop_device(run.disk) as device:
        assert "a copy of it" not in madrescue("undo", run.journals, device, "--yes").stderr
    assert run.holds(run.before)


def fixture_disk(changed):
    """The fixture's disk. Its volume starts at 1 KiB, with a witness block and then a live one."""
    disk = bytearray(random.Random(1).randbytes(8 * KIB) + b"0123456789abcdef" * 1024 + bytes(8704))
    if changed:
        disk[1024 + 4096:1024 + 4096 + 9] = b"live edit"
        disk[1024 + 12288:1024 + 16384] = bytes(4096)
        disk[-4:] = b"tail"
    return bytes(disk)


def test_a_version_1_journal_is_still_read(scratch):
    journal = shutil.copy(ROOT / "tests/fixtures/journal-v1.journal", scratch)
    disk = scratch / "disk.img"
    disk.write_bytes(fixture_disk(changed=False))
    madrescue("resume", journal, disk, "--yes")
    assert disk.read_bytes() == fixture_disk(changed=True)
    madrescue("undo", journal, disk, "--yes")
    assert disk.read_bytes() == fixture_disk(changed=False)
    write_at(disk, 1024, b"the witness")
    assert "does not match" in madrescue("resume", journal, disk, "--yes", expect=1).stderr
