# SPDX-License-Identifier: GPL-3.0-or-later
"""The TUI as on the rescue image, with loop devices for the stick and the disk."""

import contextlib
import os
import random
from pathlib import Path
from types import SimpleNamespace

import pytest

from support import (MIB, assert_clean, assert_same_tree, digest, format_volume, loop_device,
                     madrescue, make_disk, make_volume, manifest, mounted, tool, write_at)
from support.screens import tui

DATA_START, DATA_SIZE = MIB, 16 * MIB


def our_mounts(*devices):
    lines = Path("/proc/mounts").read_text().splitlines()
    return [line for line in lines for device in devices
            if line.split()[0] in (str(device), f"{device}p1")]


@pytest.fixture
def kit(scratch):
    """A formatted disk, and a stick that holds its snapshot two folders down."""
    disk = make_volume(scratch / "disk.img", "ntfs")
    with mounted(disk) as root:
        for number in range(5):
            (root / f"file-{number}").write_bytes(random.Random(number).randbytes(50_000))
        tree = manifest(root)
    stick = make_disk(scratch / "stick.img", 128 * MIB, [(DATA_START, DATA_SIZE)])
    write_at(stick, 32768, b"\x01CD001")
    format_volume(stick, "ext4", DATA_START, DATA_SIZE, label="MADRESCUE")
    with mounted(stick, DATA_START, DATA_SIZE) as root:
        (root / "my" / "things").mkdir(parents=True)
        madrescue("snapshot", disk, "-o", root / "my" / "things" / "laptop.mad")
    format_volume(disk, "ntfs")
    return SimpleNamespace(disk=disk, stick=stick, tree=tree, dir=scratch)


@contextlib.contextmanager
def plugged(stick):
    with loop_device(stick, partitions=True) as device:
        if not os.path.exists(f"{device}p1"):
            tool("partx", "--add", device, expect=None)
        if not os.path.exists(f"{device}p1"):
            pytest.skip("loop devices get no partitions here")
        yield device
        assert our_mounts(device) == []
        assert tool("blockdev", "--getro", f"{device}p1").stdout.strip() == "0"


def test_looking_changes_no_byte_of_an_unclean_medium(kit):
    volume = f"{kit.stick}?offset={DATA_START}"
    # Even a read-only mount would replay the journal and free the orphan.
    tool("debugfs", "-w", "-f", "-", volume,
         stdin=f"write {__file__} orphan\nsif orphan links_count 0\n"
               "ssv last_orphan 15\nunlink orphan\nfeature needs_recovery\n")
    before = digest(kit.stick)
    with plugged(kit.stick) as stick:
        assert madrescue("scan", kit.disk, stick, "--json").json["snapshots"] == []
        [found] = madrescue("scan", kit.disk, stick, "--mount", "--json").json["snapshots"]
        assert found["location"].endswith("/my/things/laptop.mad") and found["fit"] == "content"
        assert len(madrescue("scan", kit.disk, stick, "--store", "LABEL=MADRESCUE",
                             "--json").json["snapshots"]) == 1
        assert "NOSUCH" in madrescue("scan", stick, "--store", "LABEL=NOSUCH", expect=1).stderr
    assert digest(kit.stick) == before


def test_two_instances_share_the_stick_and_leave_it_unmounted(kit):
    with plugged(kit.stick) as stick, loop_device(kit.disk) as disk, \
            tui("--rescue", disk, stick, cwd=kit.dir) as idle, \
            tui("--rescue", disk, stick, cwd=kit.dir) as screen:
        idle.expect("Home", "1 snapshot fits")
        screen.expect("Home", "1 snapshot fits", "Power off")
        screen.go("r", "Choose a snapshot", "/my/things/laptop.mad on the rescue stick")
        screen.go("Enter", "What can be recovered", "All 5 files")
        screen.go("Enter", "Choose a remedy")
        screen.go("c", "Where to copy", "the rescue stick", "this very volume")
        screen.go("Escape", "Choose a remedy")
        screen.go("i", "The plan", "/my/things on the rescue stick")
        screen.go("q", "Confirm")
        assert " rw," in our_mounts(stick)[0]
        idle.go("u", "Undo")
        idle.go("r", "Undo")
        idle.go("Escape", "Home", "1 snapshot fits")
        screen.go("y", "Result", "Your files are back", "the rescue stick can be pulled out")
        assert our_mounts(stick, disk) == []
        screen.go("Enter", "Home")
        screen.go("u", "Undo", "restore")
        screen.go("Escape", "Home")
        screen.go("p", "Power off")
        screen.press("Enter")
        assert screen.wait_for_exit() == 10
    with mounted(kit.disk, read_only=True) as root:
        assert_same_tree(manifest(root), kit.tree)
    assert_clean(kit.stick, DATA_START)


