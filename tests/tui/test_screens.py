# SPDX-License-Identifier: GPL-3.0-or-later
"""The TUI on image files, driven by keys, with the outcome judged from outside."""

import json
import os
import select
import shutil
import subprocess
import time
from types import SimpleNamespace

import pytest

from support import (BUILD, MIB, assert_clean, assert_same_tree, copy_image, digest, format_volume,
                     madrescue, make_volume, manifest, mounted, read_at, run_built, tool, write_at)
from support.scenes import make_family_disk
from support.screens import tui

START, SIZE = MIB, 62 * MIB
FILES = ["Documents/letter.txt", "Documents/Taxes/2025.pdf", "Documents/Taxes/2026.pdf",
         "Photos/Été.JPG", "Photos/beach.jpg", "Photos/odd\x1b[2Jname.jpg", "video.mp4"]
FINDINGS = "What can be recovered"


@pytest.fixture(scope="module")
def original(module_scratch):
    """A partitioned disk with an ext4 volume, and a store with its snapshot."""
    disk, tree = make_family_disk(module_scratch, START, SIZE, dict.fromkeys(FILES, 100_000))
    madrescue("snapshot", disk, "-o", module_scratch / "store")
    return SimpleNamespace(disk=disk, store=module_scratch / "store", tree=tree)


@pytest.fixture
def case(original, scratch):
    shutil.copytree(original.store, scratch / "store")
    return SimpleNamespace(disk=copy_image(original.disk, scratch / "disk.img"), dir=scratch,
                           store=scratch / "store", tree=original.tree)


def start(case, *options, **settings):
    return tui("disk.img", "--store", "store", *options, cwd=case.dir, **settings)


def reformat(case, kind="ext4"):
    format_volume(case.disk, kind, START, SIZE)
    return digest(case.disk)


def tree_now(case):
    assert_clean(case.disk, START)
    with mounted(case.disk, START, SIZE, read_only=True) as root:
        return manifest(root)


def files_in(folder):
    return sorted(path for path, entry in manifest(folder).items() if entry["type"] == "file")


def overwrite(case, name):
    """Writes over the start of a file's data, where debugfs says that it lies."""
    blocks = tool("debugfs", "-R", f'blocks "/{name}"', f"{case.disk}?offset={START}").stdout
    offset = START + int(blocks.split()[0]) * 4096
    write_at(case.disk, offset, b"something else" * 100)
    return offset


def open_findings(screen, *texts):
    screen.expect("Home", "1 snapshot fits")
    screen.go("r", "Choose a snapshot", 'ext4 "Family"', "7 files", "fits disk.img")
    return screen.go("Enter", FINDINGS, *texts)


def write_as_proposed(screen, proposal, *confirm_texts):
    screen.go("Enter", "Choose a remedy", f"{proposal} (recommended)")
    screen.go("Enter", "The plan", "takes")
    screen.go("Enter", "Confirm", "disk.img, 64.0 MiB", *confirm_texts)
    return screen.go("y", "Result")


def copy_out(screen, folder, *keys):
    screen.go("Enter", "Choose a remedy")
    screen.go("c", "Where to copy")
    screen.type(folder)
    screen.expect("The plan", folder)
    for key in keys:
        screen.press(key)
    return screen.go("g", "Result")


def test_restores_in_place_and_undoes(case):
    formatted = reformat(case)
    with start(case) as screen:
        open_findings(screen, "All 7 files can be brought back", "7 intact")
        screen.go("Enter", "Choose a remedy", "formatted as ext4")
        screen.go("Enter", "The plan", "full check takes", "quick check takes")
        screen.go("Enter", "Confirm", "disk.img, 64.0 MiB", "7 files")
        screen.go("Enter", "The plan")
        screen.go("Enter", "Confirm")
        screen.go("Escape", "The plan")
        assert digest(case.disk) == formatted, "Esc and the preset answer must mean no"
        screen.go("Enter", "Confirm")
        screen.go("y", "Result", "Your files are back")
        assert_same_tree(tree_now(case), case.tree)
        [report] = case.store.glob("*/report-*.json")
        assert json.loads(report.read_text())["counts"]["intact"] == 7
        screen.go("Enter", "Home")
        screen.go("u", "Undo", "restore", "done")
        screen.go("Enter", "A journal")
        screen.go("u", "Confirm")
        screen.go("y", "Result", "Undone")
        screen.go("Enter", "Undo", "undone")
        screen.go("Escape", "Home")
        screen.press("q")
        assert screen.wait_for_exit() == 0
    assert digest(case.disk) == formatted


