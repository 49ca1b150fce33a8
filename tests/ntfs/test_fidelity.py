# SPDX-License-Identifier: GPL-3.0-or-later
"""Files come back on NTFS as they were, in the eyes of ntfs-3g and The Sleuth Kit."""

import os
import re
import stat

import pytest

from support import KIB, MIB, corpus_volumes, format_volume, madrescue, make_volume, read_at, tool
from support.ntfs_steps import corpus_volume, restore, snapshot
from support.ntfs_trees import fill_volume
from support.ntfs_views import (assert_same_view, content_of, driver_view, geometry, record_view,
                                sleuth_view, wipe_metadata)

campaign = pytest.mark.campaign


def all_views(image):
    # The Sleuth Kit reads no volume with clusters above 64 KiB.
    readable = geometry(image)[1] <= 64 * KIB
    small = os.path.getsize(image) < 2 << 30
    paths = driver_view(image)
    sample = sorted(paths.keys() - {"."})[::len(paths) // 12 + 1]
    sample += sorted({min(entry["names"]) for entry in paths.values() if len(entry["names"]) > 1})
    return paths, sleuth_view(image, hashes=small) if readable else {}, record_view(image, sample)


def assert_views(image, expected):
    for found, wanted in zip(all_views(image), expected):
        assert_same_view(found, wanted)


def identity(image):
    """All of the boot sector but the layout, and what ntfsinfo tells of $Volume's own fields."""
    boot = read_at(image, 0, 4096)
    report = tool("ntfsinfo", "--force", "--inode", 3, image).stdout
    # Where mkntfs left the heads and the sectors of a track at zero, a rebuild fills them in.
    return (boot[:0x18], boot[0x18:0x1c] if any(boot[0x1c:0x20]) else None, boot[0x1c:0x30],
            boot[0x48:], re.findall(r"(?:Volume Flags|Unknown Flags|Object ID):.*", report),
            tool("blkid", "-p", "-s", "LABEL", image).stdout)


def assert_copied(folder, view):
    """Compares with the plain files in a view, as far as their names are ones Linux shows alike."""
    compared = 0
    for path, entry in view.items():
        if entry["type"] == stat.S_IFREG and not entry["efsinfo"] and (folder / path).exists():
            assert content_of(folder / path) == entry["content"], path
            compared += 1
        elif entry["type"] == stat.S_IFREG:
            assert entry["efsinfo"] or "half-" in path, f"{path} was not copied"
    assert compared


@pytest.mark.parametrize("name, offset", corpus_volumes("ntfs"))
def test_volume_made_by_others_comes_back_both_ways(scratch, name, offset):
    image = corpus_volume(name, offset, scratch)
    before, old_identity = all_views(image), identity(image)
    saved = snapshot(image, "--keep-small")
    wipe_metadata(image)

    copied = madrescue("restore", saved, image, "--to", scratch / "out", "--json", expect=(0, 3))
    assert [problem["path"] for problem in copied.json["problems"]] == (
        ["OneDrive/created-online.txt"] if "onedrive" in name else [])
    assert_copied(scratch / "out", before[0])

    restore(saved, image, "--rebuild")
    assert_views(image, before)
    assert identity(image) == old_identity


def random_cases():
    quick = [(1, 4 * KIB, 512), (2, 512, 512), (3, 64 * KIB, 512), (4, 4 * KIB, 4096)]
    sizes = [(512 << power, 512) for power in range(13)] + [(4 * KIB, 4096), (64 * KIB, 4096)]
    return quick + [pytest.param(100 + number, *size, marks=campaign)
                    for number, size in enumerate(sizes + 15 * [(4 * KIB, 512)])]


@pytest.mark.parametrize("seed, cluster, sector", random_cases())
def test_aged_random_tree_comes_back_after_a_format(scratch, seed, cluster, sector):
    shape = {"cluster": cluster, "sector": sector}
    image = make_volume(scratch / "volume.img", "ntfs", max(128 * MIB, 2048 * cluster), **shape)
    fill_volume(image, seed, 30 if seed < 100 else 120)
    before = all_views(image)
    saved = snapshot(image, "--keep-small")
    format_volume(image, "ntfs", **shape)

    copied = madrescue("restore", saved, image, "--to", scratch / "out", "--json", expect=3)
    assert all(before[0][problem["path"]]["efsinfo"] for problem in copied.json["problems"]
               if "half-" not in problem["path"])
    assert_copied(scratch / "out", before[0])

    report = restore(saved, image)
    assert report["bytes_moved"] == 0 and report["bytes_adopted"] > 0
    assert_views(image, before)
    assert restore(saved, image)["counts"]["intact"] == 0
    (_, size, valid), = record_view(image, ["preallocated"])["preallocated"]["streams"]
    assert (size.split()[0], valid.split()[0]) == (str(5000 + 5 * cluster), "5000")


@pytest.mark.parametrize("old, new", [(4 * KIB, 64 * KIB),
                                      pytest.param(512, 4 * KIB, marks=campaign),
                                      pytest.param(64 * KIB, KIB, marks=campaign)])
def test_random_tree_comes_back_with_another_cluster_size(scratch, old, new):
    image = make_volume(scratch / "volume.img", "ntfs", 256 * MIB, cluster=old)
    fill_volume(image, 5, 20)
    before = driver_view(image)
    saved = snapshot(image, "--keep-small")
    format_volume(image, "ntfs", cluster=new)

    report = restore(saved, image, expect=(0, 3))
    hit = {problem["path"].split(":")[0] for problem in report["problems"]}
    assert len(hit) < 5
    after = driver_view(image)
    # Compression and holes depend on the cluster size, and so do the flags that tell of them.
    assert_same_view({path: entry for path, entry in after.items() if path not in hit},
                     {path: entry for path, entry in before.items() if path not in hit},
                     ignore=("attrib",))
