#!/usr/bin/python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""What `watch` costs a workload, how stale it gets, and what an incremental snapshot saves.

Each workload runs with and without `watch` in turn, on a fresh ext4 volume on a loop device. After
every watched run the newest state is verified against the volume. Needs root and postmark.
The part `write-back` runs Postmark under `watch --write-back`.
"""

import argparse
import contextlib
import json
import math
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

MIB = 1 << 20
Workload = Callable[[Path], None]
# A kernel with the usual settings gives this wait. It is named, so that no other can lengthen it.
WRITE_BACK = ("--write-back", "--longest-wait", "40")
POSTMARK_FILES = (1000, 10000, 100000)
LETTERS = 5


@dataclass
class Bench:
    program: Path
    home: Path
    rounds: int
    seconds: float  # that one run of Postmark, repeated, should last: several periods
    write_mib: int
    deadline: float  # on time.monotonic: no further round is begun that would end after it


@dataclass
class Series:
    plain: list[float] = field(default_factory=list)
    synced: list[float] = field(default_factory=list)
    watched: list[float] = field(default_factory=list)
    # Of each watched run: (seconds into it, age of the newest state just before the next).
    staleness: list[list[tuple[float, float]]] = field(default_factory=list)
    catch_up: list[float] = field(default_factory=list)


def run(*command: str | Path, stdin: str = "", quiet: bool = False) -> str:
    return subprocess.run(command, input=stdin, text=True, check=True, stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL if quiet else None).stdout


@contextlib.contextmanager
def volume(bench: Bench) -> Iterator[tuple[Path, str]]:
    """The root and the device. Direct I/O, or the image's cache would stand in for the disk."""
    image, root = bench.home / "volume", bench.home / "root"
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, bench.home / "store", ignore_errors=True)
        with open(image, "wb") as file:
            file.truncate((bench.write_mib + 3072) * MIB)
        stack.callback(image.unlink)
        run("mke2fs", "-q", "-t", "ext4", "-E", "nodiscard,lazy_journal_init=1", image)
        device = run("losetup", "--find", "--show", "--direct-io=on", image).strip()
        stack.callback(run, "losetup", "--detach", device)
        root.mkdir(exist_ok=True)
        run("mount", "-o", "noinit_itable", device, root)
        stack.callback(run, "umount", root)
        os.sync()
        yield root, device


def postmark_script(files: int, repeats: int, root: Path) -> str:
    return (f"set location {root}\nset number {files}\nset transactions 100000\n"
            "set size 500 9932\n" + "run\n" * repeats + "quit\n")


def postmark(files: int, repeats: int, root: Path) -> None:
    output = run("postmark", stdin=postmark_script(files, repeats, root))
    if output.count("Deleting files...Done") != repeats:
        raise SystemExit("postmark did not finish")


def write_sequentially(mib: int, root: Path) -> None:
    block = os.urandom(MIB)
    with open(root / "large", "wb", buffering=0) as file:
        for _ in range(mib):
            file.write(block)
        os.fsync(file.fileno())


