# SPDX-License-Identifier: GPL-3.0-or-later
"""`watch --write-back` does not sync, and records nothing that is not on the disk yet."""

import os
import shutil

import pytest

from support.filling import filling
from support.images import format_volume, make_volume
from support.mounts import mounted
from support.program import madrescue
from support.trees import assert_same_tree, manifest
from support.watching import assert_restorable, killed_at_second_sync, listed, watching

PATIENT = ["--write-back", "--longest-wait", 86400]
NAMES = ["overwritten", "grown", "moved"]


def write(path, mode):
    with open(path, mode, buffering=0) as file:
        file.write(os.urandom(20000))


def populate(image):
    with filling(image) as root:
        for name in NAMES:
            write(root / name, "wb")
        os.utime(root / "overwritten", (1, 1))


def change_in_the_cache(root):
    write(root / "overwritten", "r+b")
    write(root / "grown", "ab")
    write(root / "new", "wb")
    write(root / "moved", "r+b")
    (root / "moved").rename(root / "arrived")


def versions(root):
    return {(path.read_bytes(), path.stat().st_mtime_ns) for path in root.iterdir()
            if path.is_file()}


@pytest.mark.parametrize("kind", ["ext4", "ext2"])
def test_what_is_still_in_the_cache_is_not_recorded_as_if_it_were_on_the_disk(scratch, kind):
    """The kernel may write out any of it at any time. So each file may be old or new, but whole."""
    image, store = make_volume(scratch / "volume", kind), scratch / "store"
    populate(image)
    with filling(image) as root:
        real = versions(root)
        with watching(root, store, *PATIENT) as watch:
            with watch.paused():
                change_in_the_cache(root)
                (root / "marker").mkdir()
            status = watch.wait_for(lambda _: "marker" in listed(store))
            watch.kill()
        shutil.copy(image, scratch / "copy")
        real |= versions(root)
    assert "arrived" in listed(store) and "moved" not in listed(store)
    format_volume(scratch / "copy", kind)
    (scratch / "out").mkdir()
    madrescue("restore", status["snapshot"], scratch / "copy", "--offset", 0,
              "--to", scratch / "out", expect=(0, 3))
    assert (scratch / "out/grown").exists() and versions(scratch / "out") <= real


@pytest.mark.parametrize("written_by", ["the kernel", "the longest wait", "stopping"])
def test_a_file_is_recorded_once_it_is_written_out(scratch, written_by):
    image, store = make_volume(scratch / "volume", "ext4"), scratch / "store"
    if written_by == "the kernel" and tuple(map(int, os.uname().release.split(".")[:2])) < (6, 5):
        pytest.skip("cachestat needs Linux 6.5")
    options = ["--write-back", "--longest-wait", 0.3] if "wait" in written_by else PATIENT
    populate(image)
    with filling(image) as root:
        with watching(root, store, *options,
                      env=None if written_by == "stopping" else killed_at_second_sync()) as watch:
            change_in_the_cache(root)
            for name in ["overwritten", "grown", "new", "arrived"] * (written_by == "the kernel"):
                with open(root / name, "rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)  # starts it
            status = watch.stop() if written_by == "stopping" else watch.caught_up()
        assert status["mode"] == "write-back" and status["pending"] == 0
        expected = manifest(root, metadata=True)
    assert_restorable(image, store, expected, scratch)


def test_data_that_goes_through_the_log_is_synced(scratch):
    """No dirty page tells of data inside an inode, and it is not in place before a commit."""
    image = make_volume(scratch / "volume", "ext4", options=["-O", "inline_data"])
    with filling(image) as root:
        with watching(root, scratch / "store", *PATIENT) as watch:
            with watch.paused():
                (root / "small").write_bytes(b"inside the inode")
            watch.caught_up()
            (root / "link").symlink_to("long/" * 100)
            watch.caught_up()
        expected = manifest(root, metadata=True)
    (scratch / "out").mkdir()
    madrescue("restore", scratch / "store", image, "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out", metadata=True), expected)


@pytest.mark.parametrize("kind, option, reason", [("ntfs", "rw", "ext4 driver"),
                                                  ("ext4", "lazytime", "lazytime"),
                                                  ("ext4", "data=journal", "data=journal")])
def test_where_write_back_cannot_be_followed_it_says_so_and_syncs(scratch, kind, option, reason):
    with mounted(make_volume(scratch / "volume", kind), options=[option]) as root, \
            watching(root, scratch / "store", *PATIENT) as watch:
        write(root / "file", "wb")
        assert watch.caught_up()["mode"] == "sync" and reason in watch.stderr
    assert listed(scratch / "store") == {"file": 20000}
