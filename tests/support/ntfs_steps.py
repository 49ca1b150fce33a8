# SPDX-License-Identifier: GPL-3.0-or-later
"""The steps that the NTFS scenarios share."""

from .corpus import corpus_image
from .images import assert_clean, blank_image, copy_range
from .ntfs_views import geometry
from .program import madrescue


def snapshot(image, *options):
    saved = image.with_suffix(".mad")
    madrescue("snapshot", image, "-o", saved, *options)
    return saved


def restore(saved, image, *options, expect=0):
    """Restores in place, has ntfsresize and our checker judge the volume, returns the report."""
    report = madrescue("restore", saved, image, "--in-place", "--yes", "--json", *options,
                       expect=expect).json
    assert_clean(image)
    madrescue("check", image)
    return report


def corpus_volume(name, offset, folder):
    """The volume alone, with room for its backup boot sector, which some images lack."""
    disk = corpus_image(name, folder)
    size = geometry(disk, offset)[2]
    image = blank_image(folder / "volume.img", size)
    copy_range(disk, offset, image, 0, size)
    disk.unlink()
    return image
