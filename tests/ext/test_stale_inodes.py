# SPDX-License-Identifier: GPL-3.0-or-later
"""An earlier volume's inodes behind the last new one, in a block that the kernel never zeroes."""

import re

import pytest

from support import (KIB, MIB, copy_image, format_volume, madrescue, make_volume, read_at,
                     run_built, tool, write_at)
from support.ext_steps import restore_in_place, take_snapshot
from support.ext_views import debugfs, debugfs_view, inode_place


def two_folders(scratch, content, options=()):
    for folder in ("keep", "rest"):
        (scratch / "source" / folder).mkdir(parents=True)
        for step in range(40):
            (scratch / "source" / folder / str(step)).write_bytes(content + b"%d" % step)
    return make_volume(scratch / "v.img", "ext4", 64 * MIB,
                       options=["-g", 4096, *options, "-d", scratch / "source"])


def tails(image):
    """For each group, the bytes between its last inode and the end of that block."""
    text = tool("dumpe2fs", image).stdout
    slots = int(re.search(r"Inodes per group: +(\d+)", text)[1])
    for table, unused in re.findall(r"Inode table at (\d+).*?(\d+) unused inodes", text, re.S):
        start = int(table) * 4096 + (slots - int(unused)) * 256
        yield read_at(image, start, -start % 4096)


def faults(image, *options):
    result = madrescue("check", image, "--json", *options, expect=(0, 3))
    return {fault["kind"] for fault in result.json["faults"]}


@pytest.mark.parametrize("way", [[], ["--rebuild"]], ids=["in-place", "rebuild"])
def test_no_old_inode_stays_behind_the_last_new_one(scratch, way):
    image = two_folders(scratch, bytes(range(256)) * 20)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=["-g", 4096])

    restore_in_place(snapshot, image, "--include", "keep/**", *way)

    left = b"".join(tails(image))
    assert left and not left.strip(b"\0")
    assert not faults(image)


def test_clearing_them_costs_no_inline_file(scratch):
    """The only inline file lies right behind where the last restored inode would go."""
    layout = ["-O", "inline_data", "-g", 4096]
    image = make_volume(scratch / "v.img", "ext4", options=layout)
    (scratch / "large").write_bytes(b"x" * 5 * KIB)
    (scratch / "small").write_bytes(b"inline")
    debugfs(image, *(f"write {scratch}/large large{step}" for step in range(8)),
            f"write {scratch}/small small", write=True)
    before, snapshot = debugfs_view(image), take_snapshot(image)
    format_volume(image, "ext4", options=layout)

    restore_in_place(snapshot, image, "--include", "large*")

    assert "small" not in debugfs_view(image)
    assert not b"".join(tails(image)).strip(b"\0")
    restore_in_place(snapshot, image)
    assert debugfs_view(image) == before


def test_check_finds_them_and_a_restore_still_goes_through(scratch):
    image = two_folders(scratch, bytes(range(256)) * 20)
    before, snapshot = debugfs_view(image), take_snapshot(image)
    assert not faults(image)
    last = max(inode_place(image, name) for name in before)
    write_at(image, last[1] + 256, read_at(image, last[1], 256))
    debugfs(image, "rm keep/3", write=True)

    assert faults(image) == {"stale-inode"}
    assert not faults(image, "--level", "read-only")
    restore_in_place(snapshot, image)

    assert debugfs_view(image) == before
    assert not faults(image)


def test_the_check_before_a_commit_finds_those_that_the_change_uncovers(scratch):
    image = make_volume(scratch / "v.img", "ext4")
    debugfs(image, *(f"symlink {step} target" for step in range(5)), write=True)
    number, place = inode_place(image, "/4")
    assert number == 16
    write_at(image, place + 512, read_at(image, place, 256))
    assert not faults(image)
    changed = copy_image(image, scratch / "changed.img")
    debugfs(changed, "symlink 5 target", write=True)

    assert "stale-inode" in run_built("tests/tools/ext_check_change", image, changed).stdout
