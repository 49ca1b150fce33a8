# SPDX-License-Identifier: GPL-3.0-or-later
"""Volumes for the salvage benchmarks, formatted and filled by other people's programs."""

import contextlib
import errno
import os
import random
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from datasets import BenchError
from salvage_files import MIB, Files
from volumes import Word, call, mounted, remove

MADE_VOLUME_BYTES = 1024 * MIB
REAL_VOLUME_BYTES = 320 * MIB  # FAT32 with clusters of 4 KiB needs 257 MiB
SCRATCH_FILES = 120
FORMATTERS: dict[str, list[Word]] = {
    "ntfs": ["mkntfs", "-Q", "-F", "-q"],
    "ext4": ["mke2fs", "-q", "-F", "-t", "ext4", "-b", 4096, "-E", "nodiscard,lazy_itable_init=1"],
    "fat32": ["mkfs.fat", "-F", 32, "-s", 8],
    "exfat": ["mkfs.exfat"],
}


def quick_format(volume: Path, kind: str) -> None:
    call(*FORMATTERS[kind], volume)


def new_volume(volume: Path, kind: str, size_bytes: int) -> None:
    volume.touch()
    os.truncate(volume, size_bytes)
    quick_format(volume, kind)


class Writer:
    """Changes the files under a directory."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def put(self, path: str, content: bytes) -> None:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(content)

    def delete(self, path: str) -> None:
        remove(self.root / path)

    def fill_up(self, path: str) -> None:
        with open(self.root / path, "wb", buffering=0) as file:
            try:
                while file.write(bytes(MIB)):
                    pass
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def settle(self) -> None:
        call("sync", "--file-system", self.root)


class FatWriter(Writer):
    """The same for the image of a FAT volume, with mtools."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self.folders = {Path()}

    def put(self, path: str, content: bytes) -> None:
        for folder in reversed(Path(path).parents):
            if folder not in self.folders:
                call("mmd", "-i", self.root, f"::{folder}")
                self.folders.add(folder)
        source = self.root.with_suffix(".source")
        source.write_bytes(content)
        call("mcopy", "-o", "-i", self.root, source, f"::{path}")
        source.unlink()

    def delete(self, path: str) -> None:
        call("mdeltree", "-i", self.root, f"::{path}")

    def fill_up(self, path: str) -> None:
        free = re.findall(r"([\d ]+) bytes free", call("mdir", "-i", self.root, "::"))[0]
        self.put(path, bytes(int(free.replace(" ", "")) - MIB))

    def settle(self) -> None:
        pass


@contextlib.contextmanager
def _through_fuse(volume: Path, driver: list[str]) -> Iterator[Path]:
    """The driver stays in the foreground, since it writes its last blocks after umount."""
    point = volume.with_suffix(".mount")
    point.mkdir()
    device = call("losetup", "--find", "--show", volume).strip()
    try:
        with subprocess.Popen([*driver, device, point], stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL) as running:
            while not point.is_mount():
                if running.poll() is not None:
                    raise BenchError(f"{driver[0]} does not mount {volume}")
                time.sleep(0.02)
            try:
                yield point
            finally:
                call("umount", point)
    finally:
        call("losetup", "--detach", device)
        point.rmdir()


@contextlib.contextmanager
def writing(volume: Path, kind: str) -> Iterator[Writer]:
    if kind == "fat32":
        yield FatWriter(volume)
        return
    drivers = {"ntfs": ["ntfs-3g", "-o", "no_detach,big_writes"],
               "exfat": ["mount.exfat-fuse", "-d"]}
    with (_through_fuse(volume, drivers[kind]) if kind in drivers
          else mounted(volume, kind, "rw")) as root:
        yield Writer(root)


def build_untidy(volume: Path, kind: str, files: Files) -> Files:
    """The last third of the files must go into the gaps that deleted scratch files have left.

    Returns the scratch files.
    """
    rng = random.Random(1)
    paths = list(files)
    early, late = paths[:len(paths) * 2 // 3], paths[len(paths) * 2 // 3:]
    weights = [rng.lognormvariate(0, 1) for _ in range(SCRATCH_FILES)]
    room = 1.1 * sum(len(files[path]) + 32768 for path in late) + 4 * MIB
    scratch = {f"Temp/{number}.tmp": rng.randbytes(int(room * weight / sum(weights)))
               for number, weight in enumerate(weights)}
    everything, first = files | scratch, early + list(scratch)
    rng.shuffle(first)
    new_volume(volume, kind, REAL_VOLUME_BYTES)
    with writing(volume, kind) as writer:
        for path in first:
            writer.put(path, everything[path])
            writer.settle()
        writer.fill_up("ballast")
        writer.delete("Temp")
        writer.settle()
        for path in late:
            writer.put(path, files[path])
        writer.settle()
        writer.put("ballast", b"")
        writer.delete("ballast")
    call("fallocate", "--dig-holes", volume)
    return scratch


def build_tidy(volume: Path, kind: str, files: Files) -> None:
    """wimlib writes NTFS many times as fast as a FUSE mount."""
    folder, packed = volume.with_suffix(".files"), volume.with_suffix(".wim")
    new_volume(volume, kind, MADE_VOLUME_BYTES)
    for path, content in files.items():
        Writer(folder).put(path, content)
    if kind == "ntfs":
        call("wimcapture", folder, packed, "--compress=none")
        call("wimapply", packed, volume)
    else:
        with mounted(volume, kind, "rw") as root:
            shutil.copytree(folder, root, dirs_exist_ok=True)
    remove(folder, packed)
