# SPDX-License-Identifier: GPL-3.0-or-later
"""What a volume knows besides its files: its settings, its salt and its bad blocks."""

import contextlib
import ctypes
import re
import subprocess

import pytest

from support import (KIB, MIB, blank_image, copy_image, fill_tree, format_volume, madrescue,
                     make_volume, mounted, read_at, tool, write_at)
from support.ext_steps import restore_in_place, take_snapshot
from support.ext_views import blocks_of, debugfs, debugfs_view, inode_place, superblock
from support.filling import filling
from support.program import ROOT, need_program

both_ways = pytest.mark.parametrize("way", [[], ["--rebuild"]], ids=["in-place", "rebuild"])


def volume_with_files(scratch, kind="ext4", size=64 * MIB, options=(), **settings):
    source = scratch / "source"
    source.mkdir()
    fill_tree(source, files=30, directories=2, max_size=100 * KIB)
    return make_volume(scratch / "v.img", kind, size, options=[*options, "-d", source], **settings)


def notes(report):
    return "\n".join(note["note"] for note in report["notes"])


# Each differs from what mke2fs chooses.
SETTINGS = {
    "r_blocks_count": 777, "mnt_count": 7, "max_mnt_count": 31, "errors": 2, "minor_rev_level": 3,
    "lastcheck": 20200304050607, "checkinterval": 86400 * 9000, "def_resuid": 12, "def_resgid": 34,
    "last_mounted": "/srv/photos", "prealloc_blocks": 5, "prealloc_dir_blocks": 2,
    "def_hash_version": "tea", "default_mount_opts": 0x42C, "mkfs_time": 20190203040506,
    "min_extra_isize": 28, "want_extra_isize": 64, "flags": 6, "raid_stride": 16,
    "raid_stripe_width": 48, "kbytes_written": 5 << 30, "mount_opts": "commit=17",
    "encrypt_algos[0]": 5, "encrypt_pw_salt": "00112233-4455-6677-8899-aabbccddeeff",
}
# dumpe2fs does not print these: (offset, length).
UNPRINTED = [(0x3E, 2), (0xCC, 2), (0x254, 4)]
STATE = {"Last write time", "Checksum", "Journal sequence"}


def described(image, *options):
    text = tool("dumpe2fs", "-h", *options, image).stdout
    lines = dict(re.findall(r"^([^:\n]+):\s*(.*)$", text, re.M))
    return {key: value for key, value in lines.items() if key not in STATE}


@both_ways
def test_every_setting_comes_back(scratch, way):
    layout = ["-O", "encrypt", "-g", 4096]
    image = volume_with_files(scratch, options=layout, label="old")
    default = read_at(image, KIB, KIB)
    for name, value in SETTINGS.items():
        debugfs(image, f"ssv {name} {value}", write=True)
        changed, default = default, read_at(image, KIB, KIB)
        assert changed[:0x30] + changed[0x34:-4] != default[:0x30] + default[0x34:-4], name
    debugfs(image, f"ssv kbytes_written {SETTINGS['kbytes_written']}", write=True)
    before, raw = described(image), read_at(image, KIB, KIB)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=layout)

    report = restore_in_place(snapshot, image, *way)

    assert described(image) == before
    for offset, length in UNPRINTED:
        assert read_at(image, KIB + offset, length) == raw[offset:offset + length]
    backup = described(image, "-o", "superblock=4096", "-o", "blocksize=4096")
    for line in ("Errors behavior", "Mount options", "Encryption PW Salt", "Directory Hash Seed"):
        assert backup[line] == before[line]
    assert not report["notes"]
    with mounted(image) as root:
        (root / "new").write_text("new")


@pytest.mark.parametrize("kind, options, extended", [
    ("ext4", [], ["resize=3000000"]), ("ext3", [], ["resize=3000000"]),
    ("ext4", [], ["desc_size=128"]), ("ext4", ["-O", "sparse_super2"], ["num_backup_sb=1"])])
