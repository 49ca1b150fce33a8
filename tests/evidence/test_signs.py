# SPDX-License-Identifier: GPL-3.0-or-later
"""Signs of overwriting that need no help from a file's content: all these files hold noise."""

import os
import random
import time

import pytest

from support import (KIB, MIB, ROOT, blank_image, copy_image, format_volume, loop_device, madrescue,
                     make_volume, manifest, mounted, read_at, tool, write_at)
from support.faults import with_bad_sectors
from support.filling import filling
from support.scenes import Scene


def full_volume(folder, kind, size=96 * MIB):
    image, rng = make_volume(folder / "v.img", kind, size), random.Random(1)
    with filling(image) as root:
        for number in range(size * 3 // 4 // (100 * KIB)):
            (root / str(number)).write_bytes(rng.randbytes(96 * KIB))
        tree = manifest(root)
    madrescue("snapshot", image, "-o", folder / "v.mad", "--hash", "none")
    return Scene(image, folder / "v.mad", tree, copy_image(image, folder / "v.was"))


def copied(scene, *options, expect=3):
    out = scene.image.parent / "out"
    return scene.run("restore", "--to", out, "--json", *options, expect=expect).json, manifest(out)


@pytest.mark.parametrize("new_kind", ["ntfs", "ext4", "ext2", "exfat", "fat32"])
@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_what_a_formatter_wrote_is_never_passed_off(scratch, kind, new_kind):
    scene = full_volume(scratch, kind)
    format_volume(scene.image, new_kind)
    sure, _ = scene.survivors()
    _, found = copied(scene, expect=(0, 3))
    assert all(scene.tree[path] == entry for path, entry in found.items())
    assert len(found) >= len(sure) * 0.9


@pytest.mark.parametrize("new_kind", ["ntfs", "ext4"])
def test_what_the_new_volume_held_and_deleted_is_never_passed_off(scratch, new_kind):
    scene = full_volume(scratch, "ntfs")
    format_volume(scene.image, new_kind)
    with mounted(scene.image) as root:
        for number in range(5):
            with open(root / str(number), "wb") as file:
                file.write(random.Random(100 + number).randbytes(3 * MIB))
                os.fsync(file.fileno())
        for path in root.glob("[0-9]"):
            path.unlink()
    report, found = copied(scene)
    assert all(scene.tree[path] == entry for path, entry in found.items())
    assert len(report["problems"]) > 60 and len(found) >= len(scene.survivors()[0]) * 0.8


def test_what_an_older_image_had_freed_is_suspect(scratch):
    """ntfsclone leaves out the free space, but the disk does not show that it did."""
    older = make_volume(scratch / "older.img", "ntfs", 96 * MIB)
    with mounted(older) as root:
        (root / "gone").write_bytes(random.Random(2).randbytes(15 * MIB))
        (root / "gone").unlink()
    time.sleep(1.1)  # The times are compared in seconds.
    scene = full_volume(scratch, "ntfs")
    with loop_device(scene.image) as device:  # ntfsclone would truncate a file
        tool("ntfsclone", "--quiet", "--force", "--overwrite", device, older)
    report, found = copied(scene, expect=(0, 3))
    assert all(scene.tree[path] == entry for path, entry in found.items())
    assert len(report["suspects"]) > 100 and found.keys() >= scene.survivors()[0]


@pytest.mark.parametrize("way, size", [("map", 3000), ("map", 100 * KIB), ("map", 5 * MIB),
                                       ("errors", 5000), ("errors", 5 * MIB)])
def test_a_bad_sector_costs_only_itself_or_its_page(scratch, size, way):
    image, data = make_volume(scratch / "v.img", "ext4"), random.Random(1).randbytes(size)
    with mounted(image) as root:
        (root / "file").write_bytes(data)
    bad = image.read_bytes().index(data[1024:1536])
    write_at(image, 0, bytes(2048))
    (scratch / "map").write_text(f"0x0 + 1\n0x0 {bad:#x} +\n{bad:#x} 0x200 -\n"
                                 f"{bad + 512:#x} {64 * MIB - bad - 512:#x} +\n")
    env = with_bad_sectors(image, [(bad, bad + 512)]) if way == "errors" else None
    if way == "map":
        write_at(image, bad, b"what ddrescue did not write".ljust(512))
    madrescue("salvage", image, "-o", scratch / "v.mad", env=env,
              *(["--mapfile", scratch / "map"] if way == "map" else []))
    # The map is not given again.
    report = madrescue("restore", scratch / "v.mad", image, "--to", scratch / "out", "--json",
                       "--keep-damaged", env=env, expect=3).json
    assert report["counts"]["damaged"] == 1 and report["counts"]["lost"] == 0
    start, end = (1024, 1536) if way == "map" else (0, 4096)
    assert (scratch / "out/madrescue-damaged/file").read_bytes() == \
        data[:start] + bytes(end - start) + data[end:]


def test_a_snapshot_of_version_2_keeps_what_it_knows_of_the_disk(scratch):
    """The fixture is a salvage with a map. The second sector of its one file was not read."""
    snapshot, image = ROOT / "tests/fixtures/snapshot-v2.mad", blank_image(scratch / "v", 8 * MIB)
    assert read_at(snapshot, 8, 1) == b"\2"
    [extent] = madrescue("list", snapshot, "--json", "--extents").json_lines[0]["extents"]
    write_at(image, extent["offset"], b"x" * 3000)
    madrescue("restore", snapshot, image, "--offset", 0, "--to", scratch / "out", "--keep-damaged",
              expect=3)
    assert (scratch / "out/madrescue-damaged/file").read_bytes() == \
        b"x" * 512 + bytes(512) + b"x" * 1976
