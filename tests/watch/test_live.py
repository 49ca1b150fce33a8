# SPDX-License-Identifier: GPL-3.0-or-later
"""Snapshots of volumes that are mounted and in use, and incremental ones."""

import contextlib
import os
import subprocess
import sys
import time

import pytest

from support.faults import held_up
from support.filling import end_set_aside, filling
from support.images import MIB, copy_image, format_volume, make_volume, write_at
from support.mounts import loop_device, mounted
from support.program import BUILD, madrescue, tool
from support.stalling import stalled_overwrite
from support.trees import assert_same_tree, fill_tree, manifest

# Each version of the file is one byte value throughout, so a mix of two is plain to see.
REWRITER = """
import itertools, os, sys, time
for version in itertools.count():
    with open(sys.argv[1], sys.argv[2]) as file:
        file.write(bytes([version % 255 + 1]) * 200000)
    time.sleep(float(sys.argv[3]))
"""


@contextlib.contextmanager
def rewriting(path, mode, pause):
    path.write_bytes(b"\xff" * 200000)
    writer = subprocess.Popen([sys.executable, "-c", REWRITER, path, mode, str(pause)])
    try:
        while path.read_bytes()[:1] == b"\xff":
            time.sleep(0.01)
        yield
    finally:
        writer.kill()
        writer.wait()


def restored(snapshot, image, kind, scratch, expect=0, options=()):
    """What comes back if the disk is formatted as it is now, with nothing more written out."""
    copy = copy_image(image, scratch / "copy")
    format_volume(copy, kind, options=options)
    (scratch / "out").mkdir()
    madrescue("restore", snapshot, copy, "--to", scratch / "out", expect=expect)
    return manifest(scratch / "out")


@pytest.mark.parametrize("kind, format_options, mount_options", [
    ("ext4", [], []), ("ext4", [], ["data=journal"]), ("ext4", [], ["lazytime"]),
    ("ext3", ["-I", 128], []), ("ext2", [], []), ("ntfs", [], [])])
def test_files_that_are_still_only_in_memory(scratch, kind, format_options, mount_options):
    image = make_volume(scratch / "volume", kind, options=format_options)
    with filling(image, options=mount_options) as root:
        fill_tree(root, files=40, min_size=1024, max_size=MIB + 1, links=kind != "ntfs")
        taken = madrescue("snapshot", root, "-o", scratch / "s.mad", "--json").json
        assert taken["problem_count"] == 0
        found = restored(scratch / "s.mad", image, kind, scratch, options=format_options)
        assert_same_tree(found, manifest(root))


@pytest.mark.parametrize("kind", ["ext4", "ntfs"])
def test_hashes_are_of_the_disk_and_not_of_its_stale_cache(scratch, kind):
    image = make_volume(scratch / "volume", kind, 16 * MIB)
    with end_set_aside(image), loop_device(image) as device, mounted(device) as root:
        device.read_bytes()
        (root / "file").write_bytes(os.urandom(MIB))
        madrescue("snapshot", device, "-o", scratch / "s.mad")
        assert_same_tree(restored(scratch / "s.mad", image, kind, scratch), manifest(root))


@pytest.mark.parametrize("kind", ["ext4", "ntfs"])
def test_only_changed_files_are_read_again(scratch, kind):
    image, store = make_volume(scratch / "volume", kind), scratch / "store"
    with filling(image) as root:
        paths = fill_tree(root, files=30, min_size=1024, max_size=100000)
        time.sleep(0.05)
        first = madrescue("snapshot", root, "-o", store, "--json").json
        old = (root / paths[0]).stat()
        with open(root / paths[0], "r+b") as file:
            file.write(b"the same size, place and time")
        os.utime(root / paths[0], ns=(old.st_atime_ns, old.st_mtime_ns))
        for where in ([store], [scratch / "s.mad", "--base", first["location"]]):
            second = madrescue("snapshot", root, "-o", *where, "--json").json
            assert second["bytes_hashed"] == old.st_size
            assert second["bytes_reused"] == first["bytes_hashed"] - old.st_size
        assert_same_tree(restored(store, image, kind, scratch), manifest(root))


REWRITES = [("ext4", "r+b"), ("ext4", "wb"), ("ntfs", "r+b")]


@pytest.mark.parametrize("kind, mode", REWRITES)
def test_a_file_that_changes_during_every_reading_is_reported(scratch, kind, mode):
    def rewrite():
        with open(root / "busy", mode) as file:
            file.write(os.urandom(200000))

    image = make_volume(scratch / "volume", kind)
    with filling(image) as root:
        for name in ("calm", "busy"):
            (root / name).write_bytes(os.urandom(200000))
        taken = held_up("snapshot", root, "-o", scratch / "s.mad", call="pread", meanwhile=rewrite,
                        expect=3)
        assert "busy: it kept changing" in taken.stderr
        assert restored(scratch / "s.mad", image, kind, scratch, expect=3) == {
            "calm": manifest(root)["calm"]}


