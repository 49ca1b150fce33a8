# SPDX-License-Identifier: GPL-3.0-or-later
"""FAT and exFAT volumes, written by mtools and exfat-fuse."""

import contextlib
import os
import shutil
import struct
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .images import MIB, make_volume, read_at
from .mounts import loop_device
from .program import madrescue, tool
from .trees import manifest

SIZES = {"fat12": 8 * MIB, "fat16": 64 * MIB, "fat32": 64 * MIB, "exfat": 64 * MIB}


class _Mtools:
    def __init__(self, image):
        self.image = image

    def run(self, program, *words):
        return tool(program, "-i", self.image, *words)

    def put(self, *sources, into=""):
        self.run("mcopy", "-s", "-m", *sources, f"::/{into}")

    def remove(self, *paths):
        self.run("mdel", *(f"::/{path}" for path in paths))

    def remove_tree(self, path):
        self.run("mdeltree", f"::/{path}")

    def rename(self, old, new):
        self.run("mmove", f"::/{old}", f"::/{new}")


class _Mounted:
    def __init__(self, root):
        self.root = root

    def put(self, *sources, into=""):
        for source in sources:
            target = self.root / into / source.name
            if source.is_dir():
                target.mkdir(exist_ok=True)
                self.put(*sorted(source.iterdir()), into=os.path.join(into, source.name))
            else:
                shutil.copyfile(source, target)
                os.utime(target, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))

    def remove(self, *paths):
        for path in paths:
            (self.root / path).unlink()

    def remove_tree(self, path):
        shutil.rmtree(self.root / path)

    def rename(self, old, new):
        (self.root / old).rename(self.root / new)


@contextlib.contextmanager
def opened(image):
    """Yields an object that puts, removes and renames files on a bare volume."""
    if read_at(image, 3, 5) != b"EXFAT":
        yield _Mtools(image)
        return
    with loop_device(image) as device, tempfile.TemporaryDirectory() as root:
        tool("mount.exfat-fuse", device, root)
        try:
            yield _Mounted(Path(root))
        finally:
            tool("umount", root)


def filled(image, kind, source, size=None, **options):
    """A new volume with all that the directory holds."""
    make_volume(image, kind, size or SIZES[kind], **options)
    with opened(image) as volume:
        volume.put(*sorted(source.iterdir()))
    return image


@dataclass
class Layout:
    """In bytes."""
    table: int
    table_size: int
    heap: int
    cluster: int


def layout_of(image):
    boot = read_at(image, 0, 512)
    if boot[3:8] == b"EXFAT":
        table, size, heap = (number << boot[108] for number in struct.unpack_from("<3I", boot, 80))
        return Layout(table, size, heap, 1 << boot[108] + boot[109])
    sector, per_cluster, reserved, copies, root = struct.unpack_from("<HBHBH", boot, 11)
    size = (struct.unpack_from("<H", boot, 22)[0] or struct.unpack_from("<I", boot, 36)[0]) * sector
    return Layout(reserved * sector, size, reserved * sector + copies * size + root * 32,
                  per_cluster * sector)


def files_of(tree):
    return {path: entry["sha1"] for path, entry in tree.items() if "sha1" in entry}


@dataclass
class Rescue:
    report: dict
    files: dict  # path: sha1
    found: dict

    @property
    def suspects(self):
        return {suspect["path"]: suspect["reason"] for suspect in self.report["suspects"]}

    @property
    def problems(self):
        return {problem["path"]: problem["reason"] for problem in self.report["problems"]}

    def wrong_in_silence(self, contents):
        """The files that came out with no warning, and with none of these hashes."""
        return [path for path, sha1 in self.files.items()
                if sha1 not in contents and path not in self.suspects]


def rescue(image, *options):
    """Salvages, and copies out all that was found."""
    snapshot, out = image.with_suffix(".mad"), image.with_suffix(".out")
    shutil.rmtree(out, ignore_errors=True)
    snapshot.unlink(missing_ok=True)
    found = madrescue("salvage", image, "-o", snapshot, "--json", *options).json
    report = madrescue("restore", snapshot, image, "--to", out, "--json", expect=(0, 3)).json
    return Rescue(report, files_of(manifest(out)), found)
