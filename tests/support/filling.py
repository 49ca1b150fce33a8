# SPDX-License-Identifier: GPL-3.0-or-later
"""Filling a volume so that a second format of the same kind spares every file.

Such a format writes where the first one did, and mke2fs also clears the end of the volume, in case
a RAID superblock lies there. Whether the kernel puts a file at the end depends on the processors
that its writeback runs on. test_what_mke2fs_clears_at_the_end_is_noticed covers that loss.
"""

import contextlib
import re
from collections import Counter

from .ext_views import debugfs, superblock
from .images import KIB, volume_kind
from .mounts import mounted
from .program import tool

_CLEARED_BYTES = 64 * KIB


def _mark(volume, header, blocks, used):
    """Marks the clusters that start at these blocks, and keeps the counts true."""
    free = re.findall(r"^ +(\d+) free (?:blocks|clusters),", tool("dumpe2fs", volume).stdout, re.M)
    free = [int(count) for count in free]
    groups = Counter((block - int(header["First block"])) // int(header["Blocks per group"])
                     for block in blocks)
    commands = [f"{'setb' if used else 'freeb'} {block}" for block in blocks]
    for group, count in groups.items():
        free[group] += -count if used else count
        commands += [f"set_bg {group} free_blocks_count {free[group]}",
                     f"set_bg {group} checksum calc"]
    debugfs(volume, *commands, f"ssv free_blocks_count {sum(free) * _cluster_blocks(header)}",
            write=True)


def _cluster_blocks(header):
    return int(header.get("Cluster size", header["Block size"])) // int(header["Block size"])


@contextlib.contextmanager
def end_set_aside(image, offset=0):
    """The end of an ext volume is in use meanwhile, and free again afterwards."""
    if volume_kind(image, offset) != "ext":
        yield
        return
    volume, header = f"{image}?offset={offset}", superblock(image, offset)
    end, cleared = int(header["Block count"]), _CLEARED_BYTES // int(header["Block size"])
    starts = range((end // cleared - 1) * cleared, end, _cluster_blocks(header))
    answers = debugfs(volume, *(f"testb {block}" for block in starts))
    blocks = [int(block) for block in re.findall(r"Block (\d+) not in use", answers)]
    _mark(volume, header, blocks, used=True)
    yield
    _mark(volume, header, blocks, used=False)


@contextlib.contextmanager
def filling(image, offset=0, size=None, *, options=()):
    """Like mounted, with the end set aside."""
    with end_set_aside(image, offset), mounted(image, offset, size, options=options) as root:
        yield root
