# SPDX-License-Identifier: GPL-3.0-or-later
"""Pointer faults on ext: each kind of pointer is aimed at each kind of structure.

Every file must come back under its own name, both copied out and in place. A file that is
called intact or present with wrong bytes, a crash or a hang fails the case.
"""

import random
import re
import struct

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, copy_image, madrescue, make_volume,
                     manifest, read_at, tool, write_at)
from support.ext_steps import take_snapshot
from support.ext_views import blocks_of, debugfs, debugfs_view, inode_place

SIZE = 24 * MIB
VOLUMES = {"ext4": ("ext4", []), "ext4-unsummed": ("ext4", ["-O", "^metadata_csum"]),
           "ext2": ("ext2", [])}
TARGETS = ["superblock", "descriptors", "block-bitmap", "inode-bitmap", "inode-table", "root",
           "directory", "index", "map-block", "xattr-block", "data", "free", "last", "past-end"]
POINTERS = ["block-bitmap", "inode-bitmap", "inode-table", "root", "directory", "index", "file",
            "symlink", "map-block", "map-entry", "xattr-block", "hashed-leaf"]
# A directory entry points at an inode, not at a block.
INODE_TARGETS = ["root", "directory", "file", "symlink", "journal", "free", "last", "past-end"]


def number_after(pattern, text):
    return int(re.search(pattern + r" (\d+)", text)[1])


