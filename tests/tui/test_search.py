# SPDX-License-Identifier: GPL-3.0-or-later
"""The TUI for a user who has no snapshot: choose the disk, and the rest is worked out."""

import json
import os
import shutil

import pytest

from support import (GIB, KIB, MIB, ROOT, assert_clean, assert_same_tree, blank_image, digest,
                     format_volume, loop_device, madrescue, make_disk, make_volume, manifest,
                     mounted, read_at, tool, write_at)
from support.fat import filled, opened
from support.filling import filling
from support.real_files import copy_real_files, media
from support.screens import tui

FOUND = "What was found"
FINDINGS = "What can be recovered"
SIZE = 40 * MIB
PLACES = {"ntfs": MIB, "ext4": 41 * MIB, "ext3": 81 * MIB}


def fill(image, offset=0, size=None, *, count=80, seed=1):
    with filling(image, offset, size) as root:
        copy_real_files(root, count, seed, with_media=False)
        return manifest(root)


def files_of(tree):
    return {path: entry for path, entry in tree.items() if entry["type"] == "file"}


def three_volumes(scratch):
    disk = make_disk(scratch / "disk.img", 128 * MIB, [(at, SIZE) for at in PLACES.values()])
    trees = {}
    for kind, at in PLACES.items():
        format_volume(disk, kind, at, SIZE, label=kind.upper())
        trees[kind] = fill(disk, at, SIZE, seed=at)
    return disk, trees


def formatted_ntfs(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs")
    tree = fill(disk)
    format_volume(disk, "ntfs")
    return disk, tree


def choose_the_disk(screen, title, *texts):
    screen.expect("Home")
    screen.go("r", "Choose a snapshot", "No snapshot fits")
    screen.go("Enter", "Choose a disk")
    return screen.go("Enter", title, *texts)


def move_to(screen, text):
    """Moves the cursor to the line that the foot describes with this text."""
    while text not in " ".join(screen.screen().split()):
        screen.change("Down")


def copy_out(screen, folder):
    screen.go("Enter", "Choose a remedy")
    screen.go("c", "Where to copy")
    screen.type(folder)
    screen.expect("The plan")
    screen.go("Enter", "Result")


def partitions(disk):
    table = json.loads(tool("sfdisk", "--json", disk).stdout)["partitiontable"]
    return [(each["start"] * 512, each["size"] * 512) for each in table["partitions"]]


def record_of(scratch):
    [path] = scratch.glob("madrescue/*/searches/*.json")
    return path


def test_a_format_is_undone_with_enter_alone(scratch):
    disk, tree = formatted_ntfs(scratch)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "was formatted", "Old volume: NTFS", "80 files", "folder-0")
        assert "80 intact" not in screen.go("Enter", FINDINGS, "80 unchecked", "can probably")
        screen.go("Enter", "Choose a remedy", "Restore in place (recommended)")
        screen.go("Enter", "The plan")
        screen.go("Enter", "Confirm")
        screen.go("y", "Result", "80 unchecked")
        screen.go("Enter", FOUND, "(done)", "has been written to")
        screen.go("Escape", "Home")
        screen.go("u", "Undo", "restore")
    assert_clean(disk)
    with mounted(disk, read_only=True) as root:
        assert_same_tree(manifest(root), tree)


def test_a_lost_table_is_made_again_and_a_volume_can_be_left_out(scratch):
    disk, trees = three_volumes(scratch)
    write_at(disk, 0, bytes(512))
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "3 volumes have no partition", "Bring back 3 lost")
        screen.go("Enter", "Lost partitions", '"NTFS"', '"EXT4"', '"EXT3"', "folder-0")
        screen.change("Down")
        screen.go("Space", "Lost partitions", "[ ]")
        screen.go("Enter", "Confirm", "partition 2: 40.0 MiB at 81.0 MiB")
        screen.go("y", "Result", "The partition table is back")
        assert partitions(disk) == [(MIB, SIZE), (81 * MIB, SIZE)]
        screen.go("Enter", FOUND, "Bring back 1 lost partition")
        screen.go("Enter", "Lost partitions")
        screen.go("Enter", "Confirm")
        screen.go("y", "Result")
        screen.go("Enter", FOUND, "is back in its partition")
    assert sorted(partitions(disk)) == [(at, SIZE) for at in PLACES.values()]
    for kind, at in PLACES.items():
        with mounted(disk, at, SIZE, read_only=True) as root:
            assert_same_tree(manifest(root), trees[kind])


