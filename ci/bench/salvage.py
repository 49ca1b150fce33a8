# SPDX-License-Identifier: GPL-3.0-or-later
"""Salvage against its targets and its peers; prints the tables of docs/salvage.md. Needs root."""

import argparse
import hashlib
import io
import os
import random
import resource
import shutil
import statistics
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from datasets import BenchError, write_file
from volumes import Word, call, mounted, remove, say

MIB = 1 << 20
VOLUME_BYTES = 1 << 30
LARGE_DISK_GIB = 8
FILE_COUNT = 10_000
DIRECTORY_COUNT = 400

Tree = dict[str, str]  # a file's path, and the hash of its content


def png(rng: random.Random, size: int) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I4s", len(data), kind) + data + struct.pack(
            ">I", zlib.crc32(kind + data))

    rows = size // 64 + 1
    pixels = b"".join(b"\0" + rng.randbytes(63) for _ in range(rows))
    return (b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBBBBB", 63, rows, 8, 0, 0, 0, 0))
            + chunk(b"IDAT", zlib.compress(pixels, 0)) + chunk(b"IEND", b""))


def archive(rng: random.Random, size: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as members:
        members.writestr(zipfile.ZipInfo("data"), rng.randbytes(size))
    return packed.getvalue()


def write_files(root: Path) -> None:
    """Of types that a carver knows, with a median of 4 KiB."""
    rng = random.Random(2009)
    folders = [root]
    for number in range(DIRECTORY_COUNT):
        folders.append(rng.choice(folders) / f"folder-{number}")
        folders[-1].mkdir(parents=True)
    for number in range(FILE_COUNT):
        size = min(int(rng.lognormvariate(8.3, 2.2)) + 8, 2 * MIB)
        suffix, make = rng.choice([("png", png), ("zip", archive)])
        (rng.choice(folders) / f"file-{number}.{suffix}").write_bytes(make(rng, size))


def read_tree(root: Path) -> Tree:
    return {str(path.relative_to(root)): hashlib.sha1(path.read_bytes()).hexdigest()
            for path in root.rglob("*") if path.is_file()}


def attempt(*command: Word) -> None:
    """For programs that end with an error when they find little."""
    subprocess.run([str(word) for word in command], capture_output=True, stdin=subprocess.DEVNULL)


def seconds(*commands: list[Word]) -> tuple[float, float]:
    """On the clock, and on the processors; a busy machine stretches only the first."""
    def read_clocks() -> tuple[float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), usage.ru_utime + usage.ru_stime

    start = read_clocks()
    for command in commands:
        call(*command)
    end = read_clocks()
    return end[0] - start[0], end[1] - start[1]


def medians(samples: list[tuple[float, float]]) -> list[float]:
    return [statistics.median(column) for column in zip(*samples)]


def forget(path: Path) -> None:
    """Drops the file from the page cache."""
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def overwrite_start(image: Path) -> None:
    with open(image, "r+b") as file:
        file.write(random.Random(1).randbytes(4 * MIB))


def quick_format(image: Path) -> None:
    call("mkntfs", "-Q", "-F", "-q", image)


def format_as_ext4(image: Path) -> None:
    call("mke2fs", "-q", "-F", "-t", "ext4", "-E", "nodiscard,lazy_itable_init=1", image)


ACCIDENTS: dict[str, Callable[[Path], object]] = {
    "`mkntfs -Q`": quick_format,
    "`mkfs.exfat`": lambda image: call("mkfs.exfat", image),
    "`mke2fs -t ext4`": format_as_ext4,
    "First 4 MiB overwritten": overwrite_start,
}


@dataclass
class Bench:
    program: Path
    work: Path
    samples: int
    tree: Tree

    @property
    def image(self) -> Path:
        return self.work / "disk.img"

    def salvage(self, *options: Word) -> list[Word]:
        return [self.program, "salvage", self.image, "-o", self.work / "found.mad", *options]

    def restore(self, *options: Word) -> list[Word]:
        return [self.program, "restore", self.work / "found.mad", self.image, *options]

    def suffer(self, accident: Callable[[Path], object], holes: str = "always",
               kind: str = "ntfs") -> None:
        remove(self.work / "found.mad", self.work / "journals")
        call("cp", f"--sparse={holes}", "--reflink=never", self.work / f"old.{kind}", self.image)
        accident(self.image)
        call("sync", self.image)

    def time_in_place(self) -> str:
        times = []
        for _ in range(self.samples):
            self.suffer(quick_format)
            (self.work / "journals").mkdir()
            times.append(seconds(self.salvage(), self.restore(
                "--in-place", "--yes", "--journal", self.work / "journals")))
        with mounted(self.image, "ntfs") as root:
            if read_tree(root) != self.tree:
                raise BenchError("the files restored in place differ from those written")
        wall, cpu = medians(times)
        return (f"| Salvage and restore in place, {FILE_COUNT:,} files on 1 GiB, warm "
                f"| {wall:.2f} s | about 0.76 s | {cpu:.2f} s |")

    def time_sweep(self, gib: int) -> str:
        """On a disk that has the volume in its first GiB, and random bytes after it."""
        self.suffer(quick_format, holes="never")
        write_file(str(self.work / "filling"), 0, VOLUME_BYTES)
        for at in range(1, gib):
            call("dd", f"if={self.work / 'filling'}", f"of={self.image}", "bs=1M",
                 f"seek={at << 10}")
        remove(self.work / "filling")
        plain, ours = [], []
        for _ in range(self.samples):
            forget(self.image)
            plain.append(seconds(["dd", f"if={self.image}", "of=/dev/null", "bs=1M"]))
            remove(self.work / "found.mad")
            forget(self.image)
            ours.append(seconds(self.salvage("--sweep")))
        rates = [(gib << 30) / 1e6 / medians(times)[0] for times in (ours, plain)]
        return (f"| `salvage --sweep` of {gib} GiB against `dd`, cold | {rates[0]:,.0f} of "
                f"{rates[1]:,.0f} MB/s: {rates[0] / rates[1]:.0%} | 90% "
                f"| {medians(ours)[1]:.2f} s |")

    def score(self, *commands: list[Word]) -> str:
        """The share of files whose bytes came back, and the share that have their path too."""
        out = self.work / "out"
        out.mkdir()
        for command in commands:
            attempt(*command)
        found = read_tree(out)
        remove(out)
        contents = len(set(found.values()) & set(self.tree.values()))
        placed = len(found.items() & self.tree.items())
        return f"{contents / FILE_COUNT:.1%} / {placed / FILE_COUNT:.1%}"

    def compare(self, kind: str, name: str) -> str:
        say(f"{kind}, {name}")
        self.suffer(ACCIDENTS[name], kind=kind)
        out = self.work / "out"
        carve = "partition_none,fileopt,everything,disable,png,enable,zip,enable,wholespace,search"
        scores = [self.score(self.salvage(), self.restore("--to", out)),
                  self.score(["photorec", "/d", out / "carved", "/cmd", self.image, carve]),
                  self.score(["tsk_recover", "-e", self.image, out])]
        return f"| {kind} | {name} | {' | '.join(scores)} |"


def build_volumes(work: Path) -> Tree:
    say(f"building {FILE_COUNT:,} files in {work}")
    write_files(work / "files")
    tree = read_tree(work / "files")
    for kind, make in ("ntfs", quick_format), ("ext4", format_as_ext4):
        (work / f"old.{kind}").touch()
        os.truncate(work / f"old.{kind}", VOLUME_BYTES)
        make(work / f"old.{kind}")
    call("wimcapture", work / "files", work / "files.wim", "--compress=none")
    call("wimapply", work / "files.wim", work / "old.ntfs")
    with mounted(work / "old.ext4", "ext4", "rw") as root:
        shutil.copytree(work / "files", root, dirs_exist_ok=True)
    remove(work / "files", work / "files.wim")
    return tree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True, help="a directory with 11 GB free")
    parser.add_argument("--short", action="store_true", help="fewer samples, and one accident")
    parser.add_argument("--times-only", action="store_true", help="leave out the recovery rates")
    arguments = parser.parse_args()
    program = arguments.program.resolve()

    with tempfile.TemporaryDirectory(prefix="salvage-", dir=arguments.work.resolve()) as work:
        # PhotoRec leaves its session file in the current directory.
        os.chdir(work)
        try:
            samples = 3 if arguments.short else 7
            bench = Bench(program, Path(work), samples, build_volumes(Path(work)))
            print("| Work | Median | Target | CPU |\n|---|---|---|---|")
            print(bench.time_in_place(), bench.time_sweep(1), bench.time_sweep(LARGE_DISK_GIB),
                  sep="\n", flush=True)
            if arguments.times_only:
                return 0
            print("\n| Was | Accident | madrescue | PhotoRec | `tsk_recover -e` |")
            print("|---" * 5 + "|")
            for kind in "ntfs", "ext4":
                for name in list(ACCIDENTS)[:1 if arguments.short else None]:
                    print(bench.compare(kind, name), flush=True)
        except BenchError as error:
            say(f"salvage.py: {error}")
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