def test_a_rebuild_has_the_old_layout(scratch, kind, options, extended):
    image = volume_with_files(scratch, kind, options=["-g", 2048, *options], extended=extended)
    before, snapshot = described(image), take_snapshot(image)
    write_at(image, 0, bytes(2 * KIB))

    report = restore_in_place(snapshot, image, "--rebuild", "--discard-current")

    assert described(image) == before
    assert report["bytes_moved"] == 0


def test_a_volume_in_use_keeps_its_own_settings(scratch):
    image = volume_with_files(scratch, options=["-e", "panic"])
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=["-e", "remount-ro", "-m", 1])
    debugfs(image, "symlink newer target", write=True)
    before = superblock(image)

    restore_in_place(snapshot, image, expect=(0, 3))

    for line in ("Errors behavior", "Reserved block count", "Directory Hash Seed"):
        assert superblock(image)[line] == before[line]


def test_a_hashed_directory_keeps_the_hash_that_it_was_made_with(scratch):
    image = volume_with_files(scratch)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")
    debugfs(image, *(f"symlink lost+found/{'n' * 200}{step} x" for step in range(60)), write=True)
    tool("e2fsck", "-fyD", image, expect=(0, 1))
    assert "Root node dump" in debugfs(image, "htree lost+found")
    seed = superblock(image)["Directory Hash Seed"]

    restore_in_place(snapshot, image, expect=(0, 3))

    assert superblock(image)["Directory Hash Seed"] == seed


def test_settings_that_would_not_work_are_reported(scratch):
    image = volume_with_files(scratch, options=["-O", "mmp"])
    tool("debugfs", "-w", "-n", "-R", "ssv mount_opts journal_checksum", image)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=["-O", "^has_journal"])

    report = restore_in_place(snapshot, image)

    assert "journal_checksum" in notes(report) and "tune2fs -O mmp" in notes(report)
    assert "Mount options" not in superblock(image)


def with_passphrase(passphrase, salt, folder, script):
    """Runs a script in `folder` with the key that e4crypt derives, in a key ring of its own."""
    need_program("e4crypt")
    keyctl = {"x86_64": 250, "aarch64": 219}.get(tool("uname", "-m").stdout.strip())
    if keyctl is None:
        pytest.skip("the number of the keyctl call is not known here")
    command = f'echo {passphrase} | e4crypt add_key -S "$0" $1 && {script}'
    return subprocess.run(["sh", "-c", command, salt, "" if script.startswith("cat") else "."],
                          cwd=folder, capture_output=True, text=True, check=False,
                          preexec_fn=lambda: ctypes.CDLL(None).syscall(keyctl, 1, 0))


def lock_away(image, name):
    """Makes an encrypted directory, whose name is also its passphrase and its file's content."""
    with filling(image) as root:
        (root / name).mkdir()
        made = with_passphrase(name, root, root / name, f"echo secret of {name} >letter")
        if made.returncode:
            pytest.skip(f"the kernel has no fscrypt: {made.stderr}")


def opens(image, name, salt=None):
    with mounted(image, read_only=True) as root:
        return f"secret of {name}" in with_passphrase(name, salt or root, root / name,
                                                      "cat letter").stdout


def encrypted_then_formatted(scratch):
    image = make_volume(scratch / "v.img", "ext4", options=["-O", "encrypt"])
    lock_away(image, "old")
    snapshot, whole = take_snapshot(image), copy_image(image, scratch / "whole.img")
    format_volume(image, "ext4", options=["-O", "encrypt"])
    return image, snapshot, whole


@contextlib.contextmanager
def old_letter_spared(scratch, image, whole):
    """Keeps the kernel off the old letter's block, by listing it as bad meanwhile."""
    number = max(int(word) for word in re.findall(r"^ *(\d+) ", debugfs(whole, "ls -l old"), re.M))
    tool("e2fsck", "-fy", "-L", listing(scratch, blocks_of(whole, f"<{number}>")), image,
         expect=(0, 1))
    yield
    tool("e2fsck", "-fy", "-L", listing(scratch, []), image, expect=(0, 1))


