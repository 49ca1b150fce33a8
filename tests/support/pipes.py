# SPDX-License-Identifier: GPL-3.0-or-later
"""Named files that never end, or never begin."""

import contextlib
import os
import subprocess
import threading
import time
from pathlib import Path

from .program import BUILD, Result

_FAR_TOO_MUCH_BYTES = 8 << 20


@contextlib.contextmanager
def endless_file(path, filler):
    """A FIFO full of filler. Fails unless its reader gives up within a few megabytes."""
    os.mkfifo(path)
    hung_up = threading.Event()

    def feed():
        try:
            with open(path, "wb") as pipe:
                pipe.write(filler * (_FAR_TOO_MUCH_BYTES // len(filler)))
        except BrokenPipeError:
            hung_up.set()

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    yield path
    feeder.join()
    assert hung_up.is_set(), "it was read to its end"


def signalled_while_waiting(*arguments):
    """Runs madrescue, and sends it SIGTERM once it sleeps with a FIFO among its open files."""
    fifo, = (os.path.realpath(word) for word in arguments if Path(word).is_fifo())
    with subprocess.Popen([BUILD / "madrescue", *arguments], stdin=subprocess.DEVNULL, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        own = Path(f"/proc/{process.pid}")
        deadline = time.monotonic() + 60
        try:
            while not (fifo in map(os.path.realpath, own.glob("fd/*")) and
                       "\nState:\tS" in (own / "status").read_text()):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            process.terminate()
            stdout, stderr = process.communicate(timeout=60)
        finally:
            process.kill()
    return Result(process.returncode, stdout, stderr)
