# SPDX-License-Identifier: GPL-3.0-or-later
"""What is timed: our commands and the peers, each with its preparation and its check."""

import contextlib
import functools
import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from datasets import BenchError, DataSet, check_tree, write_file
from volumes import Cache, Word, call, format_volume, mounted, new_file_system, remove

OURS = ("snapshot-none", "snapshot", "list", "verify", "quick", "full", "copy-out")
COPYING = ("copy-out", "cp", "tsk_recover")
MANY_FILES = 10_000
# The length and offset of a read, as strace -s 0 shows it, whole or resumed.
_READ = re.compile(r"pread64.*, (\d+), (\d+)\) += \d+$")


@dataclass(frozen=True)
class Sample:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    output_bytes: int  # of a snapshot


@dataclass(frozen=True)
class Reads:
    count: int
    backward: int


def _files_under(path: Path) -> list[Path]:
    return [path] if path.is_file() else [found for found in path.rglob("*") if found.is_file()]


def _set_cache(paths: Sequence[Path], warm: bool) -> None:
    """Reads the inputs' data into the page cache or drops it, leaving the rest of that alone."""
    buffer = bytearray(1 << 20)
    for path in (found for top in paths for found in _files_under(top)):
        with open(path, "rb", buffering=0) as file:
            if not warm:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                continue
            at = 0
            while True:
                try:
                    at = file.seek(at, os.SEEK_DATA)
                except OSError:  # only holes are left
                    break
                at += file.readinto(buffer) or len(buffer)


def _settle(path: Path) -> None:
    """The first read of what has just been written is slow on a virtual disk. It goes untimed."""
    _set_cache([path], False)
    _set_cache([path], True)