def timed(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


def wait_until_recorded(status: Path, watch: subprocess.Popen[bytes]) -> float:
    start = time.time()
    while watch.poll() is None and time.time() < start + 300:
        with contextlib.suppress(FileNotFoundError):
            now = json.loads(status.read_text())
            if now["time"] > start and not now["pending"]:
                return float(now["time"] - start)
        time.sleep(0.01)
    raise SystemExit("watch did not catch up")


def check_state(bench: Bench, root: Path, device: str) -> None:
    report = json.loads(run(bench.program, "verify", bench.home / "store", device, "--json",
                            quiet=True))
    files = sum(path.is_file() for path in root.iterdir())
    if report["counts"]["present"] != files or sum(report["counts"].values()) != files:
        raise SystemExit(f"the volume has {files} files, but the snapshot gives {report['counts']}")


@contextlib.contextmanager
def watching(bench: Bench, root: Path, period: float,
             options: tuple[str, ...]) -> Iterator[tuple[subprocess.Popen[bytes], Path, Path]]:
    """The process, its status file and its output, once it has taken the first snapshot."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        status, log = Path(memory) / "status", Path(memory) / "log"
        command = [str(bench.program), "watch", str(root), "-o", str(bench.home / "store"),
                   "--period", str(period), "--json", "--status", str(status), *options]
        with open(log, "wb") as output, subprocess.Popen(command, stdout=output,
                                                         stderr=subprocess.DEVNULL) as watch:
            try:
                while not status.exists() and watch.poll() is None:
                    time.sleep(0.01)
                if options and json.loads(status.read_text())["mode"] != "write-back":
                    raise SystemExit("watch cannot follow write-back here")
                yield watch, status, log
            finally:
                watch.terminate()


def run_watched(bench: Bench, workload: Workload, period: float, options: tuple[str, ...],
                series: Series) -> None:
    with volume(bench) as (root, device), \
            watching(bench, root, period, options) as (watch, status, log):
        start = time.time()
        series.watched.append(timed(partial(workload, root)))
        if not options:
            series.catch_up.append(wait_until_recorded(status, watch))
        watch.terminate()
        watch.wait()
        check_state(bench, root, device)
        lines = [json.loads(line) for line in log.read_text().splitlines()]
        series.staleness.append([
            (line["time"] - start, line["time"] - before["time"] + before["stale_seconds"])
            for before, line in zip(lines, lines[1:]) if line["event"] != "stopped"])


def run_plain(bench: Bench, workload: Workload, series: Series) -> None:
    with volume(bench) as (root, _):
        series.plain.append(timed(partial(workload, root)))


def run_synced(bench: Bench, workload: Workload, period: float, series: Series) -> None:
    """What any watcher must cost: ext4 gives a file its blocks only when it is written out."""
    done = threading.Event()

    def keep_syncing(root: Path) -> None:
        due = time.monotonic() + period
        while not done.wait(max(due - time.monotonic(), period / 4)):
            run("sync", "--file-system", root)
            due += period

    with volume(bench) as (root, _):
        syncing = threading.Thread(target=keep_syncing, args=(root,))
        syncing.start()
        try:
            series.synced.append(timed(partial(workload, root)))
        finally:
            done.set()
            syncing.join()


def slowdown(runs: list[float], plain: list[float]) -> list[float]:
    """Quartiles, in percent. A machine's speed drifts, so a run is set against its neighbours."""
    each = [100 * (2 * seconds / (before + after) - 1)
            for seconds, before, after in zip(runs, plain, plain[1:])]
    return statistics.quantiles(each, method="inclusive") if len(each) > 1 else each * 3


def compare(bench: Bench, name: str, workload: Workload, period: float, target: int,
            options: tuple[str, ...] = ()) -> Series:
    series = Series()
    run_plain(bench, workload, series)
    for _ in range(bench.rounds):
        start = time.monotonic()
        run_watched(bench, workload, period, options, series)
        if period >= 1 and not options:
            run_synced(bench, workload, period, series)
        run_plain(bench, workload, series)
        if 2 * time.monotonic() - start > bench.deadline:
            break
    low, slower, high = slowdown(series.watched, series.plain)
    floor = f"{slowdown(series.synced, series.plain)[1]:+.1f}%" if series.synced else ""
    verdict = "met" if slower <= target else "MISSED"
    if low <= target <= high or len(series.watched) < 3:
        verdict += ", but within the noise"
    print(f"| {name} | {period:g} s | {statistics.median(series.plain):.2f} s | {slower:+.1f}% | "
          f"{low:+.1f} to {high:+.1f}% | {floor} | {len(series.watched)} | "
          f"{target}%: {verdict} |", flush=True)
    return series


def print_staleness(results: dict[str, Series]) -> None:
    print("\nStaleness: the age of the oldest unrecorded change at the end of a period, at most.\n")
    print("| Workload | Median | Worst | Caught up after | Over time (at s: stale s), first run |")
    print("|---|---|---|---|---|")
    for name, series in results.items():
        ages = [age for samples in series.staleness for _, age in samples]
        first = series.staleness[0]
        course = ", ".join(f"{at:.1f}: {age:.1f}" for at, age in first[::len(first) // 8 + 1])
        print(f"| {name} | {statistics.median(ages):.1f} s | {max(ages):.1f} s | "
              f"{statistics.median(series.catch_up):.1f} s | {course} |")


def letter_delays(bench: Bench, files: int) -> list[float]:
    """How long files that are kept wait to be recorded. Postmark's own never live that long."""
    written: dict[str, float] = {}
    delays: dict[str, float] = {}
    with volume(bench) as (root, device), \
            watching(bench, root, 5, WRITE_BACK) as (watch, status, _):
        with subprocess.Popen(["postmark"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                              text=True) as load:
            try:
                print(postmark_script(files, 1000, root), file=load.stdin, flush=True)
                start, seen = time.time(), None
                while len(delays) < LETTERS:
                    time.sleep(0.1)
                    if time.time() > start + 150 or (watch.poll(), load.poll()) != (None, None):
                        raise SystemExit("the letters were not recorded while Postmark ran")
                    if len(written) < min(time.time() - start, LETTERS):
                        name = f"letter-{len(written)}"
                        (root / name).write_bytes(os.urandom(20000))
                        written[name] = time.time()
                    now = json.loads(status.read_text())
                    if now["recorded"] != seen:
                        seen, listing = now["recorded"], run(bench.program, "list",
                                                             bench.home / "store", quiet=True)
                        delays = {name: now["time"] - at for name, at in written.items()
                                  if name in listing} | delays
            finally:
                load.kill()
        watch.terminate()
        watch.wait()
        check_state(bench, root, device)
    return list(delays.values())


def write_back_staleness(bench: Bench) -> str:
    delays = letter_delays(bench, 10000)
    expiry = int(Path("/proc/sys/vm/dirty_expire_centisecs").read_text()) / 100
    return (f"\nWith {' '.join(WRITE_BACK)}, while Postmark ran with 10,000 files, {LETTERS} other "
            f"files were recorded after {statistics.median(delays):.1f} s (median), "
            f"{max(delays):.1f} s at worst. The kernel lets data expire after {expiry:g} s.")


def make_cold(root: Path, device: str) -> None:
    run("umount", root)
    run("blockdev", "--flushbufs", device)
    run("mount", "-o", "noinit_itable", device, root)


def incremental(bench: Bench) -> None:
    """Sizes are log-normal with a mean of about 145 KB, as in the data set D1."""
    rng, block = random.Random(1), os.urandom(8 * MIB)
    sizes: dict[Path, int] = {}
    with volume(bench) as (root, device):
        left = bench.write_mib * MIB
        while left > 0:
            path = root / str(len(sizes) // 12) / str(len(sizes))
            path.parent.mkdir(exist_ok=True)
            sizes[path] = path.write_bytes(block[:int(rng.lognormvariate(8.3, 2.9)) + 1])
            left -= sizes[path]

        def snapshot() -> None:
            run(bench.program, "snapshot", root, "-o", bench.home / "store", quiet=True)

        firsts, seconds = [], []
        for _round in range(bench.rounds):
            shutil.rmtree(bench.home / "store", ignore_errors=True)
            make_cold(root, device)
            firsts.append(timed(snapshot))
            left = sum(sizes.values()) // 100
            for path in rng.sample(list(sizes), len(sizes)):
                if sizes[path] <= left:
                    left -= path.write_bytes(rng.randbytes(sizes[path]))
            make_cold(root, device)
            seconds.append(timed(snapshot))
    first, second = statistics.median(firsts), statistics.median(seconds)
    print(f"\nSnapshot of a mounted volume, {len(sizes):,} files in {bench.write_mib:,} MiB, cold: "
          f"{first:.3f} s; after 1% has changed {second:.3f} s, {second / first:.1%} of that "
          f"(target 10%: {'met' if second <= first / 10 else 'MISSED'}).")


def compare_postmark(bench: Bench, options: tuple[str, ...]) -> dict[str, Series]:
    results, trial = {}, Series()
    run_plain(bench, partial(postmark, 1000, 1), trial)
    for done, files in enumerate(POSTMARK_FILES):
        # The largest set takes about three times as long as the smallest.
        repeats = max(round(bench.seconds / trial.plain[0] / (3 if files > 10000 else 1)), 1)
        name = f"Postmark, {files:,} files, x{repeats}" + (", write-back" if options else "")
        share = (bench.deadline - time.monotonic()) / (len(POSTMARK_FILES) - done)
        results[name] = compare(replace(bench, deadline=time.monotonic() + share), name,
                                partial(postmark, files, repeats), 5, 5, options)
    return results


def measure(bench: Bench, parts: list[str]) -> None:
    print("Medians of watched runs, each against the runs alone before and after it.\n")
    print("| Workload | Period | Alone | Slower | Middle half | Syncs alone | Runs | Target |")
    print("|---" * 8 + "|")
    results = compare_postmark(bench, ()) if "postmark" in parts else {}
    delays = ""
    if "write-back" in parts:
        delays = write_back_staleness(bench)  # first, so that the rounds get the time that is left
        compare_postmark(bench, WRITE_BACK)
    if "write" in parts:
        name = f"Sequential write, {bench.write_mib:,} MiB"
        results[name] = compare(bench, name, partial(write_sequentially, bench.write_mib), 0.1, 4)
    if results:
        print_staleness(results)
    if delays:
        print(delays)
    if "incremental" in parts:
        incremental(bench)


def main() -> None:
    parts = ["postmark", "write-back", "write", "incremental"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=Path("build/madrescue"))
    parser.add_argument("--work", type=Path, help="a directory with 8 GiB free")
    parser.add_argument("--short", action="store_true", help="about eight minutes")
    parser.add_argument("--rounds", type=int, help="watched runs (default: 5, or 1 if short)")
    parser.add_argument("--within", type=float, default=math.inf, metavar="SECONDS",
                        help="take fewer rounds, but at least one, to end in about this time")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if os.geteuid() != 0 or not shutil.which("postmark"):
        sys.exit("The benchmark of watch was skipped: it needs root and postmark.")
    if options.work:
        options.work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="madrescue-watch-", dir=options.work) as home:
        rounds, seconds, write_mib = (1, 12.0, 2048) if options.short else (5, 30.0, 6144)
        measure(Bench(options.program.resolve(), Path(home), options.rounds or rounds, seconds,
                      write_mib, time.monotonic() + options.within), options.only)


if __name__ == "__main__":
    main()
