# SPDX-License-Identifier: GPL-3.0-or-later
"""Without hashes, on real files: no wrong byte comes back in silence, and no right one is withheld.

`make campaign` runs these on every file of /usr/share/doc, and -rP shows the figures.
"""

import contextlib
import os
import random
import shutil
from pathlib import Path

import pytest

from support.images import (KIB, MIB, blank_image, copy_image, copy_range, digest, format_volume,
                            make_disk, make_volume, read_at, write_at)
from support.mounts import mounted
from support.program import madrescue, run_built, tool
from support.real_files import copy_real_files, documents
from support.trees import manifest

SIZE = 400 * MIB
KINDS = ["ntfs", "ext4", "ext2"]


def last_quarter(image, unit):
    with open(image, "rb") as volume:
        volume.seek(SIZE * 3 // 4)
        yield from iter(lambda: volume.read(unit), b"")


def push_the_mft_back(image, count):
    """Windows keeps its records behind much of the data. ntfs-3g does once it has been full."""
    with mounted(image) as root, contextlib.suppress(OSError):
        for number in range(SIZE // MIB):
            (root / f"filler-{number}").write_bytes((b"FILLER%04d" % number).ljust(4096) * 2048)
    late = {int(block[6:10]) for block in last_quarter(image, 4096) if block.startswith(b"FILLER")}
    with mounted(image) as root:
        for number in late:
            (root / f"filler-{number}").unlink()
        # Empty folders stay in the early records, so that the files get the late ones.
        for number in range(2500 + min(count, len(documents())) * 3 // 2):
            (root / f"spare-{number}").mkdir()
    late = {int.from_bytes(record[44:48], "little") for record in last_quarter(image, 1024)
            if record.startswith(b"FILE")}
    with mounted(image) as root:
        for path in list(root.iterdir()):
            if path.is_file():
                path.unlink()
            elif path.stat().st_ino in late:
                path.rmdir()


class Volume:
    def __init__(self, folder, kind, count):
        self.kind = kind
        self.image = make_volume(folder / f"{kind}-{count}.img", kind, SIZE)
        if kind == "ntfs":
            push_the_mft_back(self.image, count)
        with mounted(self.image) as root:
            copy_real_files(root, count)
        with mounted(self.image, read_only=True) as root:
            self.tree = manifest(root)
            paths = [root / path for path, entry in self.tree.items() if "sha1" in entry]
            lines = [line for first in range(0, len(paths), 500) for line in run_built(
                "tests/tools/examine", *paths[first:first + 500]).stdout.splitlines()]
            self.checkable = {str(path.relative_to(root)) for path, line in zip(paths, lines)
                              if not line.startswith("nothing")}
        self.files = {path for path, entry in self.tree.items() if "sha1" in entry}
        self.snapshots = {hashes: folder / f"{kind}-{count}-{hashes}.mad"
                          for hashes in ("none", "full")}
        for hashes, snapshot in self.snapshots.items():
            madrescue("snapshot", self.image, "-o", snapshot, "--hash", hashes)
        entries = madrescue("list", self.snapshots["none"], "--json", "--extents").json_lines
        self.offsets = sorted(entry["extents"][0]["offset"] for entry in entries
                              if entry.get("place") == "extents" and entry["extents"])

    def offset_after(self, share):
        """Where so much of the files lie before."""
        return self.offsets[int(len(self.offsets) * share)] // (64 * KIB) * 64 * KIB


@pytest.fixture(scope="module")
def volumes(module_scratch):
    made = {}

    def volume(kind, count):
        if (kind, count) not in made:
            made[kind, count] = Volume(module_scratch, kind, count)
        return made[kind, count]
    return volume


@pytest.fixture(params=[1000, pytest.param(100_000, marks=pytest.mark.campaign)])
def count(request):
    return request.param


def rescue(volume, disk, witness, *options):
    """Copies out. Returns the report, the right files, and the wrong ones that it does not name."""
    snapshot = volume.snapshots.get(witness, disk.with_suffix(".mad"))
    if witness == "salvage":
        madrescue("salvage", disk, "-o", snapshot)
    out = disk.parent / "out"
    shutil.rmtree(out, ignore_errors=True)
    report = madrescue("restore", snapshot, disk, "--to", out, "--json", *options,
                       expect=(0, 3)).json
    named = {suspect["path"] for suspect in report["suspects"]}
    # A lost folder's name is made up, so a file is known by the end of its path.
    known = {"/".join(Path(path).parts[2:]): path for path in volume.files}
    sums = {volume.tree[path]["sha1"] for path in volume.files}
    right, silent = set(), set()
    for path, entry in manifest(out).items():
        if "sha1" not in entry:
            continue
        parts = Path(path).parts
        own = known.get("/".join(parts[-2:])) or known.get(parts[-1])
        if entry == volume.tree[own] if own else entry["sha1"] in sums:
            right.add(own or path)
        elif path not in named:
            silent.add(own or path)
    print(f"{volume.kind}, {witness}: {len(volume.files)} files, {len(right)} right, "
          f"{report['proven']} proven, {len(named)} suspect, {len(report['problems'])} withheld, "
          f"{len(silent)} wrong and unreported")
    return report, right, silent


def assert_no_silent_harm(volume, silent):
    assert not silent & volume.checkable
    assert len(silent) <= len(volume.files) // 1000


def other_files(folder, size):
    """Programs and documents, as on an install image."""
    programs = sorted(path for path in Path("/usr/bin").iterdir() if path.is_file()
                      and path.stat().st_size < MIB)
    pool, rng = programs + documents() * 2, random.Random(7)
    folder.mkdir()
    for number in range(size):
        source = rng.choice(pool)
        shutil.copyfile(source, folder / str(number))
        size -= source.stat().st_size + 2048
        if size <= 0:
            return folder


def write_iso(disk, length):
    files = other_files(disk.parent / "live", length)
    tool("xorriso", "-as", "mkisofs", "-no-pad", "-o", disk.parent / "live.iso", files)
    write_at(disk, 0, (disk.parent / "live.iso").read_bytes())


def write_disk_image(disk, length):
    """A smaller disk, whose free space is not blank."""
    image = disk.parent / "small.img"
    image.write_bytes(random.Random(3).randbytes(length))
    make_disk(image, None, [(MIB, length - MIB, "c")])
    format_volume(image, "fat", MIB)
    write_at(disk, 0, image.read_bytes())


def write_noise(disk, length):
    write_at(disk, 0, random.Random(3).randbytes(length))


@pytest.mark.parametrize("write", [write_iso, write_disk_image, write_noise])
@pytest.mark.parametrize("kind", KINDS)
def test_an_overwritten_start(scratch, volumes, kind, count, write):
    volume = volumes(kind, count)
    disk = copy_image(volume.image, scratch / "disk.img")
    write(disk, volume.offset_after(0.3))
    proved = madrescue("verify", volume.snapshots["full"], disk, "--json", "--offset", 0,
                       expect=3).json["counts"]
    assert proved["lost"] > 20
    for witness in ("none", "salvage"):
        report, right, silent = rescue(volume, disk, witness)
        assert_no_silent_harm(volume, silent)
        assert len(report["problems"]) <= proved["lost"] + len(volume.files) // 50
        # A salvage knows nothing of the files whose records were overwritten.
        assert len(right) >= proved["intact"] * (0.97 if witness == "none" else 0.3)


@pytest.mark.parametrize("kind, new_kind", [
    ("ntfs", "ntfs"), ("ntfs", "ext4"), ("ntfs", "ext2"), ("ext4", "ext4"), ("ext4", "ntfs"),
    ("ext2", "ext4"), ("ext2", "ntfs")])
def test_files_written_to_the_new_volume_and_deleted(scratch, volumes, kind, new_kind, count):
    volume = volumes(kind, count)
    disk = copy_image(volume.image, scratch / "disk.img")
    format_volume(disk, new_kind)
    with mounted(disk) as root:
        for number in range(12):
            (root / f"folder-{number}").mkdir()
            with open(root / f"folder-{number}/download", "wb") as file:
                file.write(b"".join(path.read_bytes() for path in documents()[number::12])
                           .ljust(12 * MIB, b"-")[:12 * MIB])
                file.flush()
                os.fsync(file.fileno())
    with mounted(disk) as root:
        for folder in root.glob("folder-*"):
            shutil.rmtree(folder)
    proved = madrescue("verify", volume.snapshots["full"], disk, "--json", expect=3).json["counts"]
    assert proved["lost"] > 20
    for witness in ("none", "salvage"):
        _, right, silent = rescue(volume, disk, witness)
        assert_no_silent_harm(volume, silent)
        assert witness == "salvage" or len(right) >= proved["intact"] * 0.9


def interrupt_a_move(volume, disk, source, target, done, table):
    """Leaves the disk as it is when so many bytes have been copied."""
    start, size = {"source": (source, SIZE), "target": (target, SIZE),
                   "both": (min(source, target), SIZE + abs(source - target))}[table]
    make_disk(disk, SIZE + 200 * MIB, [(start, size)])
    copy_range(volume.image, 0, disk, source, SIZE)
    first = 0 if target < source else SIZE - done
    write_at(disk, target + first, read_at(volume.image, first, done))


@pytest.mark.parametrize("source, target, table, share", [
    (41 * MIB, MIB, "source", 0.6), (41 * MIB, MIB, "target", 0.5), (MIB, 61 * MIB, "both", 0.4),
    (63 * 512, MIB, "both", 0.7)], ids=["left", "left-new-table", "right", "aligning"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_interrupted_move_loses_nothing(scratch, volumes, kind, count, source, target, table,
                                           share):
    volume, disk = volumes(kind, count), scratch / "disk.img"
    seam = max(volume.offset_after(share), abs(source - target) + MIB)
    interrupt_a_move(volume, disk, source, target, seam if target < source else SIZE - seam, table)
    before = digest(disk)
    for witness in ("full", "none", "salvage"):
        report, right, _ = rescue(volume, disk, witness)
        assert right == volume.files and not report["problems"]
    for options in ([], ["--rebuild", "--discard-current"]):
        refusal = madrescue("restore", volume.snapshots["full"], disk, "--in-place", "--yes",
                            "--journal", scratch, *options, expect=1)
        assert "two parts" in refusal.stderr
    advice = madrescue("verify", volume.snapshots["full"], disk, "--json").json["recommendation"]
    assert advice["remedy"] == "copy-out" and digest(disk) == before


def test_after_a_finished_move_the_remains_at_the_old_place_do_not_mislead(scratch, volumes):
    volume, disk = volumes("ntfs", 1000), scratch / "disk.img"
    interrupt_a_move(volume, disk, 199 * MIB, MIB, 0, "source")
    madrescue("snapshot", disk, "-o", scratch / "before.mad")
    interrupt_a_move(volume, disk, 199 * MIB, MIB, SIZE, "target")
    report = madrescue("verify", scratch / "before.mad", disk, "--json").json
    assert report["counts"]["present"] == len(volume.files)


@pytest.mark.parametrize("kind", KINDS)
def test_an_undamaged_volume_withholds_nothing(scratch, volumes, kind, count):
    volume = volumes(kind, count)
    disk = copy_image(volume.image, scratch / "disk.img")
    # With its boot sector or superblock gone, no file is spared as being present.
    write_at(disk, 0, bytes(2048))
    for witness in ("none", "salvage"):
        report, right, _ = rescue(volume, disk, witness)
        assert right == volume.files and not report["problems"]
        assert len(report["suspects"]) <= len(volume.files) // 100
        assert report["proven"] > len(volume.files) // 3 and report["counts"]["intact"] == 0


def test_an_old_iso_before_the_partition_condemns_nothing(scratch, volumes):
    volume, disk = volumes("ext4", 1000), blank_image(scratch / "disk.img", SIZE + MIB)
    write_iso(disk, 60 * MIB)
    make_disk(disk, None, [(MIB, SIZE)])
    write_at(disk, MIB, volume.image.read_bytes())
    write_at(disk, MIB, bytes(2048))
    assert read_at(disk, 32769, 5) == b"CD001"
    report, right, _ = rescue(volume, disk, "salvage")
    assert right == volume.files and not report["problems"]