def test_after_an_image_over_the_start_what_has_no_records_is_named(scratch):
    disk, trees = three_volumes(scratch)
    image = make_disk(scratch / "installer.img", 8 * MIB, [(2 * MIB, 6 * MIB, "c")])
    format_volume(image, "fat", 2 * MIB, label="INSTALLER")
    write_at(disk, 0, image.read_bytes())
    with tui("disk.img", cwd=scratch, size=(80, 40)) as screen:
        choose_the_disk(screen, FOUND, "2 volumes have no partition",
                        "A damaged NTFS volume of 40.0 MiB has left no records: search for its")
        screen.go("Enter", "Lost partitions")
        screen.go("Enter", "Confirm")
        screen.go("y", "Result")
    assert partitions(disk) == [(2 * MIB, 6 * MIB), (41 * MIB, SIZE), (81 * MIB, SIZE)]
    with mounted(disk, 81 * MIB, SIZE, read_only=True) as root:
        assert_same_tree(manifest(root), trees["ext3"])


def test_a_volume_that_will_not_mount_is_rebuilt(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs")
    tree = fill(disk)
    boot = read_at(disk, 0, 512)
    write_at(disk, int.from_bytes(boot[56:64], "little") * boot[13] * 512 + 3 * KIB + 0x58, b"\1\2")
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "Damaged volume: NTFS")
        assert "None is missing" not in screen.go("Enter", FINDINGS, "80 present")
        screen.go("Enter", "Choose a remedy", "Rebuild the file system (recommended)")
        screen.go("Enter", "The plan")
        screen.go("Enter", "Confirm")
        screen.go("y", "Result")
    with mounted(disk, read_only=True) as root:
        assert_same_tree(manifest(root), tree)


@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_of_a_sound_volume_only_the_deleted_files_are_offered(scratch, kind):
    disk = make_volume(scratch / "disk.img", kind)
    tree = fill(disk)
    with mounted(disk) as root:
        shutil.rmtree(root / "folder-0" / "folder-1")
    deleted = {path: entry for path, entry in files_of(tree).items() if "/folder-1/" in path}
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "deleted files were", "Deleted files on", "40 files")
        screen.go("Enter", FINDINGS)
        copy_out(screen, "out")
    copied = files_of(manifest(scratch / "out"))
    assert sorted(each["sha1"] for each in copied.values()) == \
        sorted(each["sha1"] for each in deleted.values())


@pytest.mark.parametrize("accident, words", [
    ("deletion", "Deleted files on"), ("format", "Old volume:"), ("raw", "Damaged volume:")])
@pytest.mark.parametrize("kind", ["fat32", "exfat"])
def test_a_card_needs_no_question_but_where_to_copy(scratch, kind, accident, words):
    copy_real_files(scratch / "source", 30, with_media=False)
    disk = filled(scratch / "disk.img", kind, scratch / "source")
    if accident == "deletion":
        with opened(disk) as volume:
            volume.remove_tree("folder-0")
    elif accident == "format":
        format_volume(disk, kind)
    else:
        write_at(disk, 0, bytes(512))
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, words, "30 files")
        screen.go("Enter", FINDINGS)
        copy_out(screen, "out")
    copied, lost = ([each["sha1"] for each in files_of(manifest(scratch / name)).values()]
                    for name in ("out", "source"))
    assert sorted(copied) == sorted(lost)


def test_files_deleted_before_a_format_come_only_on_request(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs")
    fill(disk)
    with mounted(disk) as root:
        shutil.rmtree(root / "folder-0" / "folder-1")
    format_volume(disk, "ntfs")
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "40 files")
        screen.go("d", FOUND, "80 files")
        screen.go("d", FOUND, "40 files")


def test_all_old_volumes_are_copied_out_in_one_go(scratch):
    disk, trees = three_volumes(scratch)
    make_disk(disk, None, [(MIB, 127 * MIB)])
    format_volume(disk, "ntfs", MIB, 127 * MIB)
    before = digest(disk)
    with tui("disk.img", cwd=scratch, size=(100, 50)) as screen:
        choose_the_disk(screen, FOUND, "Copy out all 3 in one go")
        move_to(screen, "a folder of its own")
        screen.go("Enter", "Where to copy")
        screen.type("out")
        screen.expect("Result", "copied out", "ext4-EXT4-at-41MiB")
    assert digest(disk) == before
    for kind in "ext4", "ext3":
        folder = scratch / "out" / f"{kind}-{kind.upper()}-at-{PLACES[kind] // MIB}MiB"
        assert_same_tree(files_of(manifest(folder)), files_of(trees[kind]))
        assert json.loads(folder.with_suffix(".json").read_text())["counts"]["unchecked"] == 80
    [folder] = (scratch / "out").glob("ntfs-*at-1MiB")
    assert_same_tree(manifest(folder), trees["ntfs"])


