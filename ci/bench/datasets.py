# SPDX-License-Identifier: GPL-3.0-or-later
"""The seeded data sets: which files they have, writing them, and checking a copy of them."""

import functools
import itertools
import math
import os
import random
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

SEED = 2009
BLOCK_BYTES = 4096
PIECE_BYTES = 1 << 20
SMALL_CAP_BYTES = 2048
_WORDS = ("report", "IMG_", "index", "libcore", "notes ", "module-", "DSC", "chapter_", "data", "a")
_ENDINGS = (".txt", ".jpg", ".html", ".dll", ".c", ".h", ".xml", ".png", ".pdf", "")


class BenchError(Exception):
    """The benchmark cannot go on, or a program gave a wrong result."""


@dataclass(frozen=True)
class DataSet:
    name: str
    label: str  # tells the cached volumes of different scales apart
    directories: list[str]  # parents first
    paths: list[str]
    sizes: list[int]
    volume_bytes: int

    @property
    def data_bytes(self) -> int:
        return sum(self.sizes)

    @property
    def used_bytes(self) -> int:
        return _in_blocks(self.sizes)


def _in_blocks(sizes: list[int]) -> int:
    return sum(-(-size // BLOCK_BYTES) for size in sizes) * BLOCK_BYTES


def _solve(rising: Callable[[float], float], wanted: float, high: float) -> float:
    low = 0.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < wanted else (low, middle)
    return high


@functools.cache
def _log_normal(count: int, median: float, total: float) -> list[int]:
    """Sizes at evenly spaced quantiles, spread so that they add up to the total."""
    points = [statistics.NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)]
    spread = _solve(lambda s: median * sum(math.exp(s * point) for point in points), total, 5)
    # None is empty, since tsk_recover leaves empty files out.
    return [math.ceil(median * math.exp(spread * point)) for point in points]


def _capped(sizes: list[int], cap: float) -> list[int]:
    limit = int(cap)
    return [size if size < limit else limit for size in sizes]


def _lay_out(name: str, label: str, sizes: list[int], directory_count: int,
             volume_bytes: int = 0) -> DataSet:
    rng = random.Random(SEED)
    directories = ["set"]
    while len(directories) < directory_count:
        directories.append(f"{rng.choice(directories)}/{rng.choice(_WORDS)}{len(directories)}")
    weights = [rng.lognormvariate(0, 1.3) for _ in directories]
    homes = sorted(rng.choices(range(directory_count), weights, k=len(sizes)))
    paths = [f"{directories[home]}/{rng.choice(_WORDS)}{rng.randrange(16 ** 3):03x}-{number}"
             f"{rng.choice(_ENDINGS)}" for number, home in enumerate(homes)]
    sizes = rng.sample(sizes, len(sizes))
    needed = _in_blocks(sizes) + 2048 * len(sizes) + 2 * BLOCK_BYTES * directory_count
    return DataSet(name, label, directories, paths, sizes,
                   volume_bytes or (needed * 3 // 2 + (512 << 20)) >> 20 << 20)


@functools.cache
def data_set(name: str, scale: float) -> DataSet:
    """D1 shrinks by a cap, which keeps its median; D2 and D3 shrink every file alike."""
    label = f"{name}-{scale:g}"
    if name == "D2":
        return _lay_out(name, label, _log_normal(566, 18e6 * scale, 17.3e9 * scale), 40)
    if name == "D3":
        return _lay_out(name, label, _log_normal(11, 700e6 * scale, 8.9e9 * scale), 1)
    d1 = _log_normal(106_072, 4096, 15.4e9)
    if name == "D1":
        cap = _solve(lambda cap: sum(_capped(d1, cap)), 15.4e9 * scale, d1[-1])
        return _lay_out(name, label, _capped(d1, cap), 9323)
    small = _capped(d1, SMALL_CAP_BYTES)
    few = _capped(d1[::106][:1000], 256 << 10)
    sizes, directory_count, volume_bytes = {
        "small": (small, 9323, 0),
        "small-x10": (small * 10, 93_230, 0),
        "flat": (random.Random(SEED).sample(small, 100_000), 1, 0),
        "8GiB": (few, 50, 8 << 30),
        "8TiB": (few, 50, 8 << 40),
    }[name]
    return _lay_out(name, name, sizes, directory_count, volume_bytes)


@functools.cache
def _pool() -> bytes:
    return random.Random(SEED).randbytes(9 * PIECE_BYTES)


def content(number: int, size: int) -> Iterator[bytes]:
    """Bytes that do not compress, in pieces of which no two are alike."""
    for index, start in enumerate(range(0, size, PIECE_BYTES)):
        length = min(size - start, PIECE_BYTES)
        tag = (number + (index << 32) + 1).to_bytes(8, "little")[:length]
        offset = (number * 7919 + index * 104_729) % (8 * PIECE_BYTES)
        yield tag + _pool()[offset:offset + length - len(tag)]


def write_file(path: str, number: int, size: int) -> None:
    with open(path, "wb") as file:
        file.writelines(content(number, size))


def write_tree(files: DataSet, root: Path) -> None:
    for directory in files.directories:
        os.mkdir(f"{root}/{directory}")
    for number, (path, size) in enumerate(zip(files.paths, files.sizes)):
        write_file(f"{root}/{path}", number, size)


def _list_files(root: str, directory: str) -> Iterator[str]:
    with os.scandir(f"{root}/{directory}") as entries:
        found = [(f"{directory}/{entry.name}", entry.is_dir()) for entry in entries]
    for path, is_directory in found:
        yield from _list_files(root, path) if is_directory else [path]


def check_tree(files: DataSet, root: Path, sample: int | None = None) -> None:
    """Compares every name, and the bytes of every file or of an evenly spread sample."""
    strays = set(_list_files(str(root), files.directories[0])) ^ set(files.paths)
    if strays:
        raise BenchError(f"{root}: {len(strays)} names are missing or extra: {min(strays)}")
    step = max(len(files.paths) // sample, 1) if sample else 1
    for number in range(0, len(files.paths), step):
        with open(f"{root}/{files.paths[number]}", "rb") as file:
            for piece in itertools.chain(content(number, files.sizes[number]), [b""]):
                if file.read(len(piece) or 1) != piece:
                    raise BenchError(f"{file.name} differs from what was written")
