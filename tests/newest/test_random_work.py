# SPDX-License-Identifier: GPL-3.0-or-later
"""Random work after a snapshot, then a format: --newest gives the tree that was there."""

import os
import random
import re
import time
from pathlib import Path

import pytest

from support.ext_views import debugfs, superblock
from support.filling import filling
from support.images import (MIB, assert_clean, copy_image, digest, format_volume, make_volume,
                            read_at, volume_kind)
from support.later_work import Work
from support.mounts import mounted
from support.program import madrescue, tool
from support.real_files import copy_real_files
from support.scenes import Scene, read_tree
from support.trees import assert_same_tree, manifest

# What was there, and what it is formatted as. A format as ext2 leaves no record of anything.
ACCIDENTS = [("ntfs", "ntfs"), ("ntfs", "ext4"), ("ext4", "ext4"), ("ext4", "ntfs"),
             ("ext4", "fat32"), ("ext2", "ext4"), ("ext2", "ntfs")]
SEEDS = int(os.environ.get("MADRESCUE_SEEDS", 140))


def identities(root, tree):
    """For each path, its record's number and all that shows whether it has been touched."""
    found = {}
    for path in ["", *tree]:
        status = os.lstat(root / path)
        found[path] = status.st_ino, status.st_ctime_ns, status.st_mtime_ns, tree.get(path)
    return found


def ntfs_places(image, numbers):
    text = tool("ntfsinfo", "-v", "-i", 0, image).stdout
    runs = re.findall(r"^\s+0x(\w+)\s+0x(\w+)\s+0x(\w+)$", text.split("$BITMAP")[0], re.M)
    clusters = [int(start, 16) + step for _, start, length in runs
                for step in range(int(length, 16))]
    return {number: [(clusters[number // 4] * 4096 + number % 4 * 1024, 1024)]
            for number in numbers}


def ext_places(image, numbers, folders):
    unit, numbers = int(superblock(image)["Block size"]), sorted(numbers)
    text = debugfs(image, *(f"imap <{number}>" for number in numbers))
    slots = re.findall(r"located at block (\d+), offset 0x(\w+)", text)
    places = {number: [(int(block) * unit + int(offset, 16), 256)]
              for number, (block, offset) in zip(numbers, slots)}
    for number in folders:
        places[number] += [(int(block) * unit, unit)
                           for block in debugfs(image, f"blocks <{number}>").split()]
    return places


def lost_records(original, image, first, last):
    """The numbers of the records, or directories, that the format has changed."""
    numbers = {entry[0] for entry in [*first.values(), *last.values()]}
    folders = {entry[0] for entry in last.values()
               if not entry[3] or entry[3]["type"] == "directory"}
    places = (ntfs_places(original, numbers) if volume_kind(original) == "ntfs"
              else ext_places(original, numbers, folders))
    return {number for number, ranges in places.items()
            if any(read_at(original, *place) != read_at(image, *place) for place in ranges)}


def in_doubt(first, last, lost):
    """The paths of either tree that depend on a change whose record is lost."""
    touched = {path for path in first.keys() | last.keys() if first.get(path) != last.get(path)
               and any(tree[path][0] in lost for tree in (first, last) if path in tree)}
    numbers = {tree[path][0] for tree in (first, last) for path in touched if path in tree}
    # A name that a lost directory has gained or given up is another name of the same record.
    for tree in (first, last):
        numbers |= {entry[0] for path, entry in tree.items() if first.get(path) != last.get(path)
                    and os.path.dirname(path) in touched}
    tops = {path for tree in (first, last) for path, entry in tree.items() if entry[0] in numbers
            and (first.get(path, [0])[0] != last.get(path, [0])[0] or entry[3]
                 and entry[3]["type"] != "directory")}
    return {path for path in first.keys() | last.keys()
            if any(str(part) in tops for part in (Path(path), *Path(path).parents))}


def assert_newest(found, report, scene, doubtful, survivors):
    sure, possible = survivors
    hurt = {problem["path"] for problem in report["problems"]}
    assert not hurt & sure - doubtful
    assert scene.files - sure - possible - doubtful <= hurt
    strays = {path for path in found.keys() - scene.tree.keys()
              if doubtful and re.search(r"(^|/)(#\d+|Orphaned files)", path)
              or doubtful & set(map(str, Path(path).parents))}
    assert_same_tree({path: found[path] for path in found.keys() - doubtful - strays},
                     {path: entry for path, entry in scene.tree.items()
                      if path not in doubtful | hurt})


@pytest.mark.parametrize("seed", [
    pytest.param(seed, marks=[pytest.mark.campaign] if seed >= 2 * len(ACCIDENTS) else [])
    for seed in range(SEEDS)])
def test_the_tree_comes_back_as_it_last_was(scratch, seed):
    kind, accident = ACCIDENTS[seed % len(ACCIDENTS)]
    image, snapshot = make_volume(scratch / "disk.img", kind, 300 * MIB), scratch / "old.mad"
    with filling(image) as root:
        copy_real_files(root / "first", 40, seed, with_media=False)
        copy_real_files(root / "home/user", 250, seed + 1, with_media=False)
    with mounted(image, read_only=True) as root:
        first = identities(root, manifest(root))
    madrescue("snapshot", image, "-o", snapshot,
              *random.Random(seed).choice([[], [], ["--keep-small"]]))
    time.sleep(0.02)
    with filling(image) as root:
        Work(root / "home/user", seed).run(120)
    with mounted(image, read_only=True) as root:
        tree = manifest(root)
        last = identities(root, tree)
    # Only to learn where the data lies.
    madrescue("snapshot", image, "-o", scratch / "last.mad")
    scene = Scene(image, scratch / "last.mad", tree, copy_image(image, scratch / "disk.was"))
    format_volume(image, accident)
    doubtful = in_doubt(first, last, lost_records(scene.original, image, first, last))
    survivors = scene.survivors()
    print(f"{kind} as {accident}: {len(tree)} names, {len(doubtful)} in doubt")
    # ext4's journal has every changed record, and only another ext4 overwrites it.
    if kind == "ext4" and accident != "ext4":
        doubtful = set()

    report = madrescue("restore", snapshot, image, "--newest", "--to", scratch / "out", "--json",
                       expect=(0, 3)).json
    assert_newest(manifest(scratch / "out"), report, scene, doubtful, survivors)
    untouched = {path for path in scene.files if first.get(path) == last[path]} & survivors[0]
    assert report["counts"]["intact"] >= len(untouched - doubtful) > 0

    before = digest(image)
    options = ["--rebuild", "--discard-current"] if accident == "fat32" else []
    command = ["restore", snapshot, image, "--newest", "--in-place", "--yes", "--json"]
    report = madrescue(*command, *options, expect=(0, 3)).json
    assert_clean(image)
    assert_newest(read_tree(image), report, scene, doubtful, survivors)
    after = digest(image)
    assert madrescue(*command, expect=(0, 3)).json["journal"] is None and digest(image) == after
    madrescue("undo", scratch, image, "--yes")
    assert digest(image) == before
