# SPDX-License-Identifier: GPL-3.0-or-later
"""Whatever an outside reader could read before a run, on any volume, it reads afterwards.

Each seed gives a disk, an accident, later use and a remedy. Only --discard-current may cost
anything, and only what the refusal without it has named.
"""

import contextlib
import random
import re
import shutil

import pytest

from support import (KIB, MIB, blank_image, copy_range, digest, format_volume, make_disk, manifest,
                     mounted, read_at, tool, volume_kind, write_at)
from support.ext_views import debugfs
from support.scenes import stage_scene

UNIT = 16 * MIB
PLACES = [MIB + number * UNIT for number in range(4)]
KINDS = ["ntfs", "ext4", "ext2", "fat16"]
REMEDIES = [["table"], ["restore", "--in-place"], ["restore", "--in-place", "--rebuild"],
            ["restore", "--in-place", "--rebuild"]]


class Disk:
    """Four units of 16 MiB. The old volume has the middle two, and a neighbour each of the rest."""

    def __init__(self, folder, rng):
        self.folder, self.rng = folder, rng
        self.table = rng.choice(["dos", "gpt", "dynamic"])
        self.image = blank_image(folder / "disk.img", 4 * UNIT + 2 * MIB)
        self.volumes = {}  # the size of each that has been made and not destroyed
        self.kinds = {}
        self.partition([(PLACES[0], UNIT), (PLACES[1], 2 * UNIT), (PLACES[3], UNIT)])
        self.first_table = [read_at(self.image, at, 17 * KIB)
                            for at in (0, self.image.stat().st_size - 17 * KIB)]
        self.format(PLACES[1], 2 * UNIT, rng.choice(KINDS[:3]))
        self.scene = stage_scene(folder, self.image, PLACES[1], 2 * UNIT, seed=rng.randrange(99),
                                 files=15, min_size=100, max_size=300_000)
        for place in (PLACES[0], PLACES[3]):
            self.format(place, UNIT)
            self.use(place)

    def partition(self, places):
        if self.table == "dynamic":
            places = [places[0], (PLACES[1], 3 * UNIT, "42")]
        make_disk(self.image, None, places, "gpt" if self.table == "gpt" else "dos")

    def format(self, place, size, kind=None):
        kind = kind or self.rng.choice(KINDS)
        self.volumes = {at: length for at, length in self.volumes.items()
                        if at + length <= place or at >= place + size}
        self.volumes[place], self.kinds[place] = size, kind
        # Blocks of 1 KiB give so small a volume backup superblocks.
        format_volume(self.image, kind, place, size, cluster=1024 if "ext" in kind else None)
        if "ext" in kind:
            write_at(self.image, place, bytes(512))

    def use(self, place):
        files = {f"new-{self.rng.randrange(10 ** 6)}": self.rng.randbytes(size)
                 for size in (10, 5000, self.rng.randrange(900_000))}
        if not volume_kind(self.image, place):
            for name, data in files.items():
                (self.folder / name).write_bytes(data)
                tool("mcopy", "-i", f"{self.image}@@{place}", self.folder / name, "::/")
            return
        with mounted(self.image, place, self.volumes[place]) as root:
            for name, data in files.items():
                (root / name).write_bytes(data)

    def delete(self):
        with mounted(self.image, PLACES[1], 2 * UNIT) as root:
            for path in self.rng.sample(sorted(self.scene.files), 6):
                (root / path).unlink()

    def reformat(self):
        self.format(PLACES[1], 2 * UNIT)

    def split(self):
        self.partition([(place, UNIT) for place in PLACES])
        for place in PLACES[1:3]:
            self.format(place, UNIT)

    def merge(self):
        self.partition([(PLACES[0], UNIT), (PLACES[1], 3 * UNIT)])
        if self.rng.random() < 0.5:
            self.format(PLACES[1], 3 * UNIT)

    def wipe_table(self):
        write_at(self.image, 0, bytes(17 * KIB))

    def put_table_back(self):
        write_at(self.image, 0, self.first_table[0])
        write_at(self.image, self.image.stat().st_size - 17 * KIB, self.first_table[1])

    def wipe_first_sectors(self):
        write_at(self.image, PLACES[1], bytes(2 * KIB))

    def listed(self):
        """Where the partitions start."""
        listing = tool("sfdisk", "--dump", self.image, expect=None).stdout
        return {int(sector) * 512 for sector in re.findall(r"start=\s*(\d+)", listing)}

    def mend_as_others_would(self, copy, kind):
        if volume_kind(copy) or read_at(copy, 510, 2) == b"\x55\xaa":
            return
        last = read_at(copy, copy.stat().st_size - 512, 512)
        if kind == "ntfs" and last[3:7] == b"NTFS":
            write_at(copy, 0, last)
        elif "ext" in kind:
            tool("e2fsck", "-fy", "-b", 8193, "-B", 1024, copy, expect=None)
            # From a backup, e2fsck also adopts the inodes that an earlier format left in unused
            # tables. They are no files of this volume, and many hold another file's bytes.
            debugfs(copy, "unlink lost+found", write=True)

    def read(self, place, size):
        """The contents of the files that others find there, after e2fsck or the like if need be."""
        copy, out = blank_image(self.folder / "copy.img", size), self.folder / "out"
        copy_range(self.image, place, copy, 0, size)
        self.mend_as_others_would(copy, self.kinds[place])
        tree = {}
        if volume_kind(copy):
            with (contextlib.suppress(AssertionError, OSError),
                  mounted(copy, read_only=True) as root):
                tree = manifest(root)
        else:
            out.mkdir()
            tool("mcopy", "-s", "-i", copy, "::/*", out, expect=None)
            tree = manifest(out)
            shutil.rmtree(out)
        return {path: entry for path, entry in tree.items() if entry["type"] == "file"}


