# SPDX-License-Identifier: GPL-3.0-or-later
"""The stick that holds the store goes away. Its mount point is on the volume that is protected."""

import contextlib
import os

import pytest

from support.faults import held_up
from support.images import MIB, make_volume
from support.mounts import loop_device, mounted
from support.program import tool
from support.watching import listed, watching


@contextlib.contextmanager
def plugged_in(point, *source):
    """On leaving it is pulled out, whoever has files open on it."""
    tool("mount", *source, point)
    try:
        yield
    finally:
        tool("umount", "--lazy", point)


@pytest.fixture
def root(scratch):
    with mounted(make_volume(scratch / "volume", "ext4")) as point:
        (point / "stick").mkdir()
        yield point


def make_stick(path, uuid):
    tool("mke2fs", "-q", "-t", "ext2", "-U", uuid * 8 + "-1111-4111-8111-111111111111", path, "4M")
    return path


def wait_for_the_problem(watch):
    """Through two whole periods, in which it might have written."""
    for _ in range(3):
        watch.wait_for(lambda new: "no longer on the file system" in (new["problem"] or ""))


@pytest.mark.parametrize("meanwhile", ["nothing", "an old copy", "another stick", "tmpfs"])
def test_watch_waits_for_its_own_stick(root, scratch, meanwhile):
    point, stick = root / "stick", make_stick(scratch / "ours", "a")
    store = point / "snapshots"
    if meanwhile == "an old copy":
        store.mkdir()
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(loop_device(stick))
        second = stack.enter_context(loop_device(stick))
        with plugged_in(point, first):
            watch = stack.enter_context(watching(root, store))
        wait_for_the_problem(watch)  # though nothing has changed
        with contextlib.ExitStack() as stranger:
            if meanwhile == "another stick":
                other = stranger.enter_context(loop_device(make_stick(scratch / "other", "b")))
                stranger.enter_context(plugged_in(point, other))
            if meanwhile == "tmpfs":
                stranger.enter_context(plugged_in(point, "-t", "tmpfs", "tmpfs"))
            there = sorted(point.rglob("*"))
            (root / "letter").write_bytes(b"x" * 3000)
            wait_for_the_problem(watch)
            assert sorted(point.rglob("*")) == there
        # It has let go of the stick, which could otherwise not be mounted safely again.
        watch.wait_for(lambda _: not os.path.exists(f"/proc/fs/ext4/{first.name}"))
        with plugged_in(point, second):  # under another device's name
            assert watch.caught_up()["problem"] is None
            watch.stop()
            assert listed(store)["letter"] == 3000
        assert watch.stderr.count("cannot be recorded") == watch.stderr.count("recorded again") == 1


@pytest.mark.parametrize("changed", [False, True])
def test_stopping_without_the_stick_fails_if_changes_are_lost(root, scratch, changed):
    point = root / "stick"
    with loop_device(make_stick(scratch / "ours", "a")) as device, contextlib.ExitStack() as stack:
        with plugged_in(point, device):
            watch = stack.enter_context(watching(root, point / "snapshots", period=3600))
        if changed:
            (root / "letter").touch()
        assert "no longer on" in watch.stop(expect=int(changed))["problem"]
    assert os.listdir(point) == []


@pytest.mark.parametrize("output", ["snapshots", "one.mad"])
def test_a_snapshot_is_not_saved_under_the_mount_point(root, scratch, output):
    point = root / "stick"
    (root / "file").write_bytes(os.urandom(MIB))
    with loop_device(make_stick(scratch / "ours", "a")) as device, contextlib.ExitStack() as stack:
        stack.enter_context(plugged_in(point, device))
        result = held_up("snapshot", root, "-o", point / output, call="syncfs", nth=1,
                         meanwhile=stack.close, expect=1)
    assert "no longer on the file system" in result.stderr and os.listdir(point) == []
