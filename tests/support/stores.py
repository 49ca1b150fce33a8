# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tests of stores share."""

import datetime
import re
import time
from dataclasses import dataclass
from pathlib import Path

from .images import MIB, blank_image, format_volume
from .program import madrescue, run_built
from .trees import fill_tree, manifest


@dataclass
class Sample:
    image: Path
    snapshot: Path
    tree: dict


def make_sample(directory, seed=1, files=12):
    """An ext4 image with a few files, and a snapshot of it. Needs no root."""
    home = Path(directory) / f"sample-{seed}"
    (home / "tree").mkdir(parents=True)
    fill_tree(home / "tree", seed, files, directories=2, min_size=1024, max_size=5000)
    format_volume(blank_image(home / "volume", 32 * MIB), "ext4", label=f"sample{seed}",
                  options=["-d", home / "tree"])
    madrescue("snapshot", home / "volume", "-o", home / "sample.mad")
    return Sample(home / "volume", home / "sample.mad", manifest(home / "tree"))


def refile(sample, store, *dates, machine="", serial="", env=None):
    """Puts the sample's snapshot in a store once for each date, and returns the locations."""
    return run_built("tests/tools/refile", sample.snapshot, store, machine, serial, *dates,
                     env=env).stdout.splitlines()


def chosen(store, image, *options, env=None):
    """The snapshot that verify takes from a store."""
    text = madrescue("verify", store, image, *options, env=env).stdout
    return re.search(r"Snapshot: (\S+)", text)[1]


def history(store, *options, expect=0, env=None):
    return madrescue("history", store, "--json", *options, expect=expect, env=env).json_lines


def locations(store, env=None):
    return [entry["location"] for entry in history(store, env=env)]


def prune(store, *options, expect=0, env=None):
    """Maps each location to its outcome."""
    result = madrescue("prune", store, "--json", *options, expect=expect,
                       env={"TZ": "UTC", **(env or {})})
    return {entry["location"]: entry["outcome"] for entry in result.json["snapshots"]}


class Deadline:
    """A date that is just ahead, for protections that a test can outlive."""

    def __init__(self, seconds):
        self._end = int(time.time()) + seconds

    def __str__(self):
        return datetime.datetime.fromtimestamp(self._end, datetime.timezone.utc).isoformat()

    def has_passed(self):
        return time.time() >= self._end

    def outlive(self):
        time.sleep(max(self._end + 1.05 - time.time(), 0))


def protect_briefly(location, *options, **settings):
    """Protects until a Deadline, which it returns. One that passes before it is set is put off."""
    for seconds in (2, 8, 60):
        deadline = Deadline(seconds)
        result = madrescue("protect", location, "--until", deadline, *options, expect=(0, 1, 2),
                           **settings)
        if result.returncode == 0 or not deadline.has_passed():
            break
    assert result.returncode == 0, result.stderr
    return deadline
