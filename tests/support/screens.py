# SPDX-License-Identifier: GPL-3.0-or-later
"""Driving madrescue-tui through a tmux server of its own."""

import contextlib
import os
import shlex
import signal
import tempfile
import time
from pathlib import Path

from .program import BUILD, tool

_PATIENCE_SECONDS = 120


class Tui:
    def __init__(self, directory):
        self._directory = directory
        self._leaving_error = False
        self.connected = True

    def tmux(self, *words, expect=0):
        return tool("tmux", "-u", "-f", "/dev/null", "-S", self._directory / "socket", *words,
                    expect=expect).stdout

    def screen(self, attributes=False):
        return self.tmux("capture-pane", "-p", *(["-e", "-N"] if attributes else []))

    def press(self, *keys):
        """Keys as tmux names them: "r", "Enter", "Escape", "F1"."""
        self.tmux("send-keys", *keys)

    def type(self, text):
        """Replaces what a question has preset, and accepts."""
        self.press("C-u")
        self.tmux("send-keys", "-l", "--", str(text))
        self.press("Enter")

    def _until(self, condition, what):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        pause = 0.01
        while not (found := condition()):
            assert time.monotonic() < deadline, f"waited for {what}:\n{self.screen()}"
            time.sleep(pause)
            pause = min(pause * 1.5, 0.3)
        return found

    def expect(self, title, *texts):
        """Waits for the screen with this title and these texts, and returns it as one line."""
        def arrived():
            screen = self.screen()
            shown = screen.split("\n")[0].strip()
            flowing = " ".join(screen.split())
            assert self.status() is None, f"it ended before {title}:\n{screen}{self.errors()}"
            assert title == "Stopped" or not shown.startswith("madrescue: Stopped") or \
                self._leaving_error, screen
            there = shown.startswith(f"madrescue: {title}") and screen.split("\n")[-2].strip()
            return there and all(text in flowing for text in texts) and flowing

        found = self._until(arrived, f"{title} with {texts}")
        self._leaving_error = title == "Stopped"
        return found

    def go(self, key, title, *texts):
        self.press(key)
        return self.expect(title, *texts)

    def change(self, key):
        """Presses a key that only moves the highlight, and waits until it has."""
        before = self.screen(attributes=True)
        self.press(key)
        self._until(lambda: self.screen(attributes=True) != before, f"{key} to show")

    def expect_text(self, text):
        return self._until(lambda: text in self.screen(), text)

    def _read(self, name):
        with contextlib.suppress(FileNotFoundError):
            return (self._directory / name).read_text(errors="replace")
        return ""

    def errors(self):
        return self._read("errors")

    def status(self):
        text = self._read("status")
        return int(text) if text.endswith("\n") else None

    def pid(self):
        return int(self._read("pid"))

    def hang_up(self):
        self.connected = False
        self.tmux("kill-server", expect=None)

    def wait_for_exit(self):
        self._until(lambda: self.status() is not None, "the program to end")
        return self.status()


@contextlib.contextmanager
def tui(*arguments, cwd, size=(80, 24), env=None):
    """Runs the TUI. On leaving it is sent SIGTERM, and must then end cleanly."""
    with tempfile.TemporaryDirectory(prefix="madrescue-tmux-") as name:
        session = Tui(Path(name))
        settings = {"TERM": "screen", "LC_ALL": "C.UTF-8", "TZ": "UTC", "SHELL": "/bin/sh",
                    "NO_COLOR": "", "ASAN_OPTIONS": "exitcode=99", **(env or {})}
        command = shlex.join(["env", *(f"{key}={value}" for key, value in settings.items()),
                              str(BUILD / "madrescue-tui"), *map(str, arguments)])
        inner = shlex.quote(f"echo $$ > {name}/pid; exec {command} 2> {name}/errors")
        session.tmux("new-session", "-d", "-x", size[0], "-y", size[1], "-c", cwd,
                     "sh", "-c", f"sh -c {inner}; echo $? > {name}/status; read -r _")
        try:
            yield session
            if session.connected and session.status() is None:
                os.kill(session.pid(), signal.SIGTERM)
                assert session.wait_for_exit() == 0, session.errors()
            assert "Sanitizer" not in session.errors(), session.errors()
        finally:
            session.hang_up()