@both_ways
@pytest.mark.parametrize("since", ["nothing", "plain files", "an unused salt"])
def test_the_old_passphrase_opens_the_restored_files(scratch, way, since):
    image, snapshot, _ = encrypted_then_formatted(scratch)
    if since != "nothing":
        debugfs(image, "symlink newer target", write=True)
    if since == "an unused salt":
        debugfs(image, "ssv encrypt_pw_salt random", write=True)

    report = restore_in_place(snapshot, image, *way)

    assert opens(image, "old")
    assert not report["notes"]


@both_ways
def test_present_encrypted_files_keep_their_salt_and_the_old_one_is_told(scratch, way):
    image, snapshot, whole = encrypted_then_formatted(scratch)
    with old_letter_spared(scratch, image, whole):
        lock_away(image, "new")

    report = restore_in_place(snapshot, image, *way)

    assert opens(image, "new")
    assert not opens(image, "old")
    assert opens(image, "old", re.search(r"e4crypt add_key -S (\w+)", notes(report))[1])


def test_a_salt_that_salvage_cannot_find_is_reported(scratch):
    image = make_volume(scratch / "v.img", "ext4", options=["-O", "encrypt", "-g", 4096])
    lock_away(image, "old")
    write_at(image, 0, bytes(2 * KIB))
    madrescue("salvage", image, "-o", scratch / "s.mad", "--sweep")

    report = restore_in_place(scratch / "s.mad", image, "--rebuild", "--discard-current")

    assert "no encryption salt was found" in notes(report)


def listing(scratch, blocks):
    path = scratch / "bad.txt"
    path.write_text("".join(f"{block}\n" for block in blocks))
    return path


def bad_blocks(image):
    return [int(word) for word in tool("dumpe2fs", "-b", image).stdout.split()]


def paint(image, blocks, unit):
    for block in blocks:
        write_at(image, block * unit, b"B" * unit)


def untouched(image, blocks, unit):
    return all(read_at(image, block * unit, unit) == b"B" * unit for block in blocks)


# Enough for a doubly indirect block where blocks have 1 KiB.
SCATTERED = list(range(12000, 13200, 4))


@both_ways
@pytest.mark.parametrize("kind, unit, options", [
    ("ext4", 4096, []), ("ext2", 1024, []), ("ext4", 4096, ["-O", "bigalloc", "-C", 16384])])
def test_bad_blocks_come_back_and_are_not_written(scratch, way, kind, unit, options):
    image = volume_with_files(scratch, kind, cluster=unit, options=options)
    tool("e2fsck", "-fy", "-l", listing(scratch, SCATTERED), image, expect=(0, 1))
    paint(image, SCATTERED, unit)
    before, snapshot = debugfs_view(image), take_snapshot(image)
    format_volume(image, kind, cluster=unit, options=options)

    report = restore_in_place(snapshot, image, *way)

    assert bad_blocks(image) == SCATTERED
    assert untouched(image, SCATTERED, unit)
    assert debugfs_view(image) == before
    assert not report["notes"]


