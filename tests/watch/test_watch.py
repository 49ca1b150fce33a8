# SPDX-License-Identifier: GPL-3.0-or-later
"""`watch`: a snapshot that follows a mounted volume, and the history that it leaves."""

import contextlib
import datetime
import fcntl
import mmap
import os
import random
import shutil
import struct
import threading
import time
from pathlib import Path

import pytest

from support.filling import filling
from support.images import MIB, assert_clean, format_volume, make_volume
from support.mounts import mounted
from support.program import madrescue, tool
from support.trees import assert_same_tree, fill_tree, manifest
from support.watching import listed, watching

SMALL = {"min_size": 1024, "max_size": 70000}  # not resident, so that a format leaves them
MONITORS = [("ext4", "fanotify"), ("ext4", "inotify"), ("ext2", "fanotify"), ("ntfs", "inotify")]


def now():
    return datetime.datetime.now(datetime.timezone.utc).isoformat()


def outline(tree):
    return {path: entry.get("size", entry["type"]) for path, entry in tree.items()}


def copied_out(store, image, target, *options, expect=0):
    target.mkdir()
    madrescue("restore", store, image, "--to", target, *options, expect=expect)
    return manifest(target)


def churn(root, seed, steps, halfway):
    """Writes, appends, overwrites, renames, links and deletes files and directories at random."""
    rng = random.Random(seed)
    for step in range(steps):
        if step == steps // 2:
            halfway()
        found = sorted(path for path in root.rglob("*") if path.name != "lost+found")
        files = [path for path in found if path.is_file() and not path.is_symlink()]
        folders = [root] + [path for path in found if path.is_dir() and not path.is_symlink()]
        fresh = rng.choice(folders) / f"new-{seed}-{step}"
        file, folder = rng.choice(files), rng.choice(folders)
        data = rng.randbytes(rng.randrange(1024, 30000))
        action = rng.randrange(12)
        if action < 3 or len(files) < 5:
            fresh.write_bytes(data)
        elif action == 3:
            with open(file, "r+b") as opened:
                opened.seek(rng.choice([0, file.stat().st_size]))
                opened.write(data)
        elif action == 4:
            file.rename(fresh)
        elif action == 5:
            fresh.write_bytes(data)
            fresh.replace(file)
        elif action == 6:
            file.unlink()
        elif action == 7:
            (fresh / "deeper").mkdir(parents=True)
            (fresh / "deeper" / "inside").write_bytes(data)
        elif action == 8 and folder not in fresh.parents:
            folder.rename(fresh)
        elif action == 9 and len(folder.relative_to(root).parts) > 1:
            shutil.rmtree(folder)
        elif action == 10:
            os.link(file, fresh)
        elif action == 11:
            file.write_bytes(data)
        time.sleep(rng.choice([0, 0, 0, 0.01]))


def follow_churn(scratch, kind, monitor, seed, steps, options=()):
    image, store = make_volume(scratch / "volume", kind), scratch / "store"
    with filling(image) as root:
        fill_tree(root, files=30, **SMALL)
        with watching(root, store, *["--inotify"] * (monitor == "inotify" and kind != "ntfs"),
                      *options, period=0.03) as watch:
            churn(root, seed, steps, halfway=watch.caught_up)
            status = watch.caught_up()
            watch.kill()
        expected = manifest(root)
    assert status["monitor"] == monitor
    # No new scan has put things right: the updates alone must have.
    [entry] = madrescue("history", store, "--json").json_lines
    assert entry["updates"] > 1
    return image, store, expected


@pytest.mark.parametrize("kind, monitor", MONITORS)
def test_the_tree_at_the_kill_comes_back_after_a_format(scratch, kind, monitor):
    image, store, expected = follow_churn(scratch, kind, monitor, seed=1, steps=120)
    format_volume(image, kind)
    assert_same_tree(copied_out(store, image, scratch / "out"), expected)
    madrescue("restore", store, image, "--in-place", "--yes")
    assert_clean(image)
    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root), expected)


@pytest.mark.parametrize("kind, monitor", MONITORS[:3])
def test_following_write_back_ends_in_the_same_tree(scratch, kind, monitor):
    image, store, expected = follow_churn(scratch, kind, monitor, seed=1, steps=120,
                                          options=["--write-back", "--longest-wait", 0.3])
    assert_same_tree(copied_out(store, image, scratch / "out"), expected)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", range(2, 8))
@pytest.mark.parametrize("kind, monitor", MONITORS)
def test_long_churn(scratch, kind, monitor, seed):
    image, store, expected = follow_churn(scratch, kind, monitor, seed, steps=600)
    assert_same_tree(copied_out(store, image, scratch / "out"), expected)


