# SPDX-License-Identifier: GPL-3.0-or-later
"""`watch` mutes a directory that floods it with events, and must still miss nothing there."""

import contextlib
import os
import platform
import shutil
import threading
import time
from pathlib import Path

import pytest

from support.filling import filling
from support.images import MIB, make_volume
from support.mounts import mounted
from support.program import madrescue
from support.trees import manifest
from support.watching import assert_restorable, watching

pytestmark = pytest.mark.skipif(int(platform.release().split(".")[0]) < 6,
                                reason="muting needs Linux 6.0")

MODES = {"sync": [], "write-back": ["--write-back", "--longest-wait", 0.1]}
NAMES = ["kept", "backdated", "grown", "deleted", "renamed", "leaving", "replaced", "private"]


def marks(watch):
    found = ""
    for info in Path(f"/proc/{watch.process.pid}/fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found += info.read_text()
    return found


def is_muted(watch, folder):
    """By itself, or with the whole volume."""
    held = marks(watch)
    return f"fanotify ino:{folder.stat().st_ino:x} " in held or "fanotify sdev:" not in held


def let_it_listen(watch):
    """Waits until each thread has been seen asleep: a starved `watch` would overflow its queue."""
    for task in Path(f"/proc/{watch.process.pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            while (task / "stat").read_text().rpartition(") ")[2][0] == "R":
                time.sleep(0.001)


def flood(watch, folder, enough):
    for number in range(1000000):
        (folder / f"flood-{number}").touch()
        (folder / f"flood-{number}").unlink()
        if number % 200 == 199 and enough():
            return
        if number % 2000 == 1999:
            let_it_listen(watch)
    pytest.fail("the flood had no effect")


@contextlib.contextmanager
def unheard(watch, folder):
    """Holds `watch` at a moment when no events come from the folder."""
    for _ in range(20):
        flood(watch, folder, lambda: is_muted(watch, folder))
        with watch.paused():
            if is_muted(watch, folder):
                yield
                return
    pytest.fail("the period always ended first")


def populate(folder):
    (folder / "inner").mkdir(parents=True)
    for name in [*NAMES, "inner/deep"]:
        (folder / name).write_bytes(os.urandom(5000))


def change_all_but_one(folder, elsewhere):
    for name in ("backdated", "leaving"):
        old = (folder / name).stat()
        with open(folder / name, "r+b") as file:
            file.write(b"the same size, place and time")
        os.utime(folder / name, ns=(old.st_atime_ns, old.st_mtime_ns))
    with open(folder / "grown", "ab") as file:
        file.write(b"more")
    for name in ("deleted", "replaced"):
        (folder / name).unlink()
    for name in ("replaced", "made"):
        (folder / name).write_bytes(os.urandom(5000))
    (folder / "renamed").rename(folder / "renamed-here")
    (folder / "leaving").rename(elsewhere / "left")
    (folder / "private").chmod(0o600)
    (folder / "inner").rename(folder / "inner-renamed")
    (folder / "link").symlink_to("made")


@pytest.mark.parametrize("fate", ["stays", "moved", "removed", "made again"])
@pytest.mark.parametrize("known", ["from the scan", "from events"])
@pytest.mark.parametrize("mode", MODES)
def test_nothing_is_missed_in_a_muted_directory(scratch, mode, known, fate):
    image, store = make_volume(scratch / "volume", "ext4"), scratch / "store"
    with filling(image) as root:
        folder = root / "busy"
        if known == "from the scan":
            populate(folder)
        with watching(root, store, *MODES[mode], period=0.5) as watch:
            if known == "from events":
                populate(folder)
            watch.caught_up()
            with unheard(watch, folder):
                change_all_but_one(folder, root)
                if fate == "moved":
                    folder.rename(root / "moved")
                if fate in ("removed", "made again"):
                    shutil.rmtree(folder)
                if fate == "made again":
                    populate(folder)
            watch.caught_up()
            watch.kill()
        expected = manifest(root, metadata=True)
    assert_restorable(image, store, expected, scratch)


@pytest.mark.parametrize("mode", MODES)
def test_nothing_is_missed_elsewhere_during_a_flood(scratch, mode):
    image, store = make_volume(scratch / "volume", "ext4"), scratch / "store"
    with filling(image) as root:
        for name in ("busy", "calm", "other"):
            populate(root / name)
        with watching(root, store, *MODES[mode], period=0.5) as watch:
            with unheard(watch, root / "busy"):
                # Its only event is for a name in the muted directory, and that name is soon gone.
                os.link(root / "other/kept", root / "busy/alias")
                with open(root / "busy/alias", "r+b") as file:
                    file.write(b"through another name")
                (root / "busy/alias").unlink()
                change_all_but_one(root / "calm", root / "other/inner")
                populate(root / "new/below")
            watch.caught_up()
            assert marks(watch).count("fanotify sdev:") == 2
            watch.kill()
        expected = manifest(root, metadata=True)
    assert_restorable(image, store, expected, scratch)


def test_a_muted_directory_is_heard_again_and_its_calm_files_are_not_read(scratch):
    with mounted(make_volume(scratch / "volume", "ext4")) as root:
        (root / "large").write_bytes(os.urandom(MIB))
        with watching(root, scratch / "store", period=0.5) as watch:
            start = watch.caught_up()
            with unheard(watch, root):
                (root / "small").write_bytes(b"s" * 3000)
            assert watch.caught_up()["bytes_hashed"] - start["bytes_hashed"] in (3000, 6000)
            assert not is_muted(watch, root)


def test_a_file_is_recorded_while_the_flood_lasts(scratch):
    store, over = scratch / "store", threading.Event()
    with mounted(make_volume(scratch / "volume", "ext4")) as root, \
            watching(root, store, period=0.5) as watch:
        flooding = threading.Thread(target=flood, args=(watch, root, over.is_set))
        with unheard(watch, root):
            (root / "letter").write_bytes(b"x" * 2000)
            flooding.start()
            written = time.time()
        try:
            watch.wait_for(lambda status: status["recorded"] > written + 1)
            assert "letter" in madrescue("list", store).stdout and flooding.is_alive()
        finally:
            over.set()
            flooding.join()


def test_a_volume_with_a_muted_directory_can_be_unmounted(scratch):
    with contextlib.ExitStack() as stack:
        with mounted(make_volume(scratch / "volume", "ext4")) as root:
            watch = stack.enter_context(watching(root, scratch / "store", period=3600))
            flood(watch, root, lambda: is_muted(watch, root))
        status = watch.ended()
        assert status["event"] == "unmounted" and status["pending"] > 0
