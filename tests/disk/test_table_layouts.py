# SPDX-License-Identifier: GPL-3.0-or-later
"""Random layouts over older formats lose their tables. Every volume must get its place back."""

import random

import pytest

from support import MIB, blank_image, copy_image, format_volume, make_disk, write_at
from support.tables import assert_sound_table, changed_sectors, clean, places_of, search

SIZE = 200 * MIB
KINDS = ("ntfs", "ext2", "ext4", "fat16", "exfat")


def random_layout(rng):
    """Gives the kind of table, its entries, and the places of the volumes."""
    table = rng.choice(["dos", "gpt"])
    unit = rng.choice([MIB, MIB, 64 * 1024, 512])
    count = rng.randint(1, 7)
    has_logical = table == "dos" and (count > 4 or rng.random() < 0.3)
    first_logical = rng.randint(0, 3) if has_logical else count
    at, entries, places = 63 * 512 if unit == 512 else unit, [], []
    for number in range(count):
        at += rng.choice([0, 0, 0, rng.randrange(6 * MIB // unit) * unit])
        if number == first_logical:
            entries.append((at, SIZE - at, "5"))
        at += (number >= first_logical) * (63 * 512 if unit == 512 else unit)
        places.append((at, rng.randrange(10 * MIB // unit, 20 * MIB // unit) * unit))
        entries.append(places[-1])
        at += places[-1][1]
    return table, entries, places


def lose_table(disk, rng):
    """Returns the places that the volumes had."""
    table, entries, places = random_layout(rng)
    blank_image(disk, SIZE)
    if rng.random() < 0.5:
        format_volume(disk, rng.choice(["ntfs", "ext4"]), places[0][0], SIZE - MIB - places[0][0])
    for offset, size in places:
        # As mkfs does through wipefs.
        write_at(disk, offset, bytes(8192))
        format_volume(disk, rng.choice(KINDS), offset, size)
    if table == "dos":
        make_disk(disk, None, entries, table)
    clean(disk)
    if rng.random() < 0.5:
        for offset, _ in places:
            if offset > MIB and not any(sum(place) > offset - MIB for place in places
                                        if place[0] < offset):
                write_at(disk, offset - MIB, bytes(MIB))
    return places


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.campaign)
                                               for seed in range(6, 200))])
def test_a_random_layout_comes_back(scratch, seed):
    disk = scratch / "disk.img"
    places = lose_table(disk, random.Random(seed))
    before = copy_image(disk, scratch / "before.img")
    search(disk)
    assert_sound_table(disk)
    for (offset, size), (old_offset, old_size) in zip(places_of(disk), places, strict=True):
        assert offset == old_offset and abs(size - old_size) < MIB
    for at in changed_sectors(before, disk):
        assert not any(start <= at < start + size for start, size in places)