@pytest.mark.parametrize("kind", ["ext4", "ntfs"])
def test_a_removed_tree_comes_back_from_the_history(scratch, kind):
    image, store = make_volume(scratch / "volume", kind), scratch / "store"
    with mounted(image) as root, watching(root, store) as watch:
        (root / "kept").write_bytes(b"k" * 5000)
        (root / "work").mkdir()
        fill_tree(root / "work", files=40, **SMALL)
        watch.caught_up()
        expected, before = manifest(root), now()
        tool("rm", "-r", root / "work")
        watch.caught_up()
        watch.stop()
    assert listed(store) == {"kept": 5000}
    assert listed(store, "--at", before) == outline(expected)
    states = madrescue("history", store, "--times", "--json").json_lines[0]["states"]
    first_loss = next(index for index, state in enumerate(states) if state["removed"])
    assert listed(store, "--at", states[first_loss - 1]["time"]) == outline(expected)
    assert madrescue("verify", store, image, "--at", before, "--json").json["counts"] == {
        "intact": 40, "present": 1, "unchecked": 0, "damaged": 0, "lost": 0}
    madrescue("restore", store, image, "--in-place", "--yes", "--at", before)
    assert_clean(image)
    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root), expected)


def test_a_file_whose_blocks_went_to_another_user_is_lost_and_leaks_nothing(scratch):
    image, store = make_volume(scratch / "volume", "ext4", 16 * MIB), scratch / "store"
    secret = b"a secret of bob!"
    with mounted(image) as root, watching(root, store) as watch:
        (root / "alice").write_bytes(random.Random(1).randbytes(MIB))
        os.chown(root / "alice", 1001, 1001)
        watch.caught_up()
        before = now()
        (root / "alice").unlink()
        watch.caught_up()
        with open(root / "bob", "wb", buffering=0) as file, pytest.raises(OSError, match="space"):
            os.fchown(file.fileno(), 1002, 1002)
            os.fchmod(file.fileno(), 0o600)
            while True:
                file.write(secret * 256)
        os.truncate(root / "bob", (root / "bob").stat().st_size - 65536)
        watch.caught_up()
        watch.stop()
        expected = manifest(root, metadata=True)
    report = madrescue("verify", store, image, "--at", before, "--json", expect=3).json
    assert [(entry["path"], entry["state"]) for entry in report["problems"]] == [("alice", "lost")]
    copied_out(store, image, scratch / "out", "--at", before, "--keep-damaged", expect=3)
    madrescue("restore", store, image, "--in-place", "--yes", "--at", before, expect=3)
    for path in [*(scratch / "out").rglob("*"), *store.rglob("*")]:
        assert path.is_dir() or secret not in path.read_bytes(), path
    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root, metadata=True), expected)


@pytest.fixture
def volume(scratch):
    """The image and the root of a mounted ext4 volume, and the path of a store."""
    image = make_volume(scratch / "volume", "ext4")
    with filling(image) as root:
        yield image, root, scratch / "store"


def assert_restorable(volume, scratch):
    """As after a crash: from a copy of the disk, made while the volume is still mounted."""
    image, root, store = volume
    shutil.copy(image, scratch / "copy")
    format_volume(scratch / "copy", "ext4")
    assert_same_tree(copied_out(store, scratch / "copy", scratch / "out"), manifest(root))


def test_the_cost_follows_the_changes(volume):
    _, root, store = volume
    fill_tree(root, files=200, **SMALL)
    (root / "large").write_bytes(os.urandom(4 * MIB))
    with watching(root, store) as watch:
        start = watch.caught_up()
        size = Path(start["snapshot"]).stat().st_size
        assert watch.caught_up()["recorded"] == start["recorded"], "an idle period wrote"
        (root / "large").rename(root / "moved")
        (root / "moved").chmod(0o600)
        with watch.paused():
            (root / "small").write_bytes(b"s" * 3000)
        assert watch.caught_up()["bytes_hashed"] - start["bytes_hashed"] in (3000, 6000)
    assert 0 < Path(start["snapshot"]).stat().st_size - size < size / 4
    assert listed(store) == outline(manifest(root))


