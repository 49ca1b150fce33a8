# SPDX-License-Identifier: GPL-3.0-or-later
"""Loop devices and mounts: the readers and writers that are not ours. These need root."""

import contextlib
import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from .images import volume_kind
from .program import need_program, tool

_PATIENCE_SECONDS = 120


def _need_device(node):
    if os.geteuid() != 0:
        pytest.skip("mounting needs root")
    try:
        os.close(os.open(node, os.O_RDWR))
    except OSError as error:
        pytest.skip(f"cannot use {node}: {error.strerror}")


def _wait_until(condition, what):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.005)


@contextlib.contextmanager
def loop_device(image, offset=0, size=None, *, sector=512, read_only=False, partitions=False):
    """Attaches a range of an image and yields the device's path."""
    _need_device("/dev/loop-control")
    options = ["--offset", offset, "--sector-size", sector]
    options += ["--sizelimit", size] if size else []
    options += ["--read-only"] if read_only else []
    options += ["--partscan"] if partitions else []
    device = Path(tool("losetup", "--find", "--show", *options, image).stdout.strip())
    try:
        yield device
    finally:
        tool("losetup", "--detach", device)


def _unmount(point):
    # A process that another test forked may hold one of our files open for a moment.
    _wait_until(lambda: tool("umount", point, expect=None).returncode == 0, f"{point} stays busy")


@contextlib.contextmanager
def _through_ntfs_3g(device, point, options):
    _need_device("/dev/fuse")
    need_program("ntfs-3g")
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        command = ["ntfs-3g", "-o", ",".join(["no_detach", "big_writes", *options]), device, point]
        driver = subprocess.Popen(command, stdout=log, stderr=log,
                                  env={**os.environ, "LC_ALL": "C.UTF-8"})
        try:
            _wait_until(lambda: driver.poll() is not None or os.path.ismount(point),
                        "ntfs-3g does not start")
            if driver.poll() is not None:
                log.seek(0)
                raise AssertionError(f"ntfs-3g refused {device}: {log.read()}")
            try:
                yield
            finally:
                _unmount(point)
                # umount returns before the driver has written its last blocks.
                driver.wait(_PATIENCE_SECONDS)
        finally:
            driver.kill()
            driver.wait()


@contextlib.contextmanager
def _through_kernel(device, point, options):
    # Left alone, ext4 zeroes inode tables in the background, at a time that no test can foresee.
    tool("mount", "-t", "ext4", "-o", ",".join(["noinit_itable", *options]), device, point)
    try:
        yield
    finally:
        _unmount(point)


@contextlib.contextmanager
def mounted(image, offset=0, size=None, *, read_only=False, options=()):
    """Mounts the NTFS or ext volume at offset and yields its root.

    On leaving, all is written to the image. With read_only, no byte of it changes.
    """
    kind = volume_kind(image, offset)
    assert kind is not None, f"{image} has neither NTFS nor ext at {offset}"
    options = ["ro" if read_only else "rw", *options]
    with contextlib.ExitStack() as stack:
        device = image
        if offset or size or (kind == "ext" and not Path(image).is_block_device()):
            device = stack.enter_context(loop_device(image, offset, size, read_only=read_only))
        point = Path(tempfile.mkdtemp(prefix="madrescue-mount-"))
        stack.callback(point.rmdir)
        driver = _through_ntfs_3g if kind == "ntfs" else _through_kernel
        stack.enter_context(driver(device, point, options))
        yield point
