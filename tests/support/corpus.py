"""Volumes that others made, from $MADRESCUE_CORPUS or ../shared/corpus. They are optional."""

import csv
import os
from pathlib import Path

import pytest

from .program import ROOT, tool

_CORPUS = Path(os.environ.get("MADRESCUE_CORPUS", ROOT.parent / "shared" / "corpus"))
_ABSENT = "the corpus of real volumes is absent; set MADRESCUE_CORPUS"


def corpus_image(name, directory):
    """Unpacks NAME.img.zst into directory and returns the image's path, or skips the test."""
    packed = _CORPUS / f"{name}.img.zst"
    if not packed.exists():
        pytest.skip(_ABSENT)
    image = Path(directory) / f"{name}.img"
    tool("zstd", "-d", "-q", "-f", "--sparse", "--no-check", packed, "-o", image)
    image.chmod(0o600)
    return image


def corpus_volumes(family):
    """Parameters "name, offset" for each volume of the family, "ntfs" or "ext".

    An image of over 2 GiB, or one without holes, takes seconds to unpack: it is left to the
    campaign.
    """
    if not (_CORPUS / "INDEX.tsv").exists():
        return [pytest.param(None, 0, marks=pytest.mark.skip(reason=_ABSENT), id="corpus")]
    volumes = []
    with open(_CORPUS / "INDEX.tsv", encoding="utf-8") as index:
        for row in csv.DictReader(index, delimiter="\t", quoting=csv.QUOTE_NONE):
            if row["fs"].startswith(family):
                name = row["name"].removesuffix(".img.zst")
                slow = int(row["raw_bytes"]) > 2 << 30 or "not unpack sparse" in row["features"]
                marks = [pytest.mark.campaign] if slow else []
                volumes += [pytest.param(name, int(offset), marks=marks, id=f"{name}@{offset}")
                            for offset in row["partition_byte_offset"].split(",")]
    return volumes