def test_writes_that_leave_size_and_time_alone_are_noticed(volume, scratch):
    _, root, store = volume
    for name in ("mapped", "backdated"):
        (root / name).write_bytes(os.urandom(20000))
    with watching(root, store) as watch:
        old = (root / "backdated").stat()
        with open(root / "backdated", "r+b") as file:
            file.write(b"other")
        os.utime(root / "backdated", ns=(old.st_atime_ns, old.st_mtime_ns))
        with open(root / "mapped", "r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
            memory[:5] = b"other"
        watch.caught_up()
    assert_restorable(volume, scratch)


@pytest.mark.parametrize("monitor", ["fanotify", "inotify"])
def test_a_queue_overflow_leads_to_a_new_scan(volume, monitor):
    _, root, store = volume
    limit = int(Path(f"/proc/sys/fs/{monitor}/max_queued_events").read_text())
    if limit > 100000:
        pytest.skip(f"the kernel queues {limit} events")
    with watching(root, store, *["--inotify"] * (monitor == "inotify")) as watch:
        first = watch.caught_up()["snapshot"]
        (root / "0").touch()
        with watch.paused():
            for number in range(limit + 10):
                os.rename(root / str(number), root / str(number + 1))
            (root / "unheard").mkdir()
        assert watch.caught_up()["snapshot"] != first
        (root / "unheard" / "later").touch()
        watch.caught_up()
    assert listed(store) == outline(manifest(root))


def create_at_once(path, data):
    """With no event after the one that names it, so that `watch` has one reason to read it."""
    with open(os.open(path.parent, os.O_TMPFILE | os.O_WRONLY), "wb") as file:
        file.write(data)
        file.flush()
        unnamed = os.open(f"/proc/self/fd/{file.fileno()}", os.O_PATH)
    folder = os.open(path.parent, os.O_PATH)
    try:
        os.link(f"/proc/self/fd/{unnamed}", path.name, dst_dir_fd=folder)
    finally:
        os.close(folder)
        os.close(unnamed)


def test_compaction_begins_a_new_file_and_keeps_the_history(volume, scratch):
    _, root, store = volume
    times = []
    with watching(root, store, "--compact-after", 1) as watch:
        for number in range(3):
            last = watch.caught_up()["snapshot"]
            create_at_once(root / f"file{number}", os.urandom(50000))
            status = watch.wait_for(lambda new: new["snapshot"] != last and not new["pending"])
            times.append(now())
    assert status["bytes_hashed"] == 150000, "compaction read unchanged files again"
    assert [len(listed(store, "--at", moment)) for moment in times] == [1, 2, 3]
    madrescue("prune", store, "--keep-last", 1)
    assert len(list(store.rglob("*.mad"))) == 1
    assert_restorable(volume, scratch)


def test_updates_outrank_a_snapshot_that_began_later(volume):
    _, root, store = volume
    with watching(root, store) as watch:
        madrescue("snapshot", root, "-o", store)
        madrescue("snapshot", root, "-o", store)
        outcomes = madrescue("prune", store, "--keep-last", 1, "--json").json["snapshots"]
        assert [entry["outcome"] for entry in outcomes] == ["kept", "removed", "kept"]
        (root / "late").touch()
        watch.caught_up()
    assert listed(store) == {"late": 0}


def test_a_full_store_keeps_the_last_state_and_recovers(volume, scratch):
    _, root, _ = volume
    with mounted(make_volume(scratch / "stick", "ext2", 2 * MIB, cluster=1024)) as stick:
        store = stick / "store"
        (root / "early").touch()
        with watching(root, store) as watch:
            with open(stick / "filler", "wb", buffering=0) as file, contextlib.suppress(OSError):
                while True:
                    file.write(bytes(1024))
            with watch.paused():
                fill_tree(root, files=100, **SMALL)
            status = watch.wait_for(lambda new: new["problem"] and new["stale_seconds"] > 0.3)
            assert "No space left" in status["problem"] and "prune" in watch.stderr
            assert listed(store) == {"early": 0}
            (stick / "filler").unlink()
            assert watch.caught_up()["problem"] is None
        assert listed(store) == outline(manifest(root))


def test_an_update_that_was_cut_short_costs_only_itself(volume):
    _, root, store = volume
    with watching(root, store) as watch:
        (root / "first").touch()
        path = Path(watch.caught_up()["snapshot"])
        whole = path.stat().st_size
        os.mknod(root / "second")  # one event, and so one update; `touch` makes two
        watch.caught_up()
    data = path.read_bytes()
    for end in (whole + 1, (whole + len(data)) // 2):
        path.write_bytes(data[:end])
        assert listed(store) == {"first": 0}


@pytest.mark.parametrize("interference", ["removed", "protected"])
def test_a_file_that_cannot_grow_is_succeeded(volume, scratch, interference):
    _, root, _ = volume
    with mounted(make_volume(scratch / "stick", "ext4", 8 * MIB)) as stick:
        with watching(root, stick / "store") as watch:
            first = Path(watch.caught_up()["snapshot"])
            if interference == "removed":
                first.unlink()
            else:
                madrescue("protect", first, "--until", "forever")
            (root / "later").touch()
            assert watch.caught_up()["snapshot"] != str(first)
        assert listed(stick / "store") == {"later": 0}


@pytest.mark.parametrize("kind", ["ext4", "ntfs"])
def test_the_volume_can_be_unmounted(scratch, kind):
    with contextlib.ExitStack() as stack:
        with mounted(make_volume(scratch / "volume", kind)) as root:
            watch = stack.enter_context(watching(root, scratch / "store", period=0.01))
            fill_tree(root, files=10, **SMALL)
            watch.caught_up()
        assert watch.ended()["event"] == "unmounted"


def test_stopping_records_the_last_changes(volume):
    _, root, store = volume
    with watching(root, store, period=3600) as watch:
        (root / "last").write_bytes(b"x" * 2000)
        assert watch.stop()["pending"] == 0
    assert listed(store) == {"last": 2000}


def test_a_file_that_never_rests_keeps_its_last_good_entry(volume):
    _, root, store = volume
    (root / "log").write_bytes(b"first line\n")
    stop = threading.Event()

    def write():
        with open(root / "log", "ab", buffering=0) as log:
            while not stop.wait(0.001):
                log.write(b"more\n")

    with watching(root, store) as watch:
        writer = threading.Thread(target=write)
        writer.start()
        try:
            (root / "calm").touch()
            watch.wait_for(lambda new: new["stale_seconds"] > 0.3 and "calm" in listed(store))
            assert listed(store).keys() == {"log", "calm"}
        finally:
            stop.set()
            writer.join()
        watch.caught_up()
    assert listed(store) == outline(manifest(root))


def encrypt(folder):
    """Adds a key to the volume, and gives an empty directory a policy of version 2 with it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        key = bytearray(struct.pack("<I36xI36x", 2, 64) + os.urandom(64))
        fcntl.ioctl(descriptor, 0xc0506617, key)  # FS_IOC_ADD_ENCRYPTION_KEY
        policy = bytes([2, 1, 4, 0, 0, 0, 0, 0]) + key[8:24]
        fcntl.ioctl(descriptor, 0x800c6613, policy)  # FS_IOC_SET_ENCRYPTION_POLICY
    finally:
        os.close(descriptor)


def test_no_plain_name_of_an_encrypted_directory_is_recorded(scratch):
    """Events spell names as they were typed, and none tells that a directory became encrypted."""
    if not Path("/sys/fs/ext4/features/encryption").exists():
        pytest.skip("the kernel has no ext4 encryption")
    store = scratch / "store"
    with mounted(make_volume(scratch / "volume", "ext4", options=["-O", "encrypt"])) as root:
        (root / "vault").mkdir()
        with watching(root, store) as watch:
            encrypt(root / "vault")
            (root / "vault/secret").mkdir()
            (root / "vault/secret-note").write_bytes(b"x" * 100)
            watch.caught_up()
            (root / "vault/secret/secret-too").write_bytes(b"x" * 200)
            watch.caught_up()
        madrescue("snapshot", root, "-o", scratch / "s.mad")
    assert listed(store) == listed(scratch / "s.mad") and len(listed(store)) == 4
    for entry in madrescue("history", store, "--times", "--json").json_lines:
        for state in entry["states"]:
            assert "secret" not in str(listed(entry["location"], "--at", state["time"]))


def test_patterns_hold_for_what_is_made_and_moved_later(volume):
    _, root, store = volume
    for name in ("empty", "cache", "box"):
        (root / name).mkdir()
    with watching(root, store, "--include", "*.doc", "--exclude", "cache") as watch:
        for name in ("empty/a.doc", "empty/a.tmp", "cache/b.doc", "box/c.doc", "d.doc"):
            (root / name).touch()
        watch.caught_up()
        assert {path for path, size in listed(store).items() if size == 0} == {
            "empty/a.doc", "box/c.doc", "d.doc"}
        (root / "box").rename(root / "cache/box")
        (root / "d.doc").rename(root / "d.tmp")
        (root / "empty/a.tmp").rename(root / "empty/e.doc")
        watch.caught_up()
    assert {path for path, size in listed(store).items() if size == 0} == {
        "empty/a.doc", "empty/e.doc"}


def test_refusals(volume, scratch):
    _, root, store = volume
    (root / "inner").mkdir()
    for arguments, code, words in [
            ((root, "-o", root / "store"), 1, "on the volume"),
            ((root / "inner", "-o", store), 1, "not the mount point"),
            ((root, "-o", scratch / "one.mad"), 2, "give a store"),
            ((root,), 2, "-o STORE"),
            ((root, "-o", store, "--longest-wait", 9), 2, "goes with --write-back"),
            ((root, "-o", store, "--write-back", "--longest-wait", 0), 2, "--longest-wait takes"),
            *[((root, "-o", store, "--period", period), 2, "--period takes")
              for period in ("0", "-1", "nan", "5s", "0,1")]]:
        assert words in madrescue("watch", *arguments, expect=code, timeout=60).stderr
    assert not store.exists() and not (root / "store").exists()
