# SPDX-License-Identifier: GPL-3.0-or-later
"""Small accidents with the command that mends each, for tests that cut that command off."""

import contextlib
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from .faults import watched
from .filling import filling
from .images import MIB, assert_clean, blank_image, format_volume, make_disk, make_volume, write_at
from .mounts import mounted
from .program import madrescue
from .tables import places_of
from .trees import assert_same_tree, fill_tree, manifest

RUNS = ("ntfs", "ext4", "ntfs-to-ext4", "ext2-to-ntfs", "rebuild", "table", "found-gpt",
        "found-mbr", "entry")
_SIZE = 8 * MIB


@dataclass
class Run:
    """One uncut run, recorded. before and after are the disk's bytes."""
    name: str
    disk: Path
    journals: Path
    command: list
    offset: int
    files: dict
    before: bytes = b""
    after: bytes = b""
    events: list = field(default_factory=list)
    journal: Path = None
    journal_bytes: bytes = b""

    def lay_out(self, files):
        """Makes these the disk and the only journals. The disk stays the same file."""
        shutil.rmtree(self.journals, ignore_errors=True)
        self.journals.mkdir()
        for path, content in files.items():
            with open(path, "r+b" if path == self.disk else "wb") as file:
                file.write(content)

    def reset(self):
        self.lay_out({self.disk: self.before})

    def finish(self):
        self.lay_out({self.disk: self.after, self.journal: self.journal_bytes})

    def watch(self, *arguments, **options):
        return watched(*arguments, disk=self.disk, journals=self.journals, **options)

    def replay(self, verb, **options):
        """Runs resume or undo on the journal directory."""
        return self.watch(verb, self.journals, self.disk, "--yes", **options)

    def holds(self, content):
        # Not an assertion, which would try to print the difference of two disks.
        return self.disk.read_bytes() == content

    def assert_restored(self):
        assert self.command[0] != "table" or self.offset in dict(places_of(self.disk))
        assert_clean(self.disk, self.offset)
        with mounted(self.disk, self.offset, read_only=True) as root:
            assert_same_tree(manifest(root), self.files)


def _fill(disk, offset=0, size=None):
    with filling(disk, offset, size) as root:
        fill_tree(root, files=40, directories=6, min_size=1024, max_size=70_000)
        return manifest(root)


def _lose_table(directory):
    disk = make_disk(directory / "disk.img", _SIZE, [(MIB, 5 * MIB), (6 * MIB, MIB)], "gpt")
    format_volume(disk, "ext4", MIB, 5 * MIB, cluster=1024)
    files = _fill(disk, MIB, 5 * MIB)
    madrescue("snapshot", disk, "-o", directory / "disk.mad")
    make_disk(disk, None, [(MIB, 6 * MIB)], "gpt")
    return Run("table", disk, directory / "journals", ["table"], MIB, files)


def _lose_table_for_good(name, directory):
    """Five volumes, so that an MBR needs a chain of logical partitions. There is no snapshot."""
    disk = blank_image(directory / "disk.img", _SIZE + 4 * MIB)
    format_volume(disk, "ntfs", MIB, 5 * MIB)
    files = _fill(disk, MIB, 5 * MIB)
    for number in range(4):
        format_volume(disk, "fat", 7 * MIB + number * (MIB + 4096), MIB)
    if name == "entry":
        make_disk(disk, None, [(7 * MIB, MIB)], "gpt")
        madrescue("salvage", disk, "--offset", MIB, "-o", directory / "disk.mad")
    options = [] if name == "entry" else ["--search", "--scheme", name.removeprefix("found-")]
    return Run(name, disk, directory / "journals", ["table", *options], MIB, files)


def _lose_volume(name, directory):
    old, _, new = name.replace("rebuild", "ntfs").partition("-to-")
    # Smaller clusters than the new file system's, so that data has to move.
    disk = make_volume(directory / "disk.img", old, _SIZE, cluster=1024 if new else None)
    files = _fill(disk)
    madrescue("snapshot", disk, "-o", directory / "disk.mad")
    if name == "rebuild":
        write_at(disk, 0, b"\xa5" * 32768)
    else:
        format_volume(disk, new or old, options=["-O", "^has_journal"] if new == "ext4" else [])
    options = ["--rebuild"] if name == "rebuild" else []
    return Run(name, disk, directory / "journals", ["restore", "--in-place", *options], 0, files)


def record_run(name, directory):
    """Stages the accident, mends it once, and has outside readers confirm the result."""
    directory = directory.resolve() / name
    with contextlib.suppress(FileExistsError):
        directory.mkdir()
    if name == "table":
        run = _lose_table(directory)
    elif name in ("found-gpt", "found-mbr", "entry"):
        run = _lose_table_for_good(name, directory)
    else:
        run = _lose_volume(name, directory)
    run.command += [] if "--search" in run.command else [directory / "disk.mad"]
    run.command += [run.disk, "--yes", "--json", "--journal", run.journals]
    run.before = run.disk.read_bytes()
    run.reset()
    # Another file system's tables land on some of the files.
    result, run.events = run.watch(*run.command, expect=(0, 3) if "-to-" in name else 0)
    for problem in result.json.get("problems", []):
        del run.files[problem["path"]]
    assert sum(entry["type"] == "file" for entry in run.files.values()) >= 10
    assert "-to-" not in name or result.json["bytes_moved"]
    run.after = run.disk.read_bytes()
    [run.journal] = run.journals.iterdir()
    run.journal_bytes = run.journal.read_bytes()
    run.assert_restored()
    return run
