# SPDX-License-Identifier: GPL-3.0-or-later
"""Running madrescue and its peers on a scene. A peer gets a try for each way that it offers."""

import contextlib
import itertools
import json
import os
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from salvage_files import MIB, Tree, read_tree
from salvage_scenes import Scene, copy
from volumes import Word, call, remove, say

PATIENCE_SECONDS = 120

Finds = list[tuple[str, str]]  # the path and the hash of each file that is delivered as good
Peer = Callable[[Scene, Path], Iterator[Finds]]


def attempt(*command: Word, cwd: Path, keys: bytes = b"") -> bytes:
    """For programs that end with an error when they find little, or do not end."""
    try:
        return subprocess.run([str(word) for word in command], capture_output=True, input=keys,
                              cwd=cwd, timeout=PATIENCE_SECONDS,
                              env={**os.environ, "TERM": "vt100", "LC_ALL": "C.UTF-8"}).stdout
    except subprocess.TimeoutExpired:
        say(f"{command[0]} was ended after {PATIENCE_SECONDS} s")
        return b""


@contextlib.contextmanager
def folder(path: Path) -> Iterator[Path]:
    path.mkdir()
    try:
        yield path
    finally:
        remove(path)


def finds_of(work: Path, *command: Word, keys: bytes = b"") -> Finds:
    """Runs it in an empty directory, and takes what it leaves there."""
    with folder(work / "out") as out:
        attempt(*command, cwd=out, keys=keys)
        return list(read_tree(out).items())


@dataclass
class Ours:
    by_records: Finds
    carved: Finds = field(default_factory=list)
    inferred: Finds = field(default_factory=list)  # the carved files that were given a name
    proven: Finds = field(default_factory=list)  # those that were called proven


def _find_records(program: Path, scene: Scene, work: Path, snapshot: Path) -> Path:
    """Returns the disk, which is a copy if its table has been written."""
    disk = scene.disk
    if scene.accident == "table":
        disk = copy(disk, work / "mended.img")
        attempt(program, "table", "--search", disk, "--yes", "--journal", work, cwd=work)
        attempt(program, "snapshot", disk, "-o", snapshot, cwd=work)
    else:
        attempt(program, "salvage", disk, "-o", snapshot,
                *["--deleted"] * (scene.accident == "deletion"), cwd=work)
    return disk


def madrescue(program: Path, scene: Scene, parent: Path) -> Ours:
    with folder(parent / "ours") as work:
        snapshot = work / "found.mad"
        disk = _find_records(program, scene, work, snapshot)
        ours = Ours(finds_of(work, program, "restore", snapshot, disk, "--to", "."))
        known: list[Word] = ["--except", snapshot] if snapshot.exists() else []
        report = attempt(program, "carve", disk, "--to", "carved", "--json", *known, cwd=work)
        tree: Tree = read_tree(work / "carved")
    for file in json.loads(report or "{}").get("files", []):
        find = file["path"].removeprefix("named/"), tree[file["path"]]
        ours.carved += [find] * (file["state"] != "broken")
        ours.inferred += [find] * file["name_inferred"]
        ours.proven += [find] * (file["state"] == "proven")
    return ours


def photorec(scene: Scene, work: Path) -> Iterator[Finds]:
    """On the whole disk and, after a deletion, on free space; for ext with and without its mode."""
    places = ["partition_none,wholespace"]
    places += ["partition_i386,1,freespace"] * (scene.accident == "deletion")
    modes = [""] + ["options,mode_ext2,"] * (scene.kind == "ext4")
    for place, mode in itertools.product(places, modes):
        finds = finds_of(work, "photorec", "/d", "found", "/cmd", scene.disk,
                         f"{place},{mode}search")
        # The rest are its report, and thumbnails.
        yield [find for find in finds if Path(find[0]).name.startswith("f")]


def _volume_of(scene: Scene, work: Path) -> Path:
    """A copy, for the programs that take no offset."""
    call("dd", f"if={scene.disk}", f"of={work / 'volume.img'}", "bs=1M", "conv=sparse",
         f"skip={scene.start_bytes // MIB}")
    return work / "volume.img"


def testdisk(scene: Scene, parent: Path) -> Iterator[Finds]:
    """It copies from the volume as it is, after each repair, and from what its searches find."""
    table = "partition_i386" if scene.start_bytes else "partition_none"
    copy_all = "list,recursive,filecopy"
    # Each with TestDisk's number for the type.
    backups = {"ntfs": "type,7,boot,noconfirm,backupntfs", "fat32": "type,c,boot,backupfat",
               "exfat": "type,4,boot,backupexFAT"}
    with folder(parent / "testdisk") as work:
        def run(disk: Path, commands: str) -> Finds:
            return finds_of(work, "testdisk", "/cmd", disk, commands, keys=b"Y\n" * 20)

        if scene.accident == "deletion":
            undelete = "undelete,allundelete" if scene.kind == "ntfs" else copy_all
            yield run(_volume_of(scene, work), f"partition_none,advanced,{undelete}")
            return
        if scene.kind == "ext4" and scene.accident != "table":
            # It finds the backup superblock, and leaves the repair to e2fsck.
            volume = _volume_of(scene, work)
            attempt("e2fsck", "-fy", "-b", 32768, "-B", 4096, volume, cwd=work)
            yield run(volume, f"partition_none,advanced,{copy_all}")
        elif scene.accident == "raw":
            # In a partition of type 7 it looks only for NTFS.
            is_bare = scene.kind == "exfat"
            disk = _volume_of(scene, work) if is_bare else copy(scene.disk, work / "mended.img")
            advanced = f"{'partition_none' if is_bare else table},advanced"
            run(disk, f"{advanced},{backups[scene.kind]}")
            yield run(disk, f"{advanced},{copy_all}")
        for depth in "", "search,":
            disk = copy(scene.disk, work / "mended.img")
            yield run(disk, f"{table},analyze,{depth}{copy_all}")
            run(disk, f"{table},analyze,{depth}noconfirm,write")
            yield run(disk, f"{table},advanced,{copy_all}")


def sleuth_kit(scene: Scene, work: Path) -> Iterator[Finds]:
    """It is told where the volume starts, which sigfind would show."""
    yield finds_of(work, "tsk_recover", "-e", "-o", scene.start_bytes // 512, scene.disk, ".")


def ntfsundelete(scene: Scene, parent: Path) -> Iterator[Finds]:
    if scene.kind != "ntfs" or (scene.accident != "deletion" and scene.new_kind != "ntfs"):
        return
    with folder(parent / "ntfsundelete") as work:
        yield finds_of(work, "ntfsundelete", _volume_of(scene, work), "--undelete", "--match", "*",
                       "--truncate", "--percentage", 100, "--destination", ".")


def ext4magic(scene: Scene, parent: Path) -> Iterator[Finds]:
    if scene.kind != "ext4" or scene.accident == "table":
        return
    # By default it looks only at the last day. This is a time in 2001.
    ever: list[Word] = ["-a", 1_000_000_000]
    ways: list[list[Word]] = [["-M", *ever], ["-R", *ever], ["-m", *ever]]
    if scene.accident != "deletion":
        ways[1:] = [["-s", 4096, "-n", 32768, "-c", "-D"]]
    with folder(parent / "ext4magic") as work:
        volume = _volume_of(scene, work)
        for way in ways:
            yield finds_of(work, "ext4magic", volume, *way, "-d", ".")


PEERS: dict[str, Peer] = {"PhotoRec": photorec, "TestDisk": testdisk, "Sleuth Kit": sleuth_kit,
                          "ntfsundelete": ntfsundelete, "ext4magic": ext4magic}
