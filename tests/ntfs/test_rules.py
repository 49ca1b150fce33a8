# SPDX-License-Identifier: GPL-3.0-or-later
"""What the NTFS reader and writer do where a file cannot simply be as it was."""

import os
import random
import re
import stat
import struct

import pytest

from support import (KIB, MIB, copy_image, digest, format_volume, madrescue, make_volume, mounted,
                     read_at, run_built, tool, write_at)
from support.ntfs_log import write_restart_pages
from support.ntfs_steps import restore, snapshot
from support.ntfs_trees import (COMPRESSED, descriptor, extended_attributes, fill_volume,
                                get_property, set_property)
from support.ntfs_views import driver_view, record_view, table_runs

EVERYONE = struct.pack("<BB5xBI", 1, 1, 1, 0)
CONTENT = bytes(range(256)) * 80


@pytest.fixture
def image(scratch):
    return make_volume(scratch / "volume.img", "ntfs", 32 * MIB)


def record_offset(image, number):
    return table_runs(image)[0][0] + number * KIB


def listed(saved):
    return {entry["path"] for entry in madrescue("list", saved, "--json").json_lines}


def test_short_name_and_object_id_that_a_live_file_has_stay_its_own(image):
    def make(name):
        with mounted(image) as root:
            (root / name).write_bytes(b"")
            set_property(root / name, "dos_name", b"LONGNA~1.TXT")
            set_property(root / name, "object_id", bytes(range(16)))

    make("long name, old.txt")
    saved = snapshot(image)
    format_volume(image, "ntfs")
    make("long name, new.txt")

    assert "object id" in str(restore(saved, image))
    view = driver_view(image)
    assert view["long name, new.txt"]["dos_name"] == b"LONGNA~1.TXT"
    assert view["long name, new.txt"]["object_id"][:16] == bytes(range(16))
    assert view["long name, old.txt"]["object_id"] is None
    assert record_view(image, ["long name, old.txt"])["long name, old.txt"]["names"] == [
        ("'long name, old.txt'", "POSIX")]


def test_plain_file_stays_plain_in_a_directory_that_is_compressed_now(image):
    with mounted(image) as root:
        (root / "folder").mkdir()
        (root / "folder" / "plain").write_bytes(CONTENT)
    saved = snapshot(image)
    with mounted(image) as root:
        (root / "folder" / "plain").unlink()
        set_property(root / "folder", "attrib", struct.pack("<I", COMPRESSED))

    assert restore(saved, image)["bytes_adopted"] == len(CONTENT)
    with mounted(image, read_only=True) as root:
        assert (root / "folder" / "plain").read_bytes() == CONTENT
        assert get_property(root / "folder" / "plain", "attrib") == struct.pack("<I", 0x20)


def test_files_of_the_running_system_are_left_out(image):
    names = ("hiberfil.sys", "PAGEFILE.SYS", "swapfile.sys")
    with mounted(image) as root:
        (root / "elsewhere").mkdir()
        for name in names:
            (root / name).write_bytes(CONTENT)
            (root / "elsewhere" / name).write_bytes(CONTENT)
    saved = snapshot(image)
    format_volume(image, "ntfs")

    restore(saved, image)
    assert driver_view(image).keys() == {".", "elsewhere", *(f"elsewhere/{name}" for name in names)}


def test_equal_descriptors_are_stored_once(image):
    with mounted(image) as root:
        for number in range(6):
            (root / f"{number}").write_bytes(CONTENT)
            set_property(root / f"{number}", "acl", descriptor(1000 + number % 2))
    saved = snapshot(image)
    format_volume(image, "ntfs")

    restore(saved, image)
    reports = [tool("ntfsinfo", "--file", number, image).stdout for number in range(6)]
    ids = [re.search(r"Security ID:\s+(\d+)", report)[1] for report in reports]
    assert ids == 3 * ids[:2] and ids[0] != ids[1]
    assert not any("$SECURITY_DESCRIPTOR" in report for report in reports)