@pytest.mark.parametrize("kind, mode", REWRITES)
def test_a_file_that_keeps_changing_is_never_restored_wrong(scratch, kind, mode):
    image = make_volume(scratch / "volume", kind)
    with filling(image) as root:
        (root / "calm").write_bytes(os.urandom(5000))
        with rewriting(root / "busy", mode, 0.001):
            taken = madrescue("snapshot", root, "-o", scratch / "s.mad", expect=(0, 3))
        found = restored(scratch / "s.mad", image, kind, scratch, expect=(0, 3))
        assert found["calm"] == manifest(root)["calm"]
    # On a loaded machine the writer may have been held up for the whole of one reading.
    if taken.returncode == 3:
        assert "busy: it kept changing" in taken.stderr and "busy" not in found
    elif "busy" in found:
        assert len(set((scratch / "out/busy").read_bytes())) <= 1


@pytest.mark.parametrize("kind", ["ext4", "ext2"])
def test_a_write_that_is_under_way_is_waited_for(scratch, kind):
    """It was stamped when it began, and leaves the file's size and place as they are."""
    image = make_volume(scratch / "volume", kind)
    with filling(image) as root:
        (root / "file").write_bytes(os.urandom(8 * MIB))
        tool("sync", "--file-system", root)
        with stalled_overwrite(root / "file", 1):
            madrescue("snapshot", root, "-o", scratch / "s.mad")
        assert_same_tree(restored(scratch / "s.mad", image, kind, scratch), manifest(root))


def test_a_file_that_comes_to_rest_is_caught_by_a_retry(scratch):
    """An inode of 128 bytes counts in seconds, so it is in doubt until its second is over."""
    image = make_volume(scratch / "volume", "ext2", options=["-I", 128])
    with filling(image) as root:
        time.sleep(1 - time.time() % 1 + 0.02)
        (root / "fresh").write_bytes(os.urandom(5000))
        written = int((root / "fresh").stat().st_ctime)
        madrescue("snapshot", root, "-o", scratch / "s.mad")
        assert time.time() >= written + 1
        found = restored(scratch / "s.mad", image, "ext2", scratch, options=["-I", 128])
        assert_same_tree(found, manifest(root))


def test_refusals(scratch):
    with mounted(make_volume(scratch / "volume", "ext4")) as root:
        (root / "inner").mkdir()
        (scratch / "link").symlink_to(root / "inner")
        for output in (root / "s.mad", root / "new/store", scratch / "link"):
            assert "on the volume" in madrescue("snapshot", root, "-o", output, expect=1).stderr
        assert list(manifest(root)) == ["inner"]
        good = ("-o", scratch / "s.mad")
        assert "--include" in madrescue("snapshot", root / "inner", *good, expect=1).stderr
        assert "a partition" in madrescue("snapshot", root, *good, "--partition", 1,
                                          expect=2).stderr
        (scratch / "other").mkdir()
        for source, words in [(("--bind", root / "inner"), "whole volume"),
                              (("-t", "tmpfs", "none"), "not of NTFS or ext")]:
            tool("mount", *source, scratch / "other")
            try:
                assert words in madrescue("snapshot", scratch / "other", *good, expect=1).stderr
            finally:
                tool("umount", scratch / "other")


AS_ROOT = """
set -e
cd "$1"
for name in usr proc sys dev; do mount --rbind "/$name" "$name"; done
mount --bind "$2" programs
mount --bind "$3" stick
exec chroot . /programs/madrescue snapshot / -o /stick/s.mad
"""


def test_the_root_file_system_with_other_mounts_on_it(scratch):
    image = make_volume(scratch / "volume", "ext4")
    with filling(image) as root:
        for name in ("usr", "proc", "sys", "dev", "programs", "stick"):
            (root / name).mkdir()
        for name in ("lib", "lib64"):
            (root / name).symlink_to(f"usr/{name}")
        (root / "stick/covered").write_bytes(os.urandom(3000))
        tool("unshare", "--mount", "sh", "-c", AS_ROOT, "sh", root, BUILD, scratch)
        assert_same_tree(restored(scratch / "s.mad", image, "ext4", scratch), manifest(root))


def test_a_base_that_will_not_do(scratch):
    image, other = (make_volume(scratch / name, "ext4", 16 * MIB) for name in ("volume", "other"))
    with mounted(image) as root:
        fill_tree(root, files=30, min_size=1024, max_size=10000)
    time.sleep(0.05)
    store, output = scratch / "store", scratch / "s.mad"
    first = madrescue("snapshot", image, "-o", store, "--json").json
    for base, words in [(first["location"], "of another volume"), (scratch / "no.mad", "no.mad")]:
        assert words in madrescue("snapshot", other, "-o", output, "--base", base, expect=1).stderr
    assert not output.exists()

    # The header is whole, so the damage shows only while the volume is being read.
    write_at(first["location"], os.path.getsize(first["location"]) - 40, b"spoilt")
    for where in ([output, "--base", first["location"]], [store]):
        second = madrescue("snapshot", image, "-o", *where, "--json")
        assert "partly corrupt" in second.stderr
        assert second.json["bytes_hashed"] == first["bytes_hashed"]
