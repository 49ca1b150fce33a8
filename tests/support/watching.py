# SPDX-License-Identifier: GPL-3.0-or-later
"""Running `madrescue watch` beside a test."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from .images import format_volume
from .program import BUILD, madrescue
from .trees import assert_same_tree, manifest

_PATIENCE_SECONDS = 120


def killed_at_second_sync():
    """The environment in which `watch` may sync a calm volume for its first snapshot only."""
    return {"LD_PRELOAD": str(BUILD / "tests/faults/libfaults.so"),
            "ASAN_OPTIONS": "exitcode=99:verify_asan_link_order=0",
            "FAULTS_CALL": "syncfs", "FAULTS_NTH": "2", "FAULTS_ACTION": "kill"}


def listed(store, *options):
    """Each path of the newest state, with its size or, unless it is a file, its type."""
    return {line["path"]: line["size"] if line["type"] == "file" else line["type"]
            for line in madrescue("list", store, "--json", *options).json_lines
            if line["path"] != "lost+found"}


def assert_restorable(image, store, expected, scratch):
    # No new scan has put things right: the updates alone must have.
    assert len(madrescue("history", store, "--json").json_lines) == 1
    format_volume(image, "ext4")
    (scratch / "out").mkdir()
    madrescue("restore", store, image, "--to", scratch / "out")
    assert_same_tree(manifest(scratch / "out", metadata=True), expected)


class Watch:
    def __init__(self, process, status_path, log):
        self.process = process
        self._status_path = status_path
        self._log = log

    @property
    def stderr(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, condition):
        """The first status, written after this call, that meets the condition."""
        called, status = time.time(), None
        while time.time() < called + _PATIENCE_SECONDS:
            assert self.process.poll() is None, f"watch has ended: {self.stderr}"
            with contextlib.suppress(FileNotFoundError):
                status = json.loads(self._status_path.read_text())
                # The time is taken after the backlog is counted, hence the margin.
                if status["time"] > called + 0.05 and condition(status):
                    return status
            time.sleep(0.01)
        raise TimeoutError(f"the last status was {status}: {self.stderr}")

    def caught_up(self):
        return self.wait_for(lambda status: status["pending"] == 0)

    def ended(self, expect=0):
        """Waits for the end, and returns the last status."""
        assert self.process.wait(_PATIENCE_SECONDS) == expect, self.stderr
        return json.loads(self._status_path.read_text())

    def stop(self, expect=0):
        self.process.terminate()
        return self.ended(expect)

    def kill(self):
        self.process.kill()
        self.ended(-signal.SIGKILL)

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def watching(point, store, *options, period=0.1, env=None):
    """Yields once the first snapshot is in the store."""
    with tempfile.TemporaryDirectory(prefix="madrescue-watch-") as home:
        status, log = Path(home) / "status", Path(home) / "log"
        command = [BUILD / "madrescue", "watch", point, "-o", store, "--period", period,
                   "--status", status, *options]
        with open(log, "wb") as output:
            process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL,
                                       stderr=output, env={**os.environ, **(env or {})})
        watch = Watch(process, status, log)
        try:
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while not status.exists():
                assert process.poll() is None and time.monotonic() < deadline, watch.stderr
                time.sleep(0.01)
            yield watch
        finally:
            process.kill()
            process.wait()
        assert "Sanitizer" not in watch.stderr and "runtime error" not in watch.stderr, watch.stderr
