# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that take the TUI through a restore in place."""

from collections.abc import Callable

from machine import Console, MachineError

# What the screen shows when it is ready, and the key to press there.
_RESTORE = (
    ("snapshots? fits?", "r"),
    ("Choose a snapshot", "ret"),
    ("What can be recovered", "ret"),
    ("Choose a remedy", "ret"),
    ("The plan", "ret"),
    ("Confirm", "y"),
    ("Your files are back.*can be pulled", "ret"),
)


def step(console: Console, pattern: str, key: str,
         show: Callable[[str], None] = lambda screen: None) -> None:
    """Waits for a screen, shows it and presses a key. Fails at once if the TUI has stopped."""
    if console.expect(f"(?s){pattern}|(?P<failed>[Ss]topped)")["failed"]:
        raise MachineError(f"the TUI stopped before {pattern!r}:\n{console.settled_text()}")
    show(console.settled_text())
    console.press(key)


def restore(console: Console, show: Callable[[str], None] = lambda screen: None) -> None:
    """From the home screen and back to it. `show` is given each screen on the way."""
    for pattern, key in _RESTORE:
        step(console, pattern, key, show)


def grow_stick(console: Console) -> None:
    step(console, "Grow the stick", "g")
    step(console, "Grow the data partition", "y")
    step(console, "now has", "ret")


def power_off(console: Console) -> None:
    step(console, "Take a snapshot", "p")
    step(console, r"^[^\n]*Power off", "ret")
    console.machine.wait_for_power_off()
