#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs madrescue and its peers in turn on seeded data sets, and prints a Markdown table.

docs/benchmarks.md has the method. A missed target shows in the table; the exit code is 1 only
when a program failed or a restored tree was wrong.
"""

import argparse
import contextlib
import itertools
import os
import platform
import signal
import sys
from pathlib import Path

from datasets import BenchError, data_set
from rows import Results, Row, Run, all_rows
from volumes import Cache, say
from works import COPYING, Sample, Stage

ROOT = Path(__file__).resolve().parents[2]
SHORT_SAMPLE = 3000


def parse_arguments(rows: list[Row]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)

    def add_filter(name: str, choices: list[str]) -> None:
        parser.add_argument(name, nargs="+", choices=list(dict.fromkeys(choices)),
                            help="only these (default: all)")

    parser.add_argument("--program", type=Path, default=ROOT / "build" / "madrescue")
    parser.add_argument("--directory", type=Path, default=ROOT / "build" / "bench",
                        help="where data sets are kept and results are written")
    parser.add_argument("--scale", type=float, default=0.1,
                        help="share of the bytes of D1, D2 and D3, from 0.02 to 1 (default: 0.1)")
    parser.add_argument("--runs", type=int, default=5, help="rounds for a median (default: 5)")
    parser.add_argument("--short", type=float, nargs="?", const=4.0, metavar="SECONDS",
                        help="stop repeating a work after about this long (default: 4), read "
                             "back a sample of the files, and leave out tenfold-copy")
    parser.add_argument("--discard", action="store_true",
                        help="remove each data set after its use, so that scale 1 fits in 75 GB")
    parser.add_argument("--build-only", action="store_true", help="only build the data sets")
    add_filter("--rows", [row.group for row in rows])
    add_filter("--sets", [row.runs[0].data_set for row in rows])
    add_filter("--file-systems", [row.runs[0].kind for row in rows])
    add_filter("--caches", [row.runs[0].cache for row in rows])
    options = parser.parse_args()
    if not 0.02 <= options.scale <= 1 or options.runs < 1:
        parser.error("--scale goes from 0.02 to 1, and --runs from 1")
    return options


def is_chosen(row: Row, options: argparse.Namespace) -> bool:
    if options.short and not options.rows and row.group == "tenfold-copy":
        return False
    filters = (options.rows, options.sets, options.file_systems, options.caches)
    return all(not allowed or value in allowed
               for allowed, value in zip(filters, (row.group, *row.runs[0][:3])))


def take_turn(stage: Stage, run: Run, results: Results) -> None:
    if run.cache == "traced":
        if run not in results.reads:
            results.reads[run] = stage.trace(run.work)
        return
    sample = stage.measure(run.work, run.cache == "warm")
    results.samples.setdefault(run, []).append(sample)
    say(f"{' '.join(run)}: {sample.seconds:.3f} s, {sample.cpu_seconds:.2f} s of CPU, "
        f"{sample.peak_bytes >> 20} MiB")


def has_enough(samples: list[Sample], seconds: float | None) -> bool:
    """One run or three at least: the mean of two would not hide a slow spell."""
    spent = sum(sample.seconds for sample in samples)
    return seconds is not None and (spent >= seconds if len(samples) >= 3 else
                                    len(samples) == 1 and spent >= 1.5 * seconds)


def race(stage: Stage, runs: list[Run], options: argparse.Namespace, results: Results) -> None:
    """The works take turns, so that a slow spell of the machine hits all of them. In a short
    race each finishes first, as filling the cache anew for every turn would take most of it."""
    turns = runs * options.runs
    for run in sorted(turns) if options.short else turns:
        if run in results.failed or has_enough(results.samples.get(run, []), options.short):
            continue
        try:
            take_turn(stage, run, results)
        except BenchError as error:
            say(f"{' '.join(run)} FAILED: {error}")
            results.failed.add(run)


def hold_races(stage: Stage, runs: list[Run], options: argparse.Namespace,
               results: Results) -> None:
    """The works that need room for a copy come last, when the ballast has gone."""
    for copying in False, True:
        for cache in sorted({run.cache for run in runs}):
            race(stage, [run for run in runs
                         if run.cache == cache and (run.work in COPYING) == copying],
                 options, results)
        stage.drop_ballast()


def measure(rows: list[Row], options: argparse.Namespace, results: Results) -> None:
    cache = Cache(options.directory.resolve())
    runs = sorted({run for row in rows for run in row.runs})
    for name, of_set in itertools.groupby(runs, lambda run: run.data_set):
        files = results.data_set(name)
        for kind, together in itertools.groupby(of_set, lambda run: run.kind):
            wanted = list(together)
            with contextlib.closing(Stage(options.program.resolve(), cache, files, kind,
                                          SHORT_SAMPLE if options.short else None)) as stage:
                if options.discard:
                    cache.discard(files, keep=(kind, "tree"))
                if any(run.work == "cp" for run in wanted):
                    cache.tree(files)
                if not options.build_only:
                    hold_races(stage, wanted, options, results)
        if options.discard:
            cache.discard(files)


def describe_machine() -> str:
    models = [line.split(":")[1].strip() for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (f"{os.cpu_count()} × {models[0] if models else platform.machine()}, "
            f"{memory / 2 ** 30:.0f} GiB, Linux {platform.release()}")


def print_table(rows: list[Row], results: Results, scale: float) -> None:
    print(f"Scale {scale:g} on {describe_machine()}. Medians; the number of runs is in brackets.\n")
    print("| Work | Data set | Volume | Cache | madrescue | Against | Result | Target | Met |")
    print("|---" * 9 + "|")
    for row in rows:
        name, kind, cache, _ = row.runs[0]
        cells = [row.title, name, kind, "" if row.group in ("size", "memory", "seeks") else cache]
        if results.failed.isdisjoint(row.runs):
            outcome = row.judge(results)
            cells += [outcome.ours, outcome.against, outcome.ratio, outcome.target,
                      {True: "yes", False: "**no**", None: ""}[outcome.met]]
        else:
            cells += ["failed", "", "", "", "**no**"]
        print(f"| {' | '.join(cells)} |")


def main() -> int:
    rows = list(all_rows())
    options = parse_arguments(rows)
    rows = [row for row in rows if is_chosen(row, options)]
    results = Results(lambda name: data_set(name, options.scale))
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that mounts are undone
    try:
        if not rows:
            raise BenchError("no row fits these options")
        if os.geteuid():
            raise BenchError("the benchmark mounts volumes: run it as root")
        measure(rows, options, results)
    except BenchError as error:
        say(f"bench: {error}")
        return 1
    if not options.build_only:
        print_table(rows, results, options.scale)
    return 1 if results.failed else 0


if __name__ == "__main__":
    sys.exit(main())
