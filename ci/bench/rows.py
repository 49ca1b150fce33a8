# SPDX-License-Identifier: GPL-3.0-or-later
"""The targets. Each row names the measurements that it needs, and judges them."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from datasets import DataSet
from works import OURS, Reads, Sample

BOOT_BYTES = 8192
READERS = ("ntfs", "ext4")
WRITERS = ("ntfs", "ext4", "ext2")
CACHES = ("warm", "cold")
SETS = ("D1", "D2", "D3")
TITLES = {
    "snapshot-none": "Snapshot, `--hash none`", "snapshot": "Snapshot with hashes",
    "list": "`list`", "verify": "`verify`", "quick": "In place, quick", "full": "In place, full",
    "copy-out": "Copy-out", "ntfsclone": "`ntfsclone --metadata`", "e2image": "`e2image -Q`",
    "dd": "`dd`", "xxhsum": "`xxhsum -H3`", "tsk_recover": "`tsk_recover -a`", "cp": "`cp -a`",
}


class Run(NamedTuple):
    data_set: str
    kind: str
    cache: str  # "warm", "cold", or "traced" for a count of reads
    work: str


@dataclass
class Results:
    data_set: Callable[[str], DataSet]
    samples: dict[Run, list[Sample]] = field(default_factory=dict)
    reads: dict[Run, Reads] = field(default_factory=dict)
    failed: set[Run] = field(default_factory=set)

    def median(self, run: Run) -> float:
        return statistics.median(sample.seconds for sample in self.samples[run])


@dataclass(frozen=True)
class Outcome:
    ours: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Row:
    group: str
    title: str
    runs: tuple[Run, ...]  # the first is ours
    judge: Callable[[Results], Outcome]


def _seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def _timed(results: Results, run: Run) -> str:
    return f"{_seconds(results.median(run))} ({len(results.samples[run])})"


def _speed(group: str, ours: Run, peers: tuple[str, ...], least: float) -> Row:
    """Ours must be at least this many times as fast as the peers together."""
    runs = [ours._replace(work=peer) for peer in peers]

    def judge(results: Results) -> Outcome:
        ratio = sum(results.median(run) for run in runs) / results.median(ours)
        against = " + ".join(f"{TITLES[run.work]} {_timed(results, run)}" for run in runs)
        return Outcome(_timed(results, ours), against, f"{ratio:.2f}× as fast", f"≥ {least:g}×",
                       ratio >= least)

    return Row(group, TITLES[ours.work], (ours, *runs), judge)


def _growth(group: str, ours: Run, base_set: str, most: float | None) -> Row:
    """The same work on a smaller data set is the peer."""
    base = ours._replace(data_set=base_set)

    def judge(results: Results) -> Outcome:
        ratio = results.median(ours) / results.median(base)
        return Outcome(_timed(results, ours), f"{base_set} {_timed(results, base)}",
                       f"{ratio:.2f}× the time", f"≤ {most:g}×" if most else "",
                       ratio <= most if most else None)

    return Row(group, TITLES[ours.work], (ours, base), judge)


def _size(ours: Run) -> Row:
    def judge(results: Results) -> Outcome:
        size = results.samples[ours][0].output_bytes
        files = results.data_set(ours.data_set)
        if ours.data_set == "D1":
            each = size / len(files.paths)
            return Outcome(f"{size:,} B", "", f"{each:.1f} B a file", "≤ 32", each <= 32)
        if ours.work == "snapshot":
            share = 100 * size / files.data_bytes
            return Outcome(f"{size:,} B", "", f"{share:.5f}% of the data", "≤ 0.001%",
                           share <= 0.001)
        most = {"D2": 59_000, "D3": 2_000}[ours.data_set] + BOOT_BYTES
        return Outcome(f"{size:,} B", "", "", f"≤ {most:,} B", size <= most)

    return Row("size", f"Size: {TITLES[ours.work].lower()}", (ours,), judge)


def _memory(name: str, kind: str) -> Row:
    """The worst of all our commands that ran on the data set, for this row or for others."""
    def judge(results: Results) -> Outcome:
        peak, work = max((sample.peak_bytes, run.work) for run, samples in results.samples.items()
                         if run[:2] == (name, kind) and run.work in OURS for sample in samples)
        most = (64 << 20) + 200 * len(results.data_set(name).paths)
        return Outcome(f"{peak / 2 ** 20:.0f} MiB", f"worst: {TITLES[work].lower()}", "",
                       f"≤ {most / 2 ** 20:.0f} MiB", peak <= most)

    runs = tuple(Run(name, kind, "warm", work) for work in ("snapshot", "list", "verify", "quick"))
    return Row("memory", "Peak memory", runs, judge)


def _seeks(ours: Run) -> Row:
    def judge(results: Results) -> Outcome:
        reads = results.reads[ours]
        return Outcome(f"{reads.backward:,} of {reads.count:,} reads")

    return Row("seeks", f"Backward seeks: {TITLES[ours.work].lower()}", (ours,), judge)


def _peer_rows() -> Iterator[Row]:
    for kind, cache in product(READERS, CACHES):
        peer, least = ("ntfsclone", 4) if kind == "ntfs" else ("e2image", 1)
        yield _speed("metadata", Run("D1", kind, cache, "snapshot-none"), (peer,), least)
    for work, name, kind in product(("snapshot", "verify"), SETS, READERS):
        yield _speed("hashing", Run(name, kind, "warm", work), ("xxhsum",), 1)
        yield _speed("hashing", Run(name, kind, "cold", work), ("dd",), 0.9)
    for name, kind, cache in product(SETS, WRITERS, CACHES):
        peer, least = ("tsk_recover", 10) if name == "D1" else ("cp", 200)
        yield _speed("quick", Run(name, kind, cache, "quick"), (peer,), least)
    for name, kind, cache in product(SETS, WRITERS, CACHES):
        yield _speed("full", Run(name, kind, cache, "full"), ("verify", "quick"), 1)
    for kind, cache in product(WRITERS, CACHES):
        yield _speed("copy-out", Run("D1", kind, cache, "copy-out"), ("tsk_recover",), 1.25)
    for kind, cache in product(WRITERS, CACHES):
        yield _speed("copy-out", Run("D3", kind, cache, "copy-out"), ("cp",), 1)


def all_rows() -> Iterator[Row]:
    yield from _peer_rows()
    for name, kind in product(SETS, READERS):
        yield _size(Run(name, kind, "warm", "snapshot"))
        if name != "D1":
            yield _size(Run(name, kind, "warm", "snapshot-none"))
    for kind, work in product(READERS, ("snapshot", "verify", "quick")):
        yield _growth("tenfold", Run("small-x10", kind, "warm", work), "small", 12)
    for kind in READERS:
        yield _growth("tenfold-copy", Run("small-x10", kind, "warm", "copy-out"), "small", 12)
    for kind, work in product(READERS, ("snapshot", "quick")):
        yield _growth("flat", Run("flat", kind, "warm", work), "small", None)
    for kind, work in product(READERS, ("snapshot", "verify", "quick", "copy-out")):
        yield _growth("huge", Run("8TiB", kind, "warm", work), "8GiB", None)
    for name, kind in product(("D1", "small-x10", "8TiB"), READERS):
        yield _memory(name, kind)
    for kind, work in product(READERS, ("snapshot", "verify")):
        yield _seeks(Run("D1", kind, "traced", work))
    for kind in READERS:
        yield _seeks(Run("D3", kind, "traced", "copy-out"))