def test_the_volume_under_rescue_is_known_under_another_name(kit):
    with plugged(kit.stick) as stick, loop_device(kit.disk) as alias, \
            tui("--rescue", kit.disk, alias, stick, cwd=kit.dir) as screen:
        screen.expect("Home")
        screen.go("t", "Choose a volume")
        screen.go("Enter", "Take a snapshot", "disk.img")
        screen.go("s", "Where to save it", "this very volume")


def test_the_journal_goes_to_the_stick_if_the_snapshot_is_on_the_volume_itself(kit):
    """The TUI and `auto` choose alike."""
    make_volume(kit.disk, "ext4")
    with mounted(kit.disk) as root:
        (root / "deleted").write_bytes(random.Random(9).randbytes(50_000))
    with plugged(kit.stick) as stick, loop_device(kit.disk) as disk:
        madrescue("snapshot", disk, "-o", kit.dir / "own.mad")
        with mounted(disk) as root:
            (root / "own.mad").write_bytes((kit.dir / "own.mad").read_bytes())
            (root / "deleted").unlink()
        with mounted(Path(f"{stick}p1")) as root:
            (root / "my" / "things" / "laptop.mad").unlink()
        with tui("--rescue", disk, stick, cwd=kit.dir) as screen:
            screen.expect("Home")
            screen.go("r", "Choose a snapshot", "own.mad")
            screen.go("Enter", "What can be recovered")
            screen.go("Enter", "Choose a remedy")
            screen.go("i", "The plan", "/madrescue on the rescue stick")
        report = madrescue("auto", "--json", "--device", disk, "--device", stick,
                           "madrescue.auto=restore", "madrescue.confirm=yes").json
        assert f"{stick.name}p1/madrescue/" in report["volumes"][0]["journal"]
    with mounted(kit.disk, read_only=True) as root:
        assert (root / "deleted").read_bytes() == random.Random(9).randbytes(50_000)


def test_grows_the_stick_and_keeps_its_files(kit):
    with mounted(kit.stick, DATA_START, DATA_SIZE, read_only=True) as root:
        before = manifest(root)
    with plugged(kit.stick) as stick, tui("--rescue", kit.disk, stick, cwd=kit.dir) as screen:
        screen.expect("Home", "Make room for 111")
        screen.go("g", "Grow the data partition")
        screen.go("y", "Result", "now has 111")
        assert "Grow" not in screen.go("Enter", "Home", "1 snapshot fits")
    assert "start=       34816, size=      227328" in tool("sfdisk", "--dump", kit.stick).stdout
    assert_clean(kit.stick, 17 * MIB)
    with mounted(kit.stick, 17 * MIB, 111 * MIB, read_only=True) as root:
        assert_same_tree(manifest(root), before)


def test_only_a_rescue_stick_is_grown(kit):
    write_at(kit.stick, 32768, bytes(6))
    with plugged(kit.stick) as stick, tui("--rescue", kit.disk, stick, cwd=kit.dir) as screen:
        assert "Grow" not in screen.expect("Home", "1 snapshot fits")


def test_loads_a_keymap_and_lends_the_stick_to_a_shell(kit):
    for name in ("de", "us"):
        (kit.dir / f"{name}.bmap").write_text(f"keys of {name}")
    loader = kit.dir / "loadkmap"
    loader.write_text(f"#!/bin/sh\ncat > {kit.dir}/loaded\n")
    loader.chmod(0o755)
    env = {"PATH": f"{kit.dir}:{os.environ['PATH']}", "MADRESCUE_KEYMAPS": kit.dir}
    with plugged(kit.stick) as stick, \
            tui("--rescue", kit.disk, stick, cwd=kit.dir, env=env) as screen:
        screen.expect("Home", "now: us")
        screen.go("k", "Keyboard", "de German")
        screen.press("Up")
        screen.go("Enter", "Home", "now: de")
        assert (kit.dir / "loaded").read_text() == "keys of de"
        screen.press("s")
        screen.expect_text("The rescue stick is mounted at")
        screen.type(f"rm /run/madrescue/{stick.name}p1/my/things/laptop.mad; exit")
        screen.expect("Home", "There is no snapshot")


def test_never_writes_to_a_hibernated_medium(kit):
    windows = make_volume(kit.dir / "windows.img", "ntfs", label="Windows")
    with mounted(windows) as root:
        (root / "hiberfil.sys").write_bytes(b"hibr" + bytes(8188))
    before = digest(windows)
    with loop_device(windows) as medium, tui("--rescue", kit.disk, medium, cwd=kit.dir) as screen:
        screen.expect("Home")
        screen.go("t", "Choose a volume")
        screen.go("Enter", "Where to save it", "Windows")
        screen.go("Enter", "Take a snapshot")
        screen.go("t", "Stopped", "hibernated")
    assert digest(windows) == before