def test_a_search_outlives_esc_a_restart_and_the_records(scratch):
    disk, tree = formatted_ntfs(scratch)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "Saved in ./madrescue")
        screen.go("Enter", FINDINGS)
        screen.go("Escape", FOUND, "80 files")
    content = bytearray(disk.read_bytes())
    start = content.index(b"FILE0") + 27 * KIB
    write_at(disk, start, content[start:start + 200 * KIB].replace(b"FILE0", b"GONE0"))
    madrescue("salvage", disk, "-o", scratch / "again.mad", expect=1)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, "An earlier search", "1 volume")
        screen.go("Enter", FOUND, "80 files")
        screen.go("Enter", FINDINGS)
        copy_out(screen, "out")
        assert_same_tree(manifest(scratch / "out"), tree)
        screen.go("Enter", FOUND)
        screen.go("Escape", "Home")
        choose_the_disk(screen, "An earlier search")
        screen.go("a", FOUND, "No record of a lost file is left")
    # A search that finds less leaves the earlier findings, and a store does not list them.
    [kept] = scratch.glob("madrescue/*/searches/*.mad")
    assert len(madrescue("list", kept, "--json").json_lines) == len(tree)
    assert not madrescue("scan", disk, "--store", scratch / "madrescue", "--json").json["snapshots"]


def test_a_sweep_that_was_stopped_goes_on_where_it_was(scratch):
    size = 256 * GIB
    image = blank_image(scratch / "disk.img", size)
    early, late = 100 * MIB + 601 * 512, size - 100 * MIB + 605 * 512
    for at in early, late:
        format_volume(image, "ext4", at, 32 * MIB, label="Early" if at == early else "Late")
        fill(image, at, 32 * MIB, count=20)
    with loop_device(image, read_only=True) as disk:
        with tui(disk, cwd=scratch) as screen:
            choose_the_disk(screen, "Reading the whole disk", "GiB of 256.0 GiB", "left")
            screen.go("Escape", FOUND, "Go on reading the disk", "of 256.0 GiB is done")
        record = json.loads(record_of(scratch).read_text())
        assert GIB <= record["swept_bytes"] < size - GIB
        assert 0 < sum(record["traces"][1::2]) - sum(record["traces"][::2]) < 4 * MIB
        # The hours in between.
        record_of(scratch).write_text(json.dumps({**record, "swept_bytes": size - GIB}))
        with tui(disk, cwd=scratch, size=(80, 30)) as screen:
            choose_the_disk(screen, "An earlier search", "Read 255.0 GiB")
            assert "reading the disk" not in screen.go("Enter", FOUND, '"Early"', '"Late"')
    assert json.loads(record_of(scratch).read_text())["is_swept"]


def test_a_sweep_that_is_ended_by_a_signal_keeps_its_bookmark(scratch):
    with loop_device(blank_image(scratch / "disk.img", 256 * GIB), read_only=True) as disk, \
            tui(disk, cwd=scratch) as screen:
        choose_the_disk(screen, "Reading the whole disk", "GiB of 256.0 GiB")
    assert json.loads(record_of(scratch).read_text())["swept_bytes"] >= GIB


@pytest.mark.parametrize("spoil", ["cut", "path", "missing"])
def test_a_spoilt_saved_search_costs_only_itself(scratch, spoil):
    formatted_ntfs(scratch)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND)
    record = record_of(scratch)
    [snapshot] = record.parent.glob("*.mad")
    other = scratch / "other.search.mad"
    other.write_text("somebody else's")
    if spoil == "missing":
        snapshot.unlink()
    else:
        text = record.read_text()
        record.write_text(text[:40] if spoil == "cut"
                          else text.replace(snapshot.name, f"../../../{other.name}"))
    with tui("disk.img", cwd=scratch) as screen:
        if spoil == "missing":
            choose_the_disk(screen, "An earlier search")
            screen.go("Enter", "Stopped", snapshot.name[:8])
            screen.go("Enter", "An earlier search")
            screen.go("a", FOUND, "80 files")
        else:
            choose_the_disk(screen, FOUND, "80 files")
    assert other.exists()


