# SPDX-License-Identifier: GPL-3.0-or-later
"""The rows of the scoreboard: each a disk after an accident, and the files that are missed."""

import functools
import lzma
import os
import random
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from datasets import BenchError
from salvage_files import MIB, Files, made_files, real_files
from salvage_volumes import build_tidy, build_untidy, quick_format, writing
from volumes import call, remove, say

SAMPLES = Path("/usr/share/forensics-samples")
START_BYTES = MIB  # of the one partition
INSTALL_IMAGE_BYTES = 16 * MIB
DELETED_FOLDERS = ("Documents", "Pictures")
NAMES = {"ntfs": "NTFS", "ext4": "ext4", "fat32": "FAT32", "exfat": "exFAT"}
OTHER_KINDS = {"ntfs": "exfat", "ext4": "ntfs", "fat32": "exfat", "exfat": "fat32"}
PARTITION_TYPES = {"ntfs": 0x07, "ext4": 0x83, "fat32": 0x0c, "exfat": 0x07}


@dataclass
class Scene:
    disk: Path
    kind: str  # of the old volume
    accident: str  # image, raw, deletion, format, table or overwritten
    wanted: Files
    others: list[bytes] = field(default_factory=list)  # not missed, but no wrong find either
    start_bytes: int = START_BYTES  # of the old volume
    new_kind: str | None = None  # after a format


@dataclass
class Row:
    title: str
    stage: Callable[[], Scene]


def overwrite(path: Path, offset: int, data: bytes) -> None:
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def copy(source: Path, target: Path) -> Path:
    call("cp", "--sparse=always", source, target)
    return target


def put_on_disk(volume: Path, kind: str, disk: Path) -> None:
    size_bytes = volume.stat().st_size
    remove(disk)
    call("dd", f"if={volume}", f"of={disk}", "bs=1M", f"seek={START_BYTES // MIB}", "conv=sparse")
    os.truncate(disk, START_BYTES + size_bytes + MIB)
    overwrite(disk, 446, struct.pack("<4xB3xII48x2s", PARTITION_TYPES[kind], START_BYTES // 512,
                                     size_bytes // 512, b"\x55\xaa"))


class Stage:
    """Builds each volume when a row first needs it."""

    def __init__(self, work: Path) -> None:
        self.work = work
        self.disk = work / "disk.img"
        self.scratch: Files = {}

    @functools.cached_property
    def real(self) -> Files:
        return real_files()

    @functools.cached_property
    def made(self) -> Files:
        return made_files()

    def volume(self, kind: str, is_real: bool) -> Path:
        path = self.work / f"{'real' if is_real else 'made'}-{kind}.img"
        if not path.exists():
            say(f"building {path.name}")
            if is_real:
                self.scratch = build_untidy(path, kind, self.real)
            else:
                build_tidy(path, kind, self.made)
        return path

    def write_install_image(self) -> bytes:
        """A hybrid ISO, with a partition table of its own. Returns the file that it holds."""
        payload = random.Random(2).randbytes(INSTALL_IMAGE_BYTES)
        files = [self.work / name for name in ("system.img", "efi.img", "install.iso")]
        files[0].write_bytes(payload)
        call("mkfs.fat", "-C", files[1], 1440)
        call("xorriso", "-as", "mkisofs", "-o", files[2], "-append_partition", 2, "0xef", files[1],
             files[0])
        overwrite(self.disk, 0, files[2].read_bytes())
        remove(*files)
        return payload

    def real_scene(self, kind: str, accident: str, new_kind: str | None) -> Scene:
        volume = copy(self.volume(kind, is_real=True), self.work / "volume.img")
        scene = Scene(self.disk, kind, accident, self.real,
                      [*self.real.values(), *self.scratch.values()], new_kind=new_kind)
        if accident == "raw":
            overwrite(volume, 0, bytes(2048))
        elif accident == "deletion":
            with writing(volume, kind) as writer:
                for folder in DELETED_FOLDERS:
                    writer.delete(folder)
            scene.wanted = {path: content for path, content in self.real.items()
                            if path.startswith(DELETED_FOLDERS)}
        elif new_kind:
            quick_format(volume, new_kind)
        put_on_disk(volume, new_kind or kind, self.disk)
        volume.unlink()
        if accident == "table":
            overwrite(self.disk, 0, bytes(512))
        elif accident == "image":
            scene.others.append(self.write_install_image())
        return scene

    def made_scene(self, kind: str, new_kind: str | None, overwritten_mib: int = 4) -> Scene:
        copy(self.volume(kind, is_real=False), self.disk)
        if new_kind:
            quick_format(self.disk, new_kind)
        else:
            overwrite(self.disk, 0, random.Random(1).randbytes(4 * MIB) * (overwritten_mib // 4))
        return Scene(self.disk, kind, "format" if new_kind else "overwritten", self.made,
                     start_bytes=0, new_kind=new_kind)

    def sample_scene(self, kind: str) -> Scene:
        """Its maker deleted the folders whose names end in 2."""
        packed = SAMPLES / f"fs.{'vfat' if kind == 'fat32' else kind}.xz"
        originals = SAMPLES / "original-files"
        if not packed.exists():
            raise BenchError(f"{packed} is not installed: run ci/install-packages bench")
        image = lzma.decompress(packed.read_bytes())
        self.disk.write_bytes(image)
        # The packaging has changed the dates in the PNG files since the images were made.
        pictures = re.findall(rb"\x89PNG\r\n.*?IEND\xaeB`\x82", image, re.DOTALL)
        files = {str(path.relative_to(originals)): path.read_bytes()
                 for path in sorted(originals.glob("*/*"))}
        return Scene(self.disk, kind, "deletion",
                     {path: content for path, content in files.items() if "2/" in path},
                     [*files.values(), *pictures])

    def rows(self) -> Iterator[Row]:
        for kind, name in NAMES.items():
            for title, accident, new_kind in [
                    ("install image", "image", None), ("RAW", "raw", None),
                    ("deletion", "deletion", None), (f"formatted as {name}", "format", kind),
                    (f"formatted as {NAMES[OTHER_KINDS[kind]]}", "format", OTHER_KINDS[kind]),
                    ("lost table", "table", None)]:
                yield Row(f"Real, {name}, {title}",
                          functools.partial(self.real_scene, kind, accident, new_kind))
        for kind in "ntfs", "ext4":
            for new_kind in "ntfs", "exfat", "ext4", None:
                title = f"formatted as {NAMES[new_kind]}" if new_kind else "4 MiB overwritten"
                yield Row(f"Made, {NAMES[kind]}, {title}",
                          functools.partial(self.made_scene, kind, new_kind))
        # Here entries and data are both lost, each for other files, which invites wrong names.
        yield Row("Made, NTFS, 300 MiB overwritten",
                  functools.partial(self.made_scene, "ntfs", None, 300))
        for kind, name in NAMES.items():
            yield Row(f"Samples, {name}, deletion", functools.partial(self.sample_scene, kind))
