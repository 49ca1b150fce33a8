# SPDX-License-Identifier: GPL-3.0-or-later
"""Helpers for the scenarios: programs, images, mounts and trees of files."""

from .corpus import corpus_image, corpus_volumes
from .images import (GIB, KIB, MIB, assert_clean, blank_image, copy_image, copy_range, data_ranges,
                     digest, format_volume, fsck, make_disk, make_volume, read_at, volume_kind,
                     write_at)
from .mounts import loop_device, mounted
from .program import BUILD, ROOT, SANITIZED, madrescue, need_program, run_built, tool
from .trees import assert_same_tree, fill_tree, manifest

__all__ = [
    "BUILD", "GIB", "KIB", "MIB", "ROOT", "SANITIZED", "assert_clean", "assert_same_tree",
    "blank_image", "copy_image", "copy_range", "corpus_image", "corpus_volumes", "data_ranges",
    "digest", "fill_tree", "format_volume", "fsck", "loop_device", "madrescue", "make_disk",
    "make_volume", "manifest", "mounted", "need_program", "read_at", "run_built", "tool",
    "volume_kind", "write_at",
]
