# SPDX-License-Identifier: GPL-3.0-or-later
"""How long salvage takes, against its targets."""

import os
import resource
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from datasets import BenchError, write_file
from salvage_files import FILE_COUNT, Tree, read_tree
from salvage_volumes import MADE_VOLUME_BYTES, quick_format
from volumes import Word, call, mounted, remove

LARGE_DISK_GIB = 8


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


@dataclass
class Timing:
    program: Path
    work: Path
    samples: int
    volume: Path  # NTFS, with the made files
    tree: Tree

    @property
    def image(self) -> Path:
        return self.work / "disk.img"

    def salvage(self, *options: Word) -> list[Word]:
        return [self.program, "salvage", self.image, "-o", self.work / "found.mad", *options]

    def restore(self, *options: Word) -> list[Word]:
        return [self.program, "restore", self.work / "found.mad", self.image, *options]

    def suffer(self, holes: str = "always") -> None:
        remove(self.work / "found.mad", self.work / "journals")
        call("cp", f"--sparse={holes}", "--reflink=never", self.volume, self.image)
        quick_format(self.image, "ntfs")
        call("sync", self.image)

    def time_in_place(self) -> str:
        times = []
        for _ in range(self.samples):
            self.suffer()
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
        self.suffer(holes="never")
        write_file(str(self.work / "filling"), 0, MADE_VOLUME_BYTES)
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

    def print_table(self) -> None:
        print("| Work | Median | Target | CPU |\n|---|---|---|---|")
        print(self.time_in_place(), self.time_sweep(1), self.time_sweep(LARGE_DISK_GIB),
              sep="\n", flush=True)
        remove(self.image, self.work / "found.mad", self.work / "journals")