def test_a_rebuild_puts_no_table_on_a_bad_block(scratch):
    plain = make_volume(scratch / "plain.img", "ext4")
    bad = sorted([blocks_of(plain, "<8>")[20], inode_place(plain, "<200>")[1] // 4096])
    image = volume_with_files(scratch, options=["-l", listing(scratch, bad)])
    paint(image, bad, 4096)
    before, snapshot = debugfs_view(image), take_snapshot(image)
    write_at(image, 0, bytes(2 * KIB))

    report = restore_in_place(snapshot, image, "--rebuild", "--discard-current")

    assert bad_blocks(image) == bad and untouched(image, bad, 4096)
    assert debugfs_view(image) == before and report["bytes_moved"] == 0


@both_ways
def test_the_old_and_the_present_list_are_joined(scratch, way):
    old = list(range(12000, 12005))
    image = volume_with_files(scratch, options=["-l", listing(scratch, old)])
    before, snapshot = debugfs_view(image), take_snapshot(image)
    name = next(name for name in before if blocks_of(image, f'"{name}"')
                and (scratch / "source" / name).is_file())
    present = [blocks_of(image, f'"{name}"')[0], 12004, 14000]
    format_volume(image, "ext4", options=["-l", listing(scratch, present)])

    restore_in_place(snapshot, image, *way)

    assert bad_blocks(image) == sorted({*old, *present})
    assert debugfs_view(image) == before


@pytest.mark.parametrize("discard", [[], ["--discard-current"]], ids=["carried", "discarded"])
def test_a_rebuild_keeps_its_tables_off_the_present_bad_blocks(scratch, discard):
    image = volume_with_files(scratch)
    before, snapshot = debugfs_view(image), take_snapshot(image)
    bad = [blocks_of(image, "<8>")[0], 14000]
    format_volume(image, "ext4", options=["-O", "^has_journal", "-l", listing(scratch, bad)])
    paint(image, bad, 4096)

    report = restore_in_place(snapshot, image, "--rebuild", *discard, expect=(0, 3))

    assert bad_blocks(image) == bad and untouched(image, bad, 4096)
    assert report["counts"]["intact"] and all(
        before[name] == entry for name, entry in debugfs_view(image).items())


def test_a_rebuild_keeps_a_salt_that_is_newer_than_the_snapshot(scratch):
    image = volume_with_files(scratch, options=["-O", "encrypt"])
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=["-O", "encrypt"])
    debugfs(image, "ssv encrypt_pw_salt random", write=True)
    salt = superblock(image)["Encryption PW Salt"]

    restore_in_place(snapshot, image, "--rebuild", "--discard-current")

    assert superblock(image)["Encryption PW Salt"] == salt


def test_bad_blocks_are_found_again_under_another_block_size(scratch):
    image = volume_with_files(scratch, cluster=1024, options=["-l", listing(scratch, [50001])])
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", cluster=4096)

    restore_in_place(snapshot, image, expect=(0, 3))

    assert bad_blocks(image) == [12500]


def test_a_bad_block_under_a_present_file_is_reported(scratch):
    bad = [blocks_of(make_volume(scratch / "plain.img", "ext4"), "/")[0], 14000]
    image = volume_with_files(scratch, options=["-l", listing(scratch, bad)])
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")

    report = restore_in_place(snapshot, image)

    assert bad_blocks(image) == [14000]
    assert f"from block {bad[0]} on" in notes(report)


def test_a_list_too_long_for_the_snapshot_is_reported(scratch):
    bad = list(range(42000, 49000, 2))
    image = volume_with_files(scratch, cluster=1024, options=["-l", listing(scratch, bad)])
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", cluster=1024)

    report = restore_in_place(snapshot, image, "--rebuild")

    assert set(bad[:2500]) < set(bad_blocks(image)) < set(bad)
    assert "too long" in notes(report)


def test_a_list_that_an_earlier_release_saved_is_read(scratch):
    image = blank_image(scratch / "v.img", 8 * MIB)

    restore_in_place(ROOT / "tests/fixtures/snapshot-v1-bad-blocks.mad", image, "--rebuild",
                     "--offset", 0, "--journal", scratch)

    assert bad_blocks(image) == [5000, 5001, 5002, 7777]


def test_a_corrupt_list_is_not_believed(scratch):
    image = volume_with_files(scratch)
    debugfs(image, "sif <1> block[0] 14000", write=True)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")

    restore_in_place(snapshot, image)

    assert not bad_blocks(image)