def test_file_whose_descriptor_is_unreadable_is_not_opened_to_everyone(image):
    with mounted(image) as root:
        (root / "private").write_bytes(CONTENT)
        set_property(root / "private", "acl", descriptor(1234))
    image.write_bytes(image.read_bytes().replace(descriptor(1234), descriptor(4321)))
    saved = image.with_suffix(".mad")
    assert "permissions" in madrescue("snapshot", image, "-o", saved).stderr
    format_volume(image, "ntfs")

    restore(saved, image)
    acl = driver_view(image)["private"]["acl"]
    administrators = struct.pack("<BB5xB2I", 1, 2, 5, 32, 544)
    assert acl.count(administrators) == 3 and EVERYONE not in acl


def test_malformed_descriptor_is_reported_and_the_rest_goes_on(image):
    """The group is made to lie inside the list of permissions, which then looks shorter."""
    with mounted(image) as root:
        (root / "file").write_bytes(CONTENT)
        number = (root / "file").stat().st_ino
        inline = get_property(root / "file", "acl")
    record = read_at(image, record_offset(image, number), KIB)
    overlapping = struct.pack("<BxH4I", 1, 0x8004, 28, 28, 0, 20)
    overlapping += struct.pack("<BxHHxx", 2, 60, 0) + EVERYONE + bytes(40)
    assert len(inline) == len(overlapping)
    write_at(image, record_offset(image, number) + record.index(inline), overlapping)
    saved = snapshot(image)
    format_volume(image, "ntfs")

    assert "malformed" in str(restore(saved, image))
    assert EVERYONE not in driver_view(image)["file"]["acl"]


def test_corrupt_record_costs_that_file_and_its_children_become_orphans(image):
    with mounted(image) as root:
        (root / "folder").mkdir()
        for name in ("torn", "whole", "folder/child"):
            (root / name).write_bytes(CONTENT)
        torn, folder = (root / "torn").stat().st_ino, (root / "folder").stat().st_ino
    write_at(image, record_offset(image, torn) + 1022, b"??")
    write_at(image, record_offset(image, folder) + 0x3c, b"\xff\xff")
    saved = image.with_suffix(".mad")

    warnings = madrescue("snapshot", image, "-o", saved, expect=3).stderr
    assert f"record {torn} is left out" in warnings and f"record {folder} is left out" in warnings
    paths = listed(saved)
    assert "whole" in paths and "torn" not in paths
    assert any(re.fullmatch("Orphaned files/.*child", path) for path in paths)


def test_mirror_stands_in_for_the_tables_own_record(image):
    with mounted(image) as root:
        (root / "file").write_bytes(CONTENT)
    write_at(image, record_offset(image, 0), bytes(KIB))
    assert listed(snapshot(image, "--offset", 0)) == {"file"}


def mark_dirty(image):
    tool("ntfsfix", image)


def hibernate(image):
    with mounted(image) as root:
        (root / "hiberfil.sys").write_bytes(b"HIBR" + bytes(8188))


@pytest.mark.parametrize("leave, words", [
    (mark_dirty, "is dirty"),
    (lambda image: write_restart_pages(image, 1, 0), "is dirty"),
    (hibernate, "hibernat"),
    (lambda image: write_restart_pages(image, 2, 2), "fast start-up"),
], ids=["dirty", "unclean-log", "hibernated", "fast-start-up"])
def test_volume_that_windows_has_not_let_go_is_read_but_not_written(image, leave, words):
    with mounted(image) as root:
        (root / "kept").write_bytes(CONTENT)
        (root / "deleted").write_bytes(b"")
    saved = snapshot(image)
    with mounted(image) as root:
        (root / "deleted").unlink()
    leave(image)
    before = digest(image)

    assert words in madrescue("restore", saved, image, "--in-place", "--yes", expect=1).stderr
    assert digest(image) == before
    assert listed(snapshot(image)) == {"kept"}


