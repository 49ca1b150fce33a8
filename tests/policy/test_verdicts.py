# SPDX-License-Identifier: GPL-3.0-or-later
"""The command line, the TUI and `auto` give one verdict in each situation."""

import contextlib
import os
import re
import shutil
from types import SimpleNamespace

import pytest

from support import (BUILD, KIB, MIB, assert_clean, assert_same_tree, copy_image, digest,
                     format_volume, madrescue, make_disk, manifest, mounted, read_at, tool,
                     write_at)
from support.faults import with_bad_sectors
from support.scenes import make_family_disk
from support.screens import tui

START, SIZE = 8 * MIB, 54 * MIB
# The samples by which a snapshot finds its disk come from the shortest files, so not the video.
FILES = {"Documents/letter.txt": 20_000, "Documents/taxes.pdf": 50_000, "Photos/beach.jpg": 90_000,
         "video.mp4": 300_000}
YES, LOSS, NO = "possible", "with a loss", "barred"
MENU = {"table": "Write the partition table back", "in-place": "Restore in place",
        "rebuild": "Rebuild the file system", "copy-out": "Copy out to another volume",
        "none": "Do nothing"}
COMMANDS = {"table": ["table"], "in-place": ["restore", "--in-place"],
            "rebuild": ["restore", "--in-place", "--rebuild"]}


@pytest.fixture(scope="module")
def original(module_scratch):
    disk, tree = make_family_disk(module_scratch, START, SIZE, FILES)
    return SimpleNamespace(disk=disk, tree=tree)


@pytest.fixture
def case(original, scratch):
    disk = copy_image(original.disk, scratch / "disk.img")
    # `auto` takes only a snapshot of this very disk.
    madrescue("snapshot", disk, "-o", scratch / "store")
    with contextlib.ExitStack() as stack:
        yield SimpleNamespace(disk=disk, dir=scratch, store=scratch / "store", tree=original.tree,
                              env={}, stack=stack)


def debugfs(case, request):
    return tool("debugfs", "-w", "-R", request, f"{case.disk}?offset={START}").stdout


def untouched(case):
    pass


def formatted(case):
    format_volume(case.disk, "ext4", START, SIZE)


def formatted_as_ntfs(case):
    format_volume(case.disk, "ntfs", START, SIZE)


def tree_deleted(case):
    with mounted(case.disk, START, SIZE) as root:
        shutil.rmtree(root / "Documents")


def superblock_wiped(case):
    write_at(case.disk, START, bytes(64 * KIB))


def inconsistent(case):
    formatted(case)
    debugfs(case, "set_inode_field lost+found links_count 7")


def dirty(case):
    formatted(case)
    debugfs(case, "set_super_value state 2")


def hibernated(case):
    formatted_as_ntfs(case)
    with mounted(case.disk, START, SIZE) as root:
        (root / "hiberfil.sys").write_bytes(b"HIBR" + bytes(8188))


def empty_fat(case):
    format_volume(case.disk, "fat16", START, SIZE)


def fat_with_a_photo(case):
    empty_fat(case)
    (case.dir / "new.jpg").write_bytes(b"new" * 100)
    tool("mcopy", "-i", f"{case.disk}@@{START}", case.dir / "new.jpg", "::/")


def luks(case):
    header = case.dir / "header"
    header.write_bytes(bytes(4 * MIB))
    tool("cryptsetup", "luksFormat", "--type=luks1", "--pbkdf-force-iterations=1000", "-q", header,
         "-", stdin="secret")
    write_at(case.disk, START, read_at(header, 0, 64 * KIB))


def table_wiped(case):
    write_at(case.disk, 0, bytes(512))


def table_replaced(case):
    make_disk(case.disk, None, [(MIB, 4 * MIB)])
    format_volume(case.disk, "ext2", MIB, 4 * MIB)


def bad_sector_in_a_file(case):
    at = START + int(debugfs(case, "blocks /video.mp4").split()[0]) * 4096
    formatted(case)
    case.env = with_bad_sectors(case.disk, [(at, at + 512)])


def bad_sector_in_the_root_directory(case):
    formatted(case)
    at = START + int(debugfs(case, "blocks /").split()[0]) * 4096
    case.env = with_bad_sectors(case.disk, [(at, at + 512)])


def still_mounted(case):
    tree_deleted(case)
    case.stack.enter_context(mounted(case.disk, START, SIZE, read_only=True))


