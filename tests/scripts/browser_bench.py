# SPDX-License-Identifier: GPL-3.0-or-later
"""Times the file browser's keys on a snapshot of a million files. Needs root.

Each time runs from sending the key through tmux to seeing its effect, so it includes what the
rows for moving the cursor show.
"""

import os
import re
import statistics
import tempfile
import time
from pathlib import Path

from support import GIB, madrescue, make_volume, mounted
from support.screens import tui

FOLDERS, FILES_IN_EACH, FILES_IN_CROWD = 500, 1000, 500_000
ROUNDS = 5
STEPS = [
    ("open the browser", ["f"], "[x] crowd/"),
    ("move down", ["Down"], "2 of 502"),
    ("move up", ["Up"], "1 of 502"),
    ("unmark all", ["n"], "Chosen: 0 of"),
    ("mark a folder of 500,000", ["Space"], "Chosen: 500,000 of"),
    ("mark all", ["a"], "Chosen: 1,000,000 of"),
    ("open that folder", ["Up", "Enter"], "1 of 500,000"),
    ("go to its end", ["End"], "500,000 of 500,000"),
    ("search, all names match", ["/", "j"], "1 of 1,000,000"),
    ("search, none matches", ["q"], "No name contains"),
]


def fill(root):
    for folder, count in [("crowd", FILES_IN_CROWD),
                          *((f"folder-{number}", FILES_IN_EACH) for number in range(FOLDERS))]:
        (root / folder).mkdir()
        directory = os.open(root / folder, os.O_RDONLY)
        for number in range(count):
            os.mknod(f"Photograph {number:06}.jpg", dir_fd=directory)
        os.close(directory)


def time_step(screen, keys, text):
    began = time.perf_counter()
    screen.press(*keys)
    while text not in screen.screen():
        assert time.perf_counter() - began < 60, screen.screen()
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory(prefix="madrescue-browser-") as name:
        volume = make_volume(Path(name) / "volume.img", "ext4", 2 * GIB,
                             options=["-N", 1_100_000, "-O", "^has_journal"])
        with mounted(volume) as root:
            fill(root)
        madrescue("snapshot", volume, "-o", Path(name) / "volume.mad")
        with tui(volume, cwd=name) as screen:
            screen.expect("Home")
            screen.go("r", "Choose a snapshot")
            screen.go("Enter", "What can be recovered")
            rounds = []
            for _ in range(ROUNDS):
                rounds.append([time_step(screen, keys, text) for _, keys, text in STEPS])
                screen.go("Escape", "Files", "Folder")
                screen.go("Escape", "What can be recovered")
            status = Path(f"/proc/{screen.pid()}/status").read_text()
    for (label, _, _), seconds in zip(STEPS, zip(*rounds)):
        print(f"{label:28}{statistics.median(seconds) * 1000:6.0f} ms")
    print(f"{'peak memory':28}{int(re.search(r'VmHWM:(.*)kB', status)[1]) // 1024:6} MiB")


if __name__ == "__main__":
    main()
