# SPDX-License-Identifier: GPL-3.0-or-later
"""A store with snapshots of several partitions, and a disk whose table is gone."""

import os
import re
import shlex

import pytest

from support.images import MIB, format_volume, make_disk
from support.program import madrescue, tool
from support.stores import chosen

PLACES = [(MIB, 8 * MIB), (9 * MIB, 8 * MIB)]


def layout(disk):
    return tool("sfdisk", "--dump", disk).stdout


def snapshot(disk, number):
    return madrescue("snapshot", disk, "--partition", number, "-o", disk.parent / "store",
                     "--json").json["location"]


@pytest.fixture
def disk(scratch):
    image = make_disk(scratch / "disk", 30 * MIB, PLACES)
    for number, (offset, size) in enumerate(PLACES, 1):
        (scratch / str(number)).mkdir()
        (scratch / str(number) / "file").write_bytes(os.urandom(9000))
        format_volume(image, "ext4", offset, size, options=["-d", scratch / str(number)])
    return image


def test_any_snapshot_of_the_disk_gives_its_table(disk, scratch):
    snapshot(disk, 1)
    tool("sfdisk", "--append", disk, stdin=f"start={20 * MIB // 512},size=4M\n")
    snapshot(disk, 2)
    before = layout(disk)
    tool("wipefs", "--all", "--force", disk)
    madrescue("table", scratch / "store", disk, "--yes")
    assert layout(disk) == before


def test_different_tables_are_named_and_each_can_be_written(disk, scratch):
    layouts = {snapshot(disk, 1): layout(disk)}
    tool("sfdisk", "-N", 2, disk, stdin=",12M\n")
    layouts[snapshot(disk, 2)] = layout(disk)
    tool("wipefs", "--all", "--force", disk)
    refusal = madrescue("table", scratch / "store", disk, "--yes", expect=1).stderr
    assert "different partition tables" in refusal and "--partition" not in refusal
    assert set(re.findall(r"\S+\.mad", refusal)) == set(layouts)
    for location, expected in layouts.items():
        tool("wipefs", "--all", "--force", disk)
        madrescue("table", location, disk, "--yes")
        assert layout(disk) == expected


@pytest.mark.parametrize("table_now", [None, "label: dos\n", "label: dos\nstart=2048\n"])
def test_the_advice_to_pick_a_volume_works(disk, scratch, table_now):
    store, saved = scratch / "store", [snapshot(disk, number) for number in (1, 2)]
    tool("wipefs", "--all", "--force", disk)
    if table_now:
        tool("sfdisk", "--wipe-partitions", "never", disk, stdin=table_now)
    assert "--partition N or --offset" in madrescue("verify", store, disk, expect=1).stderr
    for number, (offset, _) in enumerate(PLACES, 1):
        assert chosen(store, disk, "--partition", number) == saved[number - 1]
        assert chosen(store, disk, "--offset", offset) == saved[number - 1]
    madrescue("restore", store, disk, "--partition", 2, "--to", scratch / "out")
    assert (scratch / "out/file").read_bytes() == (scratch / "2/file").read_bytes()


def test_verify_leads_to_the_table(disk, scratch):
    for number in (1, 2):
        snapshot(disk, number)
    before = layout(disk)
    tool("wipefs", "--all", "--force", disk)
    said = madrescue("verify", scratch / "store", disk, "--partition", 2).stdout
    madrescue(*shlex.split(re.search(r"madrescue (table .*)", said)[1]), "--yes")
    assert layout(disk) == before