def test_files_from_ext_follow_the_documented_rules(scratch):
    image = make_volume(scratch / "volume.img", "ext4", 64 * MIB)
    with mounted(image) as root:
        for name, mode in (("public", 0o644), ("private", 0o600)):
            (root / name).touch(mode)
            os.chown(root / name, 70000, 100)
        os.setxattr(root / "public", "user.comment", b"hello")
        os.setxattr(root / "public", "trusted.mark", b"1")
        os.symlink("public", root / "link")
        os.symlink(b"\xff", bytes(root / "bad-link"))
        os.mknod(root / "device", stat.S_IFBLK, os.makedev(8, 1))
        os.mkfifo(root / "fifo")
    saved = snapshot(image)
    format_volume(image, "ntfs")

    report = restore(saved, image, expect=3)
    assert [problem["path"] for problem in report["problems"]] == ["bad-link"]
    assert "trusted.mark" in str(report)
    view = driver_view(image)
    assert view["link"]["target"] == "public" and view["fifo"]["type"] == stat.S_IFIFO
    assert (view["device"]["type"], view["device"]["device"]) == (stat.S_IFBLK, os.makedev(8, 1))
    assert EVERYONE in view["public"]["acl"] and EVERYONE not in view["private"]["acl"]
    assert view["private"]["ea"] == extended_attributes(
        [(name, struct.pack("<I", value))
         for name, value in ((b"$LXUID", 70000), (b"$LXGID", 100), (b"$LXMOD", 0o100600))])
    with mounted(image, read_only=True) as root:
        assert os.getxattr(root / "public", "user.comment") == b"hello"


def test_names_beyond_the_limit_of_windows_are_reported(scratch):
    image = make_volume(scratch / "volume.img", "ext4", 64 * MIB)
    with mounted(image) as root:
        (root / "0").touch()
        for number in range(1, 1030):
            os.link(root / "0", root / f"{number}")
    saved = snapshot(image)
    format_volume(image, "ntfs")

    assert restore(saved, image, expect=3)["counts"]["lost"] == 6
    with mounted(image, read_only=True) as root:
        assert len(list(root.glob("[0-9]*"))) == (root / "0").stat().st_nlink == 1024


def test_header_of_old_shadow_copies_is_not_put_back_with_the_boot_code(image):
    write_at(image, 0x200, b"boot code")
    write_at(image, 0x1e00, b"shadow copies")
    with mounted(image) as root:
        (root / "file").write_bytes(CONTENT)
    saved = snapshot(image)
    format_volume(image, "ntfs")

    restore(saved, image)
    assert read_at(image, 0x200, 9) == b"boot code" and read_at(image, 0x1e00, 13) == bytes(13)
    assert read_at(image, 32 * MIB - 512, 512) == read_at(image, 0, 512)


def test_directory_stays_case_sensitive(image):
    with mounted(image) as root:
        (root / "source").mkdir()
        number = (root / "source").stat().st_ino
    # The version number in the first attribute, which `fsutil file setCaseSensitiveInfo` sets.
    write_at(image, record_offset(image, number) + 0x38 + 0x18 + 0x28, b"\1")
    saved = snapshot(image)
    format_volume(image, "ntfs")

    restore(saved, image)
    assert re.search(r"Version number:\s+1\b", tool("ntfsinfo", "--file", "source", image).stdout)


def test_files_read_one_by_one_are_as_in_a_whole_read(image):
    fill_volume(image, 11, 10)
    assert int(run_built("tests/tools/ntfs_read_some", image).stdout) > 40


@pytest.mark.parametrize("rounds", [8, pytest.param(200, marks=pytest.mark.campaign)])
def test_random_faults_in_the_table_neither_crash_nor_spread(image, rounds):
    """Whatever a snapshot of a corrupt volume holds must load, and restore to a sound volume."""
    fill_volume(image, 12, 10)
    start, size = table_runs(image)[0]
    table = read_at(image, start, size)
    everything = listed(snapshot(image))
    rng = random.Random(rounds)
    for _ in range(rounds):
        broken = bytearray(table)
        for _ in range(40):
            record = rng.randrange(64, size // KIB)
            broken[record * KIB + rng.randrange(600)] = rng.choice((0, 1, 0xff, rng.randrange(256)))
        trial = copy_image(image, image.with_name("trial.img"))
        write_at(trial, start, broken)
        saved = trial.with_suffix(".mad")
        madrescue("snapshot", trial, "-o", saved, "--keep-small", expect=(0, 3))
        assert len(listed(saved)) > len(everything) // 3
        format_volume(trial, "ntfs")
        restore(saved, trial, expect=(0, 3))