# The accident; the verdicts on table, in place and rebuild; the recommendation.
SITUATIONS = [
    (untouched, YES, YES, YES, "none"),
    (formatted, YES, YES, YES, "in-place"),
    (formatted_as_ntfs, YES, YES, YES, "in-place"),
    (tree_deleted, YES, YES, YES, "in-place"),
    (superblock_wiped, YES, NO, YES, "rebuild"),
    (inconsistent, YES, NO, YES, "rebuild"),
    (dirty, YES, NO, YES, "copy-out"),
    (hibernated, YES, NO, LOSS, "copy-out"),
    (empty_fat, YES, NO, YES, "rebuild"),
    (fat_with_a_photo, YES, NO, YES, "copy-out"),
    (luks, YES, NO, LOSS, "copy-out"),
    (table_wiped, YES, NO, YES, "table"),
    (table_replaced, LOSS, NO, YES, "copy-out"),
    (bad_sector_in_a_file, YES, YES, YES, "copy-out"),
    (bad_sector_in_the_root_directory, YES, NO, YES, "copy-out"),
    (still_mounted, NO, NO, NO, "copy-out"),
]
EACH_SITUATION = pytest.mark.parametrize("accident, table, in_place, rebuild, best", SITUATIONS,
                                         ids=[row[0].__name__ for row in SITUATIONS])


def dry_run(case, remedy, *options):
    command, *flags = COMMANDS[remedy]
    return madrescue(command, case.store, case.disk, *flags, "--dry-run", "--json", *options,
                     env=case.env, expect=(0, 1, 3))


def verdict_of_the_command_line(case, remedy):
    if dry_run(case, remedy).returncode != 1:
        return YES
    allowed = remedy != "in-place" and dry_run(case, remedy, "--discard-current").returncode != 1
    return LOSS if allowed else NO


def recommendation(case, *options):
    return madrescue("verify", case.store, case.disk, "--json", *options, env=case.env,
                     expect=(0, 3)).json["recommendation"]


def auto(case, *parameters):
    return madrescue("auto", "--json", "--device", case.disk, f"madrescue.store={case.store}",
                     *parameters, env=case.env, expect=(0, 1, 3))


def remedy_menu(screen):
    screen.expect("Home")
    screen.go("r", "Choose a snapshot")
    screen.go("Enter", "What can be recovered")
    return screen.go("Enter", "Choose a remedy", *(MENU[remedy] for remedy in COMMANDS))


def verdict_in_the_menu(menu, remedy):
    notes = re.search(rf"{MENU[remedy]}((?: \([a-z ]+\))*)", menu)[1]
    return NO if "not possible here" in notes else LOSS if "with a loss" in notes else YES


@EACH_SITUATION
def test_the_three_front_ends_agree(case, accident, table, in_place, rebuild, best):
    expected = {"table": table, "in-place": in_place, "rebuild": rebuild}
    accident(case)
    before = digest(case.disk)

    assert {name: verdict_of_the_command_line(case, name) for name in expected} == expected
    advice = recommendation(case)
    assert advice["remedy"] == best

    with tui(case.disk, "--store", case.store, cwd=case.dir, env=case.env) as screen:
        menu = remedy_menu(screen)
    assert {name: verdict_in_the_menu(menu, name) for name in expected} == expected
    assert advice["reason"] in menu
    assert MENU[best] + ("" if best == "none" else " (recommended)") in menu

    [volume] = auto(case, "madrescue.auto=verify").json["volumes"]
    assert volume["recommendation"] == {**advice, "command": None}
    assert digest(case.disk) == before

    refusal = dry_run(case, "in-place").json
    errors = auto(case, "madrescue.auto=restore", "madrescue.confirm=yes").json["errors"]
    if in_place == YES:
        assert not errors
    else:
        assert [(error["error"], error["actions"]) for error in errors] == [
            (refusal["error"], refusal["actions"])]
        assert digest(case.disk) == before


def paste(case, command):
    path = f"{BUILD}:{os.environ['PATH']}"
    asks = " --to " not in command
    return tool("bash", "-c", command + (" --yes" if asks else ""), cwd=case.dir,
                env={**case.env, "PATH": path}, expect=(0, 3))


