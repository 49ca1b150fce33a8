# SPDX-License-Identifier: GPL-3.0-or-later
"""The steps that the ext scenarios share."""

from pathlib import Path

from .images import assert_clean
from .program import madrescue


def take_snapshot(image, *options):
    snapshot = Path(image).with_suffix(".mad")
    madrescue("snapshot", image, "-o", snapshot, *options)
    return snapshot


def restore_in_place(snapshot, image, *options, expect=0, offset=0):
    """Restores, has e2fsck judge the result, and returns the report."""
    report = madrescue("restore", snapshot, image, "--in-place", "--yes", "--json", *options,
                       expect=expect).json
    assert_clean(image, offset)
    return report