@pytest.mark.parametrize("seed", [*range(40), *(pytest.param(seed, marks=pytest.mark.campaign)
                                                for seed in range(40, 400))])
def test_no_run_costs_a_readable_file(scratch, seed):
    rng = random.Random(seed)
    disk = Disk(scratch, rng)
    steps = [rng.choice([disk.delete, disk.reformat, disk.reformat, disk.split, disk.merge])]
    steps[0]()
    for place in disk.volumes:
        if rng.random() < 0.7:
            disk.use(place)
    steps += rng.sample([rng.choice([disk.wipe_table, disk.put_table_back]),
                         disk.wipe_first_sectors], rng.choice([0, 1, 1, 2]))
    for step in steps[1:]:
        step()
    before = {place: disk.read(place, size) for place, size in disk.volumes.items()}
    assert before[PLACES[0]], "the reader must see something"
    listed = {place for place in disk.listed() if volume_kind(disk.image, place)}

    command, *options = rng.choice(REMEDIES)
    options += ["--yes", "--json", "--journal", scratch / "journals"]
    unchanged = digest(disk.image)
    result = disk.scene.run(command, *options, expect=(0, 1, 3))
    named = set()
    if result.returncode == 1:
        assert digest(disk.image) == unchanged
        wanted = "table-with-loss" if command == "table" else "rebuild-with-loss"
        if options[0] == "--in-place" and options[1] != "--rebuild":
            return
        if wanted not in result.json["actions"]:
            return
        named = {int(byte) for byte in re.findall(r"at byte (\d+)", result.json["error"])}
        if command != "table":
            named.add(PLACES[1])
        disk.scene.run(command, *options, "--discard-current", expect=(0, 1, 3))
    story = disk.table, [step.__name__ for step in steps], command, options, result.stderr
    assert listed - named <= disk.listed(), story
    for place, files in before.items():
        if place in named or not files:
            continue
        # A rebuild gives the volume its old size again, and renames nothing that is there.
        size = max(disk.volumes[place], 3 * UNIT if place == PLACES[1] else 0)
        intact = any(disk.read(place, length).items() >= files.items()
                     for length in {disk.volumes[place], size})
        assert intact, (place, story)
