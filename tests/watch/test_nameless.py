# SPDX-License-Identifier: GPL-3.0-or-later
"""`watch` records writes that come through none of a file's names."""

import ctypes
import os

import pytest

from support.filling import filling
from support.images import make_volume
from support.mounts import mounted
from support.trees import manifest
from support.watching import assert_restorable, listed, watching

LIBC = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100


def handle_of(path):
    handle = (ctypes.c_uint32 * 34)(128)
    assert LIBC.name_to_handle_at(AT_FDCWD, bytes(path), handle, (ctypes.c_int * 1)(), 0) == 0
    return handle


def open_without_a_name(way, root, handle):
    """A descriptor of the file that is, or now becomes, root/folder/file."""
    if way == "unlinked link":
        descriptor = os.open(root / "alias", os.O_WRONLY)
        (root / "alias").unlink()
        return descriptor
    folder = os.open(root / "folder", os.O_RDONLY)
    if way == "handle":
        descriptor = LIBC.open_by_handle_at(folder, handle, os.O_WRONLY)
    else:
        descriptor = os.open(root, os.O_TMPFILE | os.O_WRONLY)
        os.unlink("file", dir_fd=folder)
        os.link(f"/proc/self/fd/{descriptor}", "file", dst_dir_fd=folder)
    os.close(folder)
    return descriptor


@pytest.mark.parametrize("change", ["data", "mode"])
@pytest.mark.parametrize("way", ["handle", "unlinked link", "O_TMPFILE"])
@pytest.mark.parametrize("monitor", ["fanotify", "inotify"])
def test_a_change_without_a_name_is_recorded(scratch, monitor, way, change):
    image, store = make_volume(scratch / "volume", "ext4"), scratch / "store"
    with filling(image) as root:
        (root / "folder").mkdir()
        (root / "folder/file").write_bytes(os.urandom(9000))
        os.link(root / "folder/file", root / "alias")
        handle = handle_of(root / "folder/file")
    # Mounted anew, the kernel knows no name for the handle.
    with filling(image) as root:
        with watching(root, store, *["--inotify"] * (monitor == "inotify")) as watch:
            with open(open_without_a_name(way, root, handle), "wb", buffering=0) as file:
                before = watch.caught_up()["recorded"]
                if change == "data":
                    file.write(os.urandom(20000))
                else:
                    os.fchmod(file.fileno(), 0o604)
                watch.wait_for(lambda new: new["recorded"] > before and not new["pending"])
                watch.kill()
        expected = manifest(root, metadata=True)
    assert_restorable(image, store, expected, scratch)


def test_stopping_looks_for_what_inotify_cannot_tell(scratch):
    with mounted(make_volume(scratch / "volume", "ext4"), options=["lazytime"]) as root:
        with open(root / "alias", "wb", buffering=0) as file:
            os.link(root / "alias", root / "file")
            (root / "alias").unlink()
            with watching(root, scratch / "store", "--inotify", period=3600) as watch:
                file.write(b"x" * 3000)
                watch.stop()
    assert listed(scratch / "store") == {"file": 3000}


def test_a_file_that_never_gets_a_name_is_not_read(scratch):
    with mounted(make_volume(scratch / "volume", "ext4")) as root, \
            watching(root, scratch / "store") as watch, \
            open(os.open(root, os.O_TMPFILE | os.O_WRONLY), "wb", buffering=0) as file:
        file.write(os.urandom(20000))
        assert watch.caught_up()["bytes_hashed"] == 0
        assert listed(scratch / "store") == {}