def test_a_search_that_the_first_release_saved_is_taken_up(scratch):
    blank_image(scratch / "disk.img", 16 * MIB)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND)
    shutil.copy(ROOT / "tests/fixtures/search-v1.json", record_of(scratch))
    shutil.copy(ROOT / "tests/fixtures/snapshot-v2.mad",
                record_of(scratch).with_name("disk-0a1b2c3d-1.search.mad"))
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, "An earlier search", "1 volume", "the whole disk")
        screen.go("t", FOUND, "Damaged volume")


def photos():
    return [path for path in media() if path.suffix.lower() in (".jpg", ".png")]


def test_with_no_record_left_the_files_are_found_by_content(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs")
    for number, photo in enumerate(photos()[:4]):
        write_at(disk, 36 * MIB + number * 6 * MIB, photo.read_bytes())
    before = digest(disk)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "No record of a lost file is left", "Search by content")
        screen.go("Enter", "Where to copy")
        screen.type("out")
        screen.expect("Result", "found by content")
    assert digest(disk) == before
    carved = {path.read_bytes() for path in (scratch / "out").rglob("*") if path.is_file()}
    assert {photo.read_bytes() for photo in photos()[:4]} <= carved


def test_carving_is_offered_before_a_write_that_would_cost_files(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs")
    tree = fill(disk, count=20)
    write_at(disk, 0, bytes(512))
    # A rebuild writes a new log over the old one, which follows the mirror of the MFT.
    photo = min(photos(), key=lambda path: path.stat().st_size).read_bytes()
    write_at(disk, 32 * MIB + 64 * KIB, photo)
    before = digest(disk)
    with tui("disk.img", cwd=scratch) as screen:
        choose_the_disk(screen, FOUND, "Damaged volume")
        screen.go("Enter", FINDINGS)
        screen.go("Enter", "Choose a remedy", "Rebuild the file system (recommended)")
        screen.go("Enter", "The plan")
        screen.go("Enter", "Other files are in the way", "about 1 file")
        screen.go("g", "Confirm")
        screen.go("Escape", "The plan")
        screen.go("Enter", "Other files are in the way")
        screen.go("Enter", "Where to copy")
        screen.type("out")
        screen.expect("Result", "found by content")
        assert digest(disk) == before
        screen.go("Enter", "The plan")
        screen.go("Enter", "Confirm")
        screen.go("y", "Result")
    assert photo not in disk.read_bytes()
    assert photo in [path.read_bytes() for path in (scratch / "out").rglob("*") if path.is_file()]
    with mounted(disk, read_only=True) as root:
        assert_same_tree(manifest(root), tree)


def test_the_rescue_stick_is_marked_keeps_the_search_and_hides_its_efi_partition(scratch):
    disk, _ = formatted_ntfs(scratch)
    stick = make_disk(scratch / "stick.img", 64 * MIB, [(MIB, 8 * MIB, "ef"), (9 * MIB, SIZE)])
    format_volume(stick, "fat", MIB, 8 * MIB, label="MADRESC_EFI")
    format_volume(stick, "ext4", 9 * MIB, SIZE, label="MADRESCUE")
    with loop_device(stick, partitions=True) as plugged, loop_device(disk) as device:
        tool("partx", "--add", plugged, expect=None)
        if not os.path.exists(f"{plugged}p2"):
            pytest.skip("loop devices get no partitions here")
        for is_again in False, True:
            with tui("--rescue", plugged, device, cwd=scratch) as screen:
                screen.expect("Home")
                screen.go("r", "Choose a snapshot")
                screen.go("Enter", "Choose a disk", "the rescue stick")
                if is_again:
                    screen.go("Enter", "An earlier search")
                screen.go("Enter", FOUND, "80 files", "Saved in /madrescue on the rescue stick")
                screen.go("Enter", FINDINGS)
                screen.go("Enter", "Choose a remedy")
                assert "MADRESC_EFI" not in screen.go("c", "Where to copy", "the rescue stick")


def test_a_long_search_that_is_not_saved_is_not_left_by_one_esc(scratch):
    with loop_device(blank_image(scratch / "disk.img", 64 * MIB), read_only=True) as disk, \
            tui("--rescue", disk, cwd=scratch) as screen:
        choose_the_disk(screen, "Where to keep the search")
        screen.go("Escape", FOUND, "Not saved")
        screen.go("Escape", "Leave the search?")
        screen.go("Enter", FOUND)
        screen.go("s", "Where to keep the search")
        screen.press("Enter")
        screen.type(scratch / "madrescue")
        screen.expect(FOUND, "Saved in")
        screen.go("Escape", "Choose a snapshot")
    assert json.loads(record_of(scratch).read_text())["is_swept"]
