# SPDX-License-Identifier: GPL-3.0-or-later
"""Volumes that others made. They are optional; docs/corpus.md says where to get them."""

import os
from pathlib import Path

import pytest

from .program import ROOT, tool

_CORPUS = Path(os.environ.get("MADRESCUE_CORPUS") or ROOT.parent / "shared" / "corpus")

# For each image, the offsets of its volumes.
_VOLUMES = {
    "ntfs": {
        "win-lznt1-attrlist-ads": [0],
        "win-onedrive-reparse": [0],
        "win-2m-cluster": [65536],
        "win-compressed-volume": [65536],
        "win-gpt-vss": [34603008],
        "win-gpt-tiny": [65536],
        "win-mbr-2vol-vss": [1048576, 2148532224],
        "win-mbr-2vol-small": [65536, 28377088],
        "win-vss-83": [0],
        "win-512-cluster": [0],
        "win2003-cyrillic-83": [32256],
        "winxp-jpeg-ads": [0],
        "win2003-dynamic-simple": [32256],
        "mkntfs-512-sparse": [0],
    },
    "ext": {
        "ext4-htree-encrypt": [0],
        "ext2-unicode-links": [0],
        "ext3-2003": [0],
        "ext4-alltypes-mbr": [1048576],
        "ext4-alltypes-sector1": [512],
        "ext4-inline-data": [0],
        "ext4-bigalloc": [0],
        "ext2-8k-block": [0],
    },
}
# Over 2 GiB, or without holes. They take seconds to unpack, and are left to the campaign.
_SLOW = {"win-compressed-volume", "win-gpt-vss", "win-mbr-2vol-vss", "win2003-cyrillic-83"}


def corpus_image(name, directory):
    """Unpacks NAME.img.zst into directory and returns the image's path, or skips the test."""
    packed = _CORPUS / f"{name}.img.zst"
    if not packed.exists():
        pytest.skip("needs a public disk image in $MADRESCUE_CORPUS; "
                    "docs/corpus.md says how to get them")
    image = Path(directory) / f"{name}.img"
    tool("zstd", "-d", "-q", "-f", "--sparse", "--no-check", packed, "-o", image)
    image.chmod(0o600)
    return image


def corpus_volumes(family):
    """Parameters "name, offset" for each volume of the family, "ntfs" or "ext"."""
    return [pytest.param(name, offset, id=f"{name}@{offset}",
                         marks=[pytest.mark.campaign] if name in _SLOW else [])
            for name, offsets in _VOLUMES[family].items() for offset in offsets]
