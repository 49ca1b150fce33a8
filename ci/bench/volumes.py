# SPDX-License-Identifier: GPL-3.0-or-later
"""Volumes that hold the data sets. Others' drivers fill and read them; they are built once."""

import contextlib
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from datasets import BenchError, DataSet, write_tree

Word = str | int | Path


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def call(*command: Word) -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace",
                              stdin=subprocess.DEVNULL)
    except FileNotFoundError as error:
        raise BenchError(f"{words[0]} is not installed: run ci/install-packages bench") from error
    if done.returncode:
        raise BenchError(f"{' '.join(words)} ended with {done.returncode}:\n"
                         f"{done.stdout[-1000:]}{done.stderr[-2000:]}")
    return done.stdout


def remove(*paths: Path) -> None:
    call("rm", "-rf", "--one-file-system", *paths)


def format_volume(image: Path, kind: str, files: DataSet) -> None:
    if kind == "ntfs":
        call("mkntfs", "-Q", "-F", "-q", "-c", 4096, image)
        return
    inodes = max(files.volume_bytes // 16384, (len(files.paths) + len(files.directories)) * 5 // 4)
    call("mke2fs", "-q", "-F", "-t", kind, "-b", 4096, "-N", inodes,
         "-E", "nodiscard,lazy_itable_init=1,lazy_journal_init=1", image)


@contextlib.contextmanager
def mounted(image: Path, kind: str, access: str = "ro") -> Iterator[Path]:
    """NTFS is only ever mounted read-only, so nothing is left to write after umount."""
    point = Path(tempfile.mkdtemp(prefix="madrescue-bench-"))
    try:
        if kind == "ntfs":
            call("ntfs-3g", "-o", "ro", image, point)
        else:
            call("mount", "-t", "ext4", "-o", f"loop,noinit_itable,{access}", image, point)
        try:
            yield point
        finally:
            call("umount", point)
    finally:
        point.rmdir()


@contextlib.contextmanager
def new_file_system(point: Path, files: DataSet) -> Iterator[None]:
    """Mounts an empty ext4 with room for the data set. Removing that many files takes far longer
    than restoring them, and slows down whichever program comes next."""
    image = point.with_suffix(".img")
    image.touch()
    try:
        os.truncate(image, files.volume_bytes)
        format_volume(image, "ext4", files)
        device = call("losetup", "--find", "--show", "--direct-io=on", image).strip()
        try:
            call("mount", "-o", "noinit_itable", device, point)
            try:
                yield
            finally:
                call("umount", point)
        finally:
            call("losetup", "--detach", device)
    finally:
        image.unlink()


class Cache:
    """A directory of built volumes and trees. An entry gets its name once it is whole."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        directory.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(directory, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise BenchError(f"another benchmark is using {directory}") from error

    @contextlib.contextmanager
    def _building(self, path: Path) -> Iterator[Path]:
        say(f"building {path}")
        partial = path.with_name(path.name + ".partial")
        remove(partial)
        try:
            yield partial
            call("sync", "--file-system", partial)
            partial.rename(path)
        finally:
            remove(partial)

    def _need_room(self, needed_bytes: int) -> None:
        if shutil.disk_usage(self.directory).free < needed_bytes:
            raise BenchError(f"{self.directory} needs {needed_bytes / 1e9:.1f} GB more: choose "
                             "a smaller --scale or another --directory")

    def discard(self, files: DataSet, keep: tuple[str, ...] = ()) -> None:
        """Removes the data set's volumes and its tree, but for the kinds to keep."""
        remove(*(self.directory / f"{files.label}.{kind}"
                 for kind in ("ext2", "ext4", "ntfs", "tree") if kind not in keep))

    def tree(self, files: DataSet) -> Path:
        path = self.directory / f"{files.label}.tree"
        if not path.exists():
            self._need_room(files.used_bytes)
            with self._building(path) as partial:
                partial.mkdir()
                write_tree(files, partial)
        return path

    def image(self, files: DataSet, kind: str) -> Path:
        path = self.directory / f"{files.label}.{kind}"
        if path.exists():
            return path
        # NTFS is filled from an archive as large as itself.
        self._need_room((2 if kind == "ntfs" else 1) * files.used_bytes)
        with self._building(path) as partial:
            partial.touch()
            os.truncate(partial, files.volume_bytes)
            format_volume(partial, kind, files)
            if kind == "ntfs":
                self._fill_ntfs(partial, files)
            else:
                with mounted(partial, kind, "rw") as root:
                    write_tree(files, root)
        return path

    def _fill_ntfs(self, image: Path, files: DataSet) -> None:
        """wimlib writes through libntfs-3g, many times as fast as a FUSE mount."""
        archive = self.directory / "partial.wim"
        try:
            with mounted(self.image(files, "ext4"), "ext4") as root:
                with tempfile.NamedTemporaryFile("w") as config:
                    config.write("[ExclusionList]\n/lost+found\n")
                    config.flush()
                    call("wimcapture", root, archive, "--compress=none", f"--config={config.name}")
            call("wimapply", archive, image)
        finally:
            remove(archive)
