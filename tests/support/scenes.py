# SPDX-License-Identifier: GPL-3.0-or-later
"""A filled volume with its snapshot, and what an accident must leave of it."""

import os
import random
from dataclasses import dataclass, replace
from pathlib import Path

from .filling import filling
from .images import MIB, assert_clean, copy_image, digest, format_volume, make_disk, make_volume
from .mounts import mounted
from .program import madrescue
from .trees import assert_same_tree, fill_tree, manifest


@dataclass
class Scene:
    image: Path
    snapshot: Path
    tree: dict
    original: Path  # the image as it was before any accident
    offset: int = 0

    def copy(self, folder):
        """The same with an image of its own, for a test that spoils it."""
        return replace(self, image=copy_image(self.original, folder / "disk.img"))

    @property
    def files(self):
        return {path for path, entry in self.tree.items() if entry["type"] == "file"}

    def run(self, command, *options, expect=0):
        return madrescue(command, self.snapshot, self.image, *options, expect=expect)

    def in_place(self, *options, expect=(0, 3)):
        return self.run("restore", "--in-place", "--yes", "--json", "--journal",
                        self.image.parent / "journals", *options, expect=expect)

    def undo(self):
        madrescue("undo", self.image.parent / "journals", self.image, "--yes")

    def listing(self):
        entries = madrescue("list", self.snapshot, "--json", "--extents").json_lines
        return {entry["path"]: entry for entry in entries if entry["type"] == "file"}

    def survivors(self):
        """The files of which no byte has changed in the image, and those that may have survived.

        A small file whose record has changed may still be there in part of it.
        """
        sure, possible = set(), set()
        with open(self.original, "rb") as old, open(self.image, "rb") as new:
            def same(extent):
                where = extent["length"], self.offset + extent["offset"]
                return os.pread(old.fileno(), *where) == os.pread(new.fileno(), *where)

            for path, entry in self.listing().items():
                if all(same(extent) for extent in entry["extents"] if not extent["unwritten"]):
                    sure.add(path)
                elif entry["place"] == "record":
                    possible.add(path)
        return sure, possible

    def assert_recovered(self, report, found, survivors, extra=None):
        """Exactly the survivors are in the manifest `found`; the report names all the others."""
        sure, possible = survivors
        hurt = {problem["path"] for problem in report.json["problems"]}
        assert not hurt & sure
        assert self.files - sure - possible <= hurt
        counts = report.json["counts"]
        assert counts["damaged"] + counts["lost"] == len(hurt)
        assert sum(counts.values()) == len(self.files)
        assert report.returncode == (3 if hurt else 0)
        expected = {path: entry for path, entry in self.tree.items() if path not in hurt}
        assert_same_tree(found, {**expected, **(extra or {})})

    def restore_and_judge(self, *options, offset=None, extra=None):
        """Restores in place, and holds the result to all the promises. Returns the report."""
        offset = self.offset if offset is None else offset
        survivors = self.survivors()
        before = digest(self.image)
        report = self.in_place(*options)
        assert_clean(self.image, offset)
        self.assert_recovered(report, read_tree(self.image, offset), survivors, extra)
        after = digest(self.image)
        again = self.in_place(*options).json
        assert again["journal"] is None and digest(self.image) == after
        assert again["counts"]["intact"] == 0
        self.undo()
        assert digest(self.image) == before
        return report.json


def read_tree(image, offset=0, metadata=False):
    with mounted(image, offset, read_only=True) as root:
        return manifest(root, metadata)


def stage_scene(folder, image, offset=0, size=None, snapshot_options=(), **tree_options):
    """Fills the volume that is at `offset` of the image, and takes its snapshot."""
    with filling(image, offset, size) as root:
        fill_tree(root, **tree_options)
        tree = manifest(root)
    snapshot = folder / f"{image.stem}-{offset}.mad"
    madrescue("snapshot", image, "-o", snapshot, *(["--offset", offset] if offset else []),
              *snapshot_options)
    return Scene(image, snapshot, tree, copy_image(image, folder / f"{image.stem}.was"), offset)


def make_scene(folder, kind, size=64 * MIB, cluster=None, label="before", options=(),
               **tree_options):
    image = make_volume(folder / f"{kind}.img", kind, size, cluster=cluster, label=label,
                        options=options)
    return stage_scene(folder, image, **tree_options)


def make_family_disk(folder, start, size, files):
    """A 64 MiB disk with one ext4 partition, and its tree. `files` maps paths to sizes.

    The files lie clear of the places where a format writes.
    """
    disk = make_disk(folder / "disk.img", 64 * MIB, [(start, size)])
    format_volume(disk, "ext4", start, size, label="Family")
    rng = random.Random(1)
    with filling(disk, start, size) as root:
        with open(root / "padding", "wb") as padding:
            os.posix_fallocate(padding.fileno(), 0, 34 * MIB)
        for name, length in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(rng.randbytes(length))
        os.sync()
        (root / "padding").unlink()
        return disk, manifest(root)