class Stage:
    """One data set on one file system, with the scratch files that its works share."""

    def __init__(self, program: Path, cache: Cache, files: DataSet, kind: str,
                 sample: int | None) -> None:
        self.program = program
        self.cache = cache
        self.files = files
        self.kind = kind
        self.sample = sample
        self.image = cache.image(files, kind)
        self.scratch = cache.directory / "scratch"
        self.output = self.scratch / "output"
        self.read_back = False
        remove(self.scratch)
        self.scratch.mkdir()

    def close(self) -> None:
        remove(self.scratch)

    @functools.cached_property
    def snapshot(self) -> Path:
        path = self.scratch / "volume.mad"
        call(self.program, "snapshot", self.image, "-o", path)
        return path

    @functools.cached_property
    def formatted(self) -> Path:
        path = self.scratch / "formatted.img"
        call("cp", "--sparse=always", self.image, path)
        format_volume(path, self.kind, self.files)
        if self.kind != "ntfs":
            # mke2fs clears a volume's end, which would cost the file that happens to lie there.
            with open(self.image, "rb") as old, open(path, "r+b") as new:
                new.seek(old.seek(-(128 << 10), os.SEEK_END))
                new.write(old.read())
        _settle(path)
        return path

    @property
    def ballast(self) -> Path:
        """One plain file of as many bytes as the data set's files use."""
        path = self.scratch / "ballast"
        if not path.exists():
            write_file(str(path), 0, self.files.used_bytes)
            _settle(path)
        return path

    def drop_ballast(self) -> None:
        remove(self.scratch / "ballast")

    def _our_command(self, work: str) -> tuple[list[Word], list[Path]]:
        if work.startswith("snapshot"):
            return ["snapshot", self.image, "-o", self.output / "new.mad",
                    "--hash", "none" if work == "snapshot-none" else "full"], [self.image]
        if work == "list":
            return ["list", self.snapshot], [self.snapshot]
        inputs = [self.snapshot, self.formatted]
        if work == "verify":
            return ["verify", *inputs, "--json"], inputs
        if work == "copy-out":
            return ["restore", *inputs, "--json", "--to", self.output], inputs
        return ["restore", *inputs, "--json", "--in-place", "--yes", "--check", work,
                "--journal", self.output], inputs

    def _command(self, work: str) -> tuple[list[Word], list[Path]]:
        """The command line, and the files that it reads."""
        def synced(*command: Word) -> list[Word]:
            return ["sh", "-c", '"$@" && sync --file-system "$0"', self.output, *command]

        if work in OURS:
            arguments, inputs = self._our_command(work)
            return [self.program, *arguments], inputs
        if work == "dd":
            return ["dd", f"if={self.ballast}", "of=/dev/null", "bs=1M"], [self.ballast]
        if work == "xxhsum":
            return ["xxhsum", "-H3", self.ballast], [self.ballast]
        if work == "cp":
            tree = self.cache.tree(self.files)
            return synced("cp", "-a", "--reflink=never", f"{tree}/.", self.output), [tree]
        peers: dict[str, list[Word]] = {
            "ntfsclone": ["ntfsclone", "--metadata", "-o", self.output / "clone", self.image],
            "e2image": ["e2image", "-Q", self.image, self.output / "clone"],
            "tsk_recover": synced("tsk_recover", "-a", self.image, self.output),
        }
        return peers[work], [self.image]

    def _check(self, work: str, printed: str) -> None:
        if work in ("verify", "copy-out", "quick", "full"):
            counts = json.loads(printed)["counts"]
            good = counts["intact"] + (counts["unchecked"] if work == "quick" else 0)
            if good != len(self.files.paths):
                raise BenchError(f"{work} of {self.image}: {counts}")
        if work == "copy-out" or (work == "cp" and not self.sample):
            check_tree(self.files, self.output)
        elif work == "tsk_recover":
            check_tree(self.files, self.output, self.sample)
        elif work in ("quick", "full"):
            if not (self.sample and self.read_back):
                with mounted(self.formatted, self.kind) as root:
                    check_tree(self.files, root, self.sample)
                self.read_back = True
            call(self.program, "undo", self.output, self.formatted, "--yes")

    def _make_room_for(self, inputs: list[Path]) -> None:
        """The kernel would rather keep what earlier works read often than these, read once."""
        large = [self.image, self.scratch / "formatted.img", self.scratch / "ballast",
                 self.cache.directory / f"{self.files.label}.tree"]
        _set_cache([path for path in large if path.exists() and path not in inputs], False)

    def _run(self, work: str, warm: bool, wrapper: list[Word]) -> int:
        command, inputs = self._command(work)
        self.output.mkdir()
        with contextlib.ExitStack() as stack:
            stack.callback(remove, self.output)
            if work in ("copy-out", "tsk_recover") and len(self.files.paths) > MANY_FILES:
                stack.enter_context(new_file_system(self.output, self.files))
            self._make_room_for(inputs)
            _set_cache(inputs, warm)
            call("sync", "--file-system", self.scratch)
            printed = call(*wrapper, *command)
            self._check(work, printed)
            output_bytes = sum(path.stat().st_size for path in self.output.glob("*.mad"))
        return output_bytes

    def measure(self, work: str, warm: bool) -> Sample:
        # GNU time stands between, as a child of this process would inherit its peak memory.
        # Its clock is too coarse, and ours would count its start, so a shell reads the time.
        usage, clock = self.scratch / "usage", self.scratch / "clock"
        stopwatch = 'start=$EPOCHREALTIME; "$@" && echo $start $EPOCHREALTIME > "$0"'
        output_bytes = self._run(work, warm, ["time", "-f", "%U %S %M", "-o", usage,
                                              "bash", "-c", stopwatch, clock])
        user, system, peak_kib = usage.read_text().split()
        start, end = map(float, clock.read_text().replace(",", ".").split())
        return Sample(end - start, float(user) + float(system), int(peak_kib) << 10, output_bytes)

    def trace(self, work: str) -> Reads:
        """Counts the reads of the volume, and those that start before the one before them did."""
        log = self.scratch / "trace"
        volume = self.image if work.startswith("snapshot") else self.formatted
        # Cold, because reads that the page cache answers are not kept in order.
        self._run(work, False, ["strace", "-f", "--seccomp-bpf", "-qq", "-s", 0, "-o", log,
                                "-e", "trace=pread64", "-P", volume])
        offsets = [int(found[2]) for found in map(_READ.search, log.read_text().splitlines())
                   if found]
        if not offsets:
            raise BenchError(f"strace saw no read of {volume}")
        return Reads(len(offsets), sum(b < a for a, b in zip(offsets, offsets[1:])))