@EACH_SITUATION
def test_the_recommended_command_brings_the_files_back(case, accident, table, in_place, rebuild,
                                                       best):
    accident(case)
    command = recommendation(case)["command"]
    if best == "none":
        assert command is None
        return
    printed = madrescue("verify", case.store, case.disk, env=case.env, expect=(0, 3)).stdout
    assert command in map(str.strip, printed.splitlines())
    paste(case, command)
    tree = dict(case.tree)
    if accident is bad_sector_in_a_file:
        del tree["video.mp4"]
    if best == "copy-out":
        assert_same_tree(manifest(case.dir / "restored-files"), tree)
    else:
        assert_clean(case.disk, START)
        with mounted(case.disk, START, SIZE, read_only=True) as root:
            assert_same_tree(manifest(root), tree)


@pytest.mark.parametrize("name", ["it's a $disk", "line\nbreak\x1b[2J\\", "-disk"])
def test_the_command_keeps_odd_paths_and_the_choice_of_files(case, name):
    formatted(case)
    case.disk = case.disk.rename(case.dir / name)
    printed = madrescue("verify", "--include", "*.jpg", "--report", "report", "--", "store", name,
                        cwd=case.dir).stdout
    [command] = [line for line in printed.split("\n") if line.startswith("    madrescue ")]
    paste(case, command)
    with mounted(case.disk, START, SIZE, read_only=True) as root:
        assert {path for path in manifest(root) if path in FILES} == {"Photos/beach.jpg"}
    assert len(list(case.store.glob("*.journal"))) == 1, "where `undo STORE` looks for it"


def test_a_read_error_is_not_called_corruption(case):
    bad_sector_in_the_root_directory(case)
    refusal = dry_run(case, "in-place").json
    assert refusal["cause"] == "io"
    assert refusal["actions"] == ["copy-out", "use-mapfile"]
    assert "rebuild" not in refusal["next"] and "ddrescue" in refusal["next"]


@pytest.mark.parametrize("accident", [bad_sector_in_a_file, bad_sector_in_the_root_directory])
def test_every_front_end_warns_before_it_writes_to_a_failing_disk(case, accident):
    warning = "it may be failing, and writing to it may lose more"
    accident(case)
    assert dry_run(case, "rebuild").stderr.count(warning) == 1
    with tui(case.disk, "--store", case.store, cwd=case.dir, env=case.env) as screen:
        remedy_menu(screen)
        screen.go("b", "The plan")
        screen.go("g", "Confirm", warning)
    if accident is bad_sector_in_a_file:
        assert warning in auto(case, "madrescue.auto=restore", "madrescue.confirm=yes").stderr


def test_an_error_in_the_tui_has_keys_that_work_and_names_no_flag(case):
    formatted(case)
    (case.dir / "a file").write_text("")
    with tui(case.disk, "--store", case.store, cwd=case.dir) as screen:
        remedy_menu(screen)
        screen.go("i", "The plan")
        screen.go("w", "Where to keep the journal")
        screen.type("a file/journals")
        screen.expect("The plan", "a file/journals")
        shown = screen.go("g", "Stopped", "w Keep the journal in another place")
        assert "--" not in shown
        screen.go("w", "Where to keep the journal")
        screen.type("journals")
        screen.expect("The plan")
        screen.go("g", "Confirm")
        screen.go("y", "Result", "Your files are back")
    assert len(list((case.dir / "journals").glob("*.journal"))) == 1


def test_a_refusal_in_the_tui_leads_to_another_remedy(case):
    formatted(case)
    with tui(case.disk, "--store", case.store, cwd=case.dir) as screen:
        remedy_menu(screen)
        screen.go("i", "The plan")
        debugfs(case, "set_super_value state 2")
        screen.go("g", "Stopped", "is dirty", "c Copy out to another volume")
        screen.go("b", "The plan", "Build a new file system")
        screen.go("g", "Confirm", "It gets a new ext4 file system")
        screen.go("y", "Result", "Your files are back")
    assert_clean(case.disk, START)


def test_the_tui_offers_a_search_for_a_volume_that_cannot_be_checked(case):
    superblock_wiped(case)
    with tui(case.disk, "--store", case.store, cwd=case.dir) as screen:
        screen.expect("Home")
        screen.go("t", "Choose a volume")
        screen.go("Enter", "Stopped", "r Restore from a snapshot")
        screen.go("s", "What was found", "Damaged volume: ext4")