class Sample:
    def __init__(self, folder, name):
        kind, options = VOLUMES[name]
        rng = random.Random(1)
        source = folder / f"{name}-source"
        (source / "dir").mkdir(parents=True)
        (source / "big").mkdir()
        for number in range(80):
            (source / "big" / f"name-{number:04}").write_bytes(rng.randbytes(100))
        for path in "file", "other", "dir/inner":
            (source / path).write_bytes(rng.randbytes(3000))
        (source / "link").symlink_to("t" * 100)
        with open(source / "holes", "wb") as file:
            for place in range(2, 14):
                file.seek(place * 8 * KIB)
                file.write(rng.randbytes(KIB))
        self.image = make_volume(folder / f"{name}.img", kind, SIZE, cluster=KIB,
                                 options=[*options, "-d", source])
        debugfs(self.image, "ea_set file user.long " + "v" * 300, write=True)
        tool("e2fsck", "-fyD", self.image, expect=(0, 1))
        self.files = manifest(source)
        self.snapshot = take_snapshot(self.image)
        self._find_structures(extents=kind == "ext4")

    def _find_structures(self, extents):
        image = self.image
        groups = debugfs(image, "stats")
        first = {path: blocks_of(image, path)[0] for path in ("/", "dir", "big", "holes", "other")}
        self.blocks = {
            "superblock": 1, "descriptors": 2,
            "block-bitmap": number_after("block bitmap at", groups),
            "inode-bitmap": number_after("inode bitmap at", groups),
            "inode-table": number_after("inode table at", groups), "root": first["/"],
            "directory": first["dir"], "index": first["big"], "map-block": first["holes"],
            "xattr-block": number_after("File ACL:", debugfs(image, "stat file")),
            "data": first["other"], "free": 8000, "last": SIZE // KIB - 1, "past-end": 1 << 30}
        places = {path: inode_place(image, path)
                  for path in ("/", "dir", "big", "file", "other", "link", "holes")}
        # In i_block: the first extent's start or the first direct block; the tree's child or the
        # single indirect block.
        start, child = (60, 56) if extents else (40, 88)
        root = first["/"] * KIB
        self.pointers = {
            "block-bitmap": 2 * KIB, "inode-bitmap": 2 * KIB + 4, "inode-table": 2 * KIB + 8,
            "root": places["/"][1] + start, "directory": places["dir"][1] + start,
            "index": places["big"][1] + start, "file": places["file"][1] + start,
            "symlink": places["link"][1] + start, "map-block": places["holes"][1] + child,
            "map-entry": first["holes"] * KIB + (20 if extents else 16),
            "xattr-block": places["file"][1] + 104, "hashed-leaf": first["big"] * KIB + 36,
            "entry": root + read_at(image, root, KIB).index(b"file") - 8}
        self.inodes = {"root": 2, "directory": places["dir"][0], "file": places["other"][0],
                       "symlink": places["link"][0], "journal": 8, "free": 2000,
                       "last": number_after("Inode count: +", groups), "past-end": 1 << 30}


@pytest.fixture(scope="module")
def sample_of(module_scratch):
    made = {}

    def get(name):
        if name not in made:
            made[name] = Sample(module_scratch, name)
        return made[name]
    return get


def cases():
    pairs = [(pointer, target) for pointer in POINTERS for target in TARGETS if pointer != target]
    pairs += [("entry", target) for target in INODE_TARGETS]
    every = [(volume, *pair) for volume in VOLUMES for pair in pairs]
    rng = random.Random(3)
    quick = [rng.choice([case for case in every if case[1] == pointer])
             for pointer in [*POINTERS, "entry"]]
    return [pytest.param(*case, marks=[] if case in quick else [pytest.mark.campaign])
            for case in every]


@pytest.mark.parametrize("volume, pointer, target", cases())
def test_a_pointer_fault_loses_nothing(scratch, sample_of, volume, pointer, target):
    sample = sample_of(volume)
    image = copy_image(sample.image, scratch / "v.img")
    value = (sample.inodes if pointer == "entry" else sample.blocks)[target]
    write_at(image, sample.pointers[pointer], struct.pack("<I", value))
    restore = ["restore", sample.snapshot, image]

    madrescue(*restore, "--to", scratch / "out", timeout=60)
    assert_same_tree(manifest(scratch / "out"), sample.files)

    in_place = [*restore, "--in-place", "--yes", "--journal", scratch]
    way = "in place"
    for further in ["--rebuild"], ["--rebuild", "--discard-current"], None:
        result = madrescue(*in_place, expect=(0, 1), timeout=60)
        if result.returncode == 0:
            break
        assert further and further[-1] in result.stderr, result.stderr
        in_place, way = [*in_place[:7], *further], further[-1]
    print(f"recovered by {way}")

    assert_clean(image)
    after = debugfs_view(image)
    for path, entry in sample.files.items():
        # What the volume still shows under that name is live data, and keeps the name.
        assert entry in (after.get(path), after.get(f"{path} (restored)")), path


@pytest.mark.parametrize("seed", [
    0, 1, *(pytest.param(seed, marks=pytest.mark.campaign) for seed in range(2, 60))])
def test_scattered_damage_neither_crashes_nor_hangs(scratch, sample_of, seed):
    rng = random.Random(seed)
    sample = sample_of(("ext4-unsummed", "ext2")[seed % 2])
    image = copy_image(sample.image, scratch / "v.img")
    places = [sample.blocks[name] * KIB for name in TARGETS[:10]]
    # From the start of the inode or block that holds each pointer, so that no data is hit.
    places += [place - place % 128 for place in sample.pointers.values()]
    for _ in range(rng.choice([3, 10, 40])):
        write_at(image, rng.choice(places) + rng.randrange(180),
                 rng.choice([b"\0\0", b"\xFF\xFF", rng.randbytes(1), rng.randbytes(4)]))
    answers = {"expect": (0, 1, 3), "timeout": 60}

    madrescue("check", image, **answers)
    madrescue("snapshot", image, "-o", scratch / "damaged.mad", **answers)
    madrescue("salvage", image, "-o", scratch / "found.mad", **answers)
    madrescue("restore", sample.snapshot, image, "--to", scratch / "out", timeout=60)
    madrescue("restore", sample.snapshot, image, "--in-place", "--rebuild", "--dry-run", **answers)

    assert_same_tree(manifest(scratch / "out"), sample.files)
