# SPDX-License-Identifier: GPL-3.0-or-later
"""A write that stops half way through its system call, as one to a slow disk does."""

import contextlib
import ctypes
import fcntl
import mmap
import os
import platform
import struct
import threading

import pytest

_USERFAULTFD = {"x86_64": 323, "aarch64": 282}
_UFFDIO_API, _UFFDIO_REGISTER = 0xc018aa3f, 0xc020aa00


@contextlib.contextmanager
def stalled_overwrite(path, seconds):
    """Entered when half of the file is overwritten; the rest follows after that many seconds."""
    faults = ctypes.CDLL(None).syscall(_USERFAULTFD.get(platform.machine(), -1), os.O_CLOEXEC)
    if faults < 0:
        pytest.skip("the kernel has no userfaultfd")
    half = path.stat().st_size // 2
    source = mmap.mmap(-1, 2 * half, mmap.MAP_PRIVATE)
    source.madvise(mmap.MADV_NOHUGEPAGE)
    source[:half] = os.urandom(half)
    address = ctypes.addressof(ctypes.c_char.from_buffer(source))
    fcntl.ioctl(faults, _UFFDIO_API, struct.pack("3Q", 0xaa, 0, 0))
    fcntl.ioctl(faults, _UFFDIO_REGISTER, struct.pack("4Q", address + half, half, 1, 0))
    with open(path, "r+b", buffering=0) as file:
        writer = threading.Thread(target=file.write, args=(source,))
        writer.start()
        os.read(faults, 32)
        threading.Timer(seconds, os.close, (faults,)).start()
        try:
            yield
        finally:
            writer.join()
            os.fsync(file.fileno())