@pytest.mark.parametrize("key", ["f", "u"])
def test_offers_an_unfinished_journal_at_the_start(case, key):
    formatted = reformat(case)
    before = read_at(case.disk, START, 4096)
    madrescue("restore", case.store, case.disk, "--in-place", "--yes")
    # As after a power cut: a block was not written, and the journal's state is torn.
    [journal] = case.store.rglob("*.journal")
    write_at(journal, 4096, bytes(16))
    write_at(case.disk, START, before)
    with start(case) as screen:
        screen.expect("Unfinished work", "was cut off", "disk.img")
        screen.go("n", "Home", "a disk was cut off")
        screen.go("u", "Undo", "cut off")
        screen.go("Enter", "Unfinished work")
        screen.go(key, "Confirm")
        screen.go("y", "Result")
        screen.go("Enter", "Undo")
        assert "a disk was cut off" not in screen.go("Escape", "Home")
    if key == "f":
        assert_same_tree(tree_now(case), case.tree)
    else:
        assert digest(case.disk) == formatted


def test_goes_back_to_before_a_deletion(case):
    shutil.rmtree(case.store)
    with mounted(case.disk, START, SIZE) as root:
        command = [BUILD / "madrescue", "watch", root, "-o", case.store, "--period=0.1", "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as watch:
            try:
                events = map(json.loads, watch.stdout)
                assert next(events)["event"] == "snapshot"
                (root / "video.mp4").unlink()
                assert any(event["removed"] for event in events)
            finally:
                watch.terminate()
    with start(case) as screen:
        screen.expect("Home")
        screen.go("r", "Choose a snapshot")
        screen.go("Enter", "Choose a time", "the newest", "before 1 was deleted")
        screen.go("Enter", FINDINGS, "None is missing")
        screen.go("Escape", "Choose a snapshot")
        screen.go("Enter", "Choose a time")
        screen.press("n")
        screen.go("Enter", FINDINGS, "1 missing file can be brought back")
        write_as_proposed(screen, "Restore in place")
    assert_same_tree(tree_now(case), case.tree)


def test_copies_out_the_marked_files_only(case):
    formatted = reformat(case)
    with start(case, size=(132, 50)) as screen:
        open_findings(screen)
        screen.go("f", "Files", "[x] Documents/", "Chosen: 7 of 7")
        screen.go("n", "Files", "[ ] Documents/", "Chosen: 0 of 7")
        screen.go("Enter", "Files", "Folder /Documents")
        screen.go("Space", "Files", "[x] Taxes/", "Chosen: 2 of 7")
        screen.go("Left", "Files", "[-] Documents/")
        screen.press("/")
        screen.type("éTÉ.jpg")
        screen.expect("Files", "/Photos/Été.JPG", "Go to it")
        screen.go("Space", "Files", "Chosen: 3 of 7")
        screen.go("Enter", "Files", "Folder /Photos", "odd\\x1b[2Jname.jpg", "[ ] beach.jpg")
        screen.go("Escape", FINDINGS, "3 of 7 files")
        assert "Your files are back" in copy_out(screen, "out")
    wanted = ["Documents/Taxes/2025.pdf", "Documents/Taxes/2026.pdf", "Photos/Été.JPG"]
    assert files_in(case.dir / "out") == wanted
    assert all(manifest(case.dir / "out")[path] == case.tree[path] for path in wanted)
    assert digest(case.disk) == formatted


def test_shows_damage_and_reports_it(case):
    overwrite(case, "video.mp4")
    reformat(case)
    with start(case) as screen:
        shown = open_findings(screen, "6 of 7 files can be brought back")
        assert shown.count("X") > 1, "the map marks the place, beside its legend"
        screen.go("p", "Patterns")
        screen.go("e", "Exclude")
        screen.type("Taxes")
        screen.expect("Patterns", "Exclude Taxes")
        screen.go("d", FINDINGS, "4 of 5 files")
        assert "4 files are back, but not everything is" in copy_out(screen, "out")
        assert "letter.txt" not in screen.go("f", "Files", "/video.mp4")
        screen.go("Escape", "Result")
        screen.go("s", "Save a report")
        screen.type("reports")
        screen.expect("Report saved")
    assert "video.mp4" not in files_in(case.dir / "out")
    [report] = (case.dir / "reports").glob("*.json")
    assert [each["path"] for each in json.loads(report.read_text())["problems"]] == ["video.mp4"]
    assert "video.mp4" in report.with_suffix(".txt").read_text()


def test_proposes_the_table_when_it_is_gone(case):
    table = read_at(case.disk, 0, 512)
    write_at(case.disk, 0, bytes(512))
    with start(case) as screen:
        open_findings(screen)
        write_as_proposed(screen, "Write the partition table back", "partition 1: 62.0 MiB")
        screen.go("Enter", FINDINGS, "None is missing", "Only the partition table has been written")
        screen.go("Enter", "Choose a remedy", "Nothing needs doing")
    assert read_at(case.disk, 440, 72) == table[440:]


@pytest.mark.parametrize("accident", ["exfat", "head"])
def test_proposes_a_rebuild_without_a_usable_file_system(case, accident):
    if accident == "exfat":
        reformat(case, "exfat")
    else:
        write_at(case.disk, START, bytes(64 * 1024))
    with start(case) as screen:
        open_findings(screen)
        write_as_proposed(screen, "Rebuild the file system", "gets a new ext4")
    assert_same_tree(tree_now(case), case.tree)


def test_proposes_to_copy_out_of_a_failing_disk(case):
    bad = overwrite(case, "video.mp4")
    reformat(case)
    (case.dir / "disk.map").write_text(
        f"0 + 1\n0 {bad} +\n{bad} 4096 -\n{bad + 4096} {64 * MIB - bad - 4096} +\n")
    with start(case) as screen:
        screen.expect("Home")
        screen.go("r", "Choose a snapshot")
        screen.go("m", "A ddrescue map")
        screen.type("disk.map")
        screen.expect("Choose a snapshot", "Only what disk.map marks")
        screen.go("Enter", FINDINGS)
        screen.go("Enter", "Choose a remedy", "may be failing", "another volume (recommended)")


def test_will_not_write_to_a_volume_that_was_not_shut_down(case):
    reformat(case)
    tool("debugfs", "-w", "-R", "feature needs_recovery", f"{case.disk}?offset={START}")
    with start(case) as screen:
        open_findings(screen)
        screen.go("Enter", "Choose a remedy", "not shut down cleanly", "volume (recommended)",
                  "Restore in place (not possible here)")
        screen.press("i", "F1")
        screen.expect("Help", "Choose a remedy")


def test_says_that_an_erased_disk_has_nothing_left(case):
    madrescue("snapshot", case.disk, "-o", case.store)
    write_at(case.disk, START, bytes(SIZE))
    with start(case) as screen:
        screen.expect("Home")
        screen.go("r", "Choose a snapshot")
        screen.go("Enter", FINDINGS, "reads as zeros")
        assert "recommended" not in screen.go("Enter", "Choose a remedy", "Do nothing")


@pytest.mark.parametrize("keep", [False, True])
def test_takes_a_snapshot_and_offers_to_keep_small_files(scratch, keep):
    disk = make_volume(scratch / "disk.img", "ntfs")
    with mounted(disk) as root:
        for number in range(3):
            (root / f"small-{number}").write_text(f"a secret of {number}")
        (root / "large").write_bytes(bytes(range(256)) * 100)
    with tui("disk.img", cwd=scratch) as screen:
        screen.expect("Home")
        screen.go("t", "Choose a volume", "NTFS")
        screen.go("Enter", "Where to save it")
        screen.type("store")
        screen.expect("Take a snapshot", "4 files", "no: it would protect 3 small files")
        if keep:
            screen.go("k", "Take a snapshot", "yes: protects 3 small files")
        screen.go("t", "Snapshot taken")
        screen.go("Enter", "Home", "1 snapshot fits")
    write_at(disk, 0, bytes(MIB))
    counts = madrescue("verify", scratch / "store", disk, "--json", expect=(0, 3)).json["counts"]
    assert counts["intact"] == (4 if keep else 1)


def test_checks_a_volume(case):
    tool("debugfs", "-w", "-R", "sif video.mp4 links_count 5", f"{case.disk}?offset={START}")
    with start(case) as screen:
        screen.expect("Home")
        screen.go("d", "Disks", "disk.img, 64.0 MiB", "MBR", '1 62.0 MiB ext4 "Family"')
        screen.go("Down", "Disks", "Starts at byte 1,048,576", "1 snapshot of it")
        screen.go("Enter", "What to do with it")
        screen.go("c", "Check a volume")
        screen.go("f", "What the check found", "has 1 fault")


def test_opens_a_store_and_a_volume_that_are_typed(case):
    write_at(case.disk, 0, bytes(512))
    with tui("disk.img", cwd=case.dir) as screen:
        screen.expect("Home", "There is no snapshot")
        screen.go("r", "Choose a snapshot")
        screen.go("o", "Snapshots elsewhere")
        screen.type("absent")
        screen.expect("That cannot be read", "absent")
        screen.go("Enter", "Choose a snapshot")
        screen.go("o", "Snapshots elsewhere")
        screen.type("store")
        screen.expect("Choose a snapshot", "fits disk.img")
        screen.go("d", "Choose a disk")
        screen.go("o", "A volume in no partition")
        screen.type("-1")
        screen.expect("That is no offset")
        screen.go("Enter", "A volume in no partition")
        screen.type(START)
        screen.expect(FINDINGS, "The volume has all of these files")


def test_shows_a_refusal_and_goes_on(case):
    formatted = reformat(case)
    with start(case) as screen:
        open_findings(screen)
        screen.go("Enter", "Choose a remedy")
        screen.go("Enter", "The plan")
        screen.go("w", "Where to keep the journal")
        screen.type("disk.img/journals")
        screen.expect("The plan", "disk.img/journals")
        screen.go("Enter", "Stopped", "disk.img/journals", "Nothing has been written")
        screen.go("Enter", "The plan")
    assert digest(case.disk) == formatted


def test_sigterm_at_the_question_is_a_no(case):
    formatted = reformat(case)
    with start(case) as screen:
        open_findings(screen)
        screen.go("Enter", "Choose a remedy")
        screen.go("Enter", "The plan")
        screen.go("Enter", "Confirm")
        screen.change("Down")
    assert digest(case.disk) == formatted


def test_a_plain_terminal_gets_plain_text(case):
    reformat(case)
    with start(case, env={"TERM": "vt220"}) as screen:
        assert open_findings(screen, "# intact", "F1 Help").isascii()
        assert "\x1b[3" not in screen.screen(attributes=True).replace("\x1b[39m", "")
        screen.go("F1", "Help", "Intact: every byte")
        screen.go("Escape", FINDINGS)
        # A key that has no meaning starts with Esc too, and must not go back.
        screen.tmux("send-keys", "-H", "1b", "5b", "39", "39", "7e")
        screen.go("f", "Files")
        for columns, rows in [(20, 5), (2, 2), (200, 60), (80, 24)]:
            screen.tmux("resize-window", "-x", columns, "-y", rows)
            time.sleep(0.05)
        screen.expect("Files", "video.mp4", "F1 Help")


def test_refuses_bad_usage_before_it_takes_the_terminal(case):
    assert "--store" in run_built("madrescue-tui", "--help").stdout
    assert "--stor3" in run_built("madrescue-tui", "--stor3", expect=2).stderr
    assert "absent.img" in run_built("madrescue-tui", case.dir / "absent.img", expect=1).stderr
    assert "needs a terminal" in run_built("madrescue-tui", case.disk, expect=1).stderr


def test_scan_says_which_snapshot_fits_which_disk(case):
    reformat(case)
    other = make_volume(case.dir / "other.img", "ntfs", label="Other")
    (case.store / "broken.mad").write_bytes(b"not a snapshot")
    found = madrescue("scan", other, case.disk, "--store", case.store, "--json").json
    assert [[volume["type"] for volume in disk["volumes"]] for disk in found["disks"]] == [
        ["ntfs"], ["ext4"]]
    fitting, broken = found["snapshots"]
    assert (fitting["fit"], fitting["device"], fitting["partition"], fitting["offset"]) == (
        "content", str(case.disk), 1, START)
    assert broken["fit"] == "none" and broken["problem"]
    assert "fits none of these disks" in madrescue("scan", other, "--store", case.store).stdout
    assert "absent" in madrescue("scan", other, "--store", case.dir / "absent", expect=1).stderr


def test_ends_when_its_terminal_is_gone(case):
    # A hang-up brings a SIGCONT, which can cancel the stop that LeakSanitizer then awaits for ever.
    with start(case, env={"ASAN_OPTIONS": "exitcode=99:detect_leaks=0"}) as screen:
        open_findings(screen)
        process = os.pidfd_open(screen.pid())
        screen.hang_up()
        ended = select.select([process], [], [], 120)[0]
        os.close(process)
    assert ended
