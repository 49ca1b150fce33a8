# SPDX-License-Identifier: GPL-3.0-or-later
"""`madrescue carve`, judged by the bytes of the files that were put on the disk."""

import gzip
import json
import lzma
import os
import random
import re
import shutil
import subprocess
import time

import pytest

from support import faults
from support.images import (KIB, MIB, blank_image, digest, format_volume, make_disk, make_volume,
                            read_at, write_at)
from support.mounts import loop_device, mounted
from support.pictures import png
from support.program import BUILD, madrescue, need_program, tool
from support.real_files import media

need_program("photorec")
BLOCK = 4 * KIB


def pictures(count, first=0, rows=80):
    return [png(number, rows + number) for number in range(first, first + count)]


def lay(image, offset, contents):
    """Writes them one after another, each on a block of its own. Returns where they start."""
    starts = []
    for content in contents:
        write_at(image, offset, content)
        starts.append(offset)
        offset += -(-len(content) // BLOCK) * BLOCK
    return starts


def tree(folder):
    return {str(path.relative_to(folder)): path.read_bytes()
            for path in folder.rglob("*") if path.is_file()}


def carve(image, out, *options, **how):
    return madrescue("carve", image, "--to", out, "--json", *options, **how).json


def contents(out, report, *states):
    return sorted((out / file["path"]).read_bytes() for file in report["files"]
                  if not states or file["state"] in states)


@pytest.fixture
def disk(scratch):
    return blank_image(scratch / "disk.img", 16 * MIB)


@pytest.fixture
def out(scratch):
    return scratch / "out"


def test_finds_all_that_photorec_finds_and_leaves_nothing_else(scratch, out):
    disk = blank_image(scratch / "disk.img", 48 * MIB)
    originals = [path.read_bytes() for path in media()]
    lay(disk, 63 * 512, originals)
    before = digest(disk)
    for name in "alone", "cwd":
        (scratch / name).mkdir()
    tool("photorec", "/d", "found", "/cmd", disk, "partition_none,search", cwd=scratch / "alone")
    alone = set(tree(scratch / "alone").values()) & set(originals)

    report = carve(disk, out, "--report", scratch / "report", cwd=scratch / "cwd", expect=(0, 3))

    assert len(alone) > 25 and alone <= set(contents(out, report, "proven", "unproven"))
    assert set(contents(out, report, "proven")) <= set(originals)
    assert set(tree(out)) == {file["path"] for file in report["files"]}
    assert not os.listdir(scratch / "cwd") and digest(disk) == before
    assert json.loads((scratch / "report.json").read_text()) == report
    for file in report["files"]:
        assert read_at(disk, file["offset"], 32) == (out / file["path"]).read_bytes()[:32]
        assert file["path"] in (scratch / "report.txt").read_text()


def test_only_we_open_the_device_and_only_to_read(scratch, disk, out):
    lay(disk, MIB, pictures(3))
    tool("strace", "-f", "-y", "-o", scratch / "calls", "-e", "trace=openat,open,execve,pread64",
         BUILD / "madrescue", "carve", disk, "--to", out, env={"ASAN_OPTIONS": "detect_leaks=0"})
    calls = (scratch / "calls").read_text().splitlines()
    child = next(line.split()[0] for line in calls if re.search(r"execve\(.*photorec", line))
    assert not [line for line in calls if line.split()[0] == child and "disk.img" in line]
    opens = [line for line in calls if re.search(r"open.*disk\.img", line)]
    assert opens and not [line for line in opens if "O_RDWR" in line or "O_WRONLY" in line]


def test_needs_no_root(scratch, disk, out):
    if os.geteuid():
        pytest.skip("every test runs without root here")
    lay(disk, MIB, pictures(3))
    scratch.chmod(0o777)
    program = shutil.copy(BUILD / "madrescue", scratch)
    tool("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", program, "carve", disk,
         "--to", out)
    assert sorted(tree(out).values()) == sorted(pictures(3))


def test_files_on_another_grid_than_the_first_ten_are_found(disk, out):
    first, later = pictures(12), pictures(12, 12)
    lay(disk, MIB, first)
    lay(disk, 8 * MIB + 512, later)
    assert contents(out, carve(disk, out)) == sorted(first + later)


def test_compressed_streams_are_cut_at_their_end(disk, out):
    text = random.Random(1).randbytes(9000).hex().encode()
    packed = [gzip.compress(text), lzma.compress(text)]
    for start, stream in zip((MIB, 2 * MIB), packed):
        write_at(disk, start, stream)
    write_at(disk, MIB + 16 * KIB, random.Random(2).randbytes(8 * KIB))
    assert contents(out, carve(disk, out), "proven") == sorted(packed)


def test_a_file_with_wrong_bytes_is_set_apart(disk, out):
    starts = lay(disk, MIB, pictures(3, rows=300))
    write_at(disk, starts[1] + BLOCK, bytes(512))
    report = carve(disk, out, expect=3)
    assert [file["offset"] for file in report["files"] if file["state"] == "broken"] == [starts[1]]
    assert len(tree(out / "broken")) == 1 and len(tree(out / "unnamed")) == 2


def test_a_second_run_adds_nothing_and_replaces_nothing(disk, out):
    lay(disk, MIB, pictures(4) + pictures(1))
    paths = [file["path"] for file in carve(disk, out)["files"]]
    assert len(paths) == 4
    (out / paths[0]).rename(out / "holiday.png")
    (out / paths[1]).write_text("mine")
    (out / ".madrescue-carving/found.1").mkdir(parents=True)
    (out / ".madrescue-carving/found.1/f1.png").write_text("left by a run that was killed")

    report = carve(disk, out)

    assert report["counts"]["present"] == 3 and len(report["files"]) == 1
    assert (out / paths[1]).read_text() == "mine"
    assert sorted(tree(out).values()) == sorted([b"mine", *pictures(4)])


def test_partition_offset_and_patterns_narrow_it(scratch, disk):
    make_disk(disk, None, [(MIB, 4 * MIB), (5 * MIB, 4 * MIB)])
    packed = gzip.compress(random.Random(1).randbytes(5000))
    lay(disk, 2 * MIB, pictures(2))
    lay(disk, 6 * MIB, [packed, *pictures(2, 2)])
    for number, (options, wanted) in enumerate([
            (["--partition", 1], pictures(2)),
            (["--offset", 5 * MIB], [packed, *pictures(2, 2)]),
            (["--include", "*.PNG"], pictures(4)),
            (["--exclude", "*.png"], [packed])]):
        carve(disk, scratch / str(number), *options)
        assert sorted(tree(scratch / str(number)).values()) == sorted(wanted), options


@pytest.mark.parametrize("by_map", [True, False])
def test_what_cannot_be_read_breaks_the_file_that_it_is_in(scratch, disk, out, by_map):
    sound = next(path for path in media() if path.suffix == ".wav").read_bytes()
    lay(disk, MIB, [sound, *pictures(2)])
    start, end = MIB + 2 * BLOCK, MIB + 3 * BLOCK
    (scratch / "map").write_text(
        f"0 + 1\n0 {start} +\n{start} {BLOCK} -\n{end} {16 * MIB - end} +\n")
    report = (carve(disk, out, "--mapfile", scratch / "map", expect=3) if by_map else
              carve(disk, out, env=faults.with_bad_sectors(disk, [(start, end)]), expect=3))
    assert report["bytes_unreadable"] == BLOCK and report["counts"]["broken"] == 1
    assert contents(out, report, "proven", "unproven") == sorted(pictures(2))


def test_a_cancel_ends_photorec_and_keeps_what_was_found(scratch, out):
    disk = blank_image(scratch / "disk.img", 200 << 30)
    lay(disk, 0, pictures(20))
    with subprocess.Popen([BUILD / "madrescue", "carve", disk, "--to", out],
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        listing, deadline = out / ".madrescue-carving/found.1/report.xml", time.monotonic() + 60
        while time.monotonic() < deadline and not (
                listing.exists() and listing.read_text().count("</fileobject>") == 20):
            time.sleep(0.05)
        children = tool("pgrep", "-P", running.pid, expect=None).stdout.split()
        running.terminate()
        said, _ = running.communicate(timeout=30)
    assert running.returncode == 1 and "stopped before its end" in said
    assert children and not [pid for pid in children if os.path.exists(f"/proc/{pid}")]
    assert sorted(tree(out).values()) == sorted(pictures(20))


def test_a_full_destination_stops_it_and_more_room_lets_it_finish(scratch, disk):
    wanted = pictures(20, rows=8000)
    lay(disk, MIB, wanted)
    with mounted(make_volume(scratch / "stick.img", "ext2", 16 * MIB, options=["-m0"])) as root:
        (root / "ballast").write_bytes(bytes(7 * MIB))
        refusal = madrescue("carve", disk, "--to", root / "out", expect=1, timeout=60)
        kept = list(tree(root / "out").values())
        assert "No space left" in refusal.stderr
        assert 5 < len(kept) < 20 and set(kept) < set(wanted)
        (root / "ballast").unlink()
        os.sync()
        carve(disk, root / "out")
        assert sorted(tree(root / "out").values()) == sorted(wanted)


def test_a_write_that_fails_does_not_hang_it(scratch, disk, out):
    lay(disk, MIB, pictures(2))
    (scratch / "photorec").write_text("#!/bin/sh\nmkdir found.1; : >found.1/report.xml; read key\n")
    (scratch / "photorec").chmod(0o755)
    refusal = tool(BUILD / "madrescue", "carve", disk, "--to", out, expect=1, timeout=30,
                   env={"PATH": f"{scratch}:{os.environ['PATH']}"})
    assert "could not write to" in refusal.stderr and not os.listdir(out)


def test_a_missing_photorec_is_named(scratch, disk, out):
    refusal = madrescue("carve", disk, "--to", out, env={"PATH": str(scratch)}, expect=1)
    assert "cannot run photorec" in refusal.stderr and "testdisk" in refusal.stderr


def test_a_destination_on_the_carved_disk_is_refused(scratch):
    with loop_device(make_volume(scratch / "disk.img", "ext4")) as device, mounted(device) as root:
        refusal = madrescue("carve", device, "--to", root / "out", expect=1)
        assert "under rescue" in refusal.stderr and not (root / "out").exists()


def filled(scratch, kind, files, **options):
    image = make_volume(scratch / "volume.img", kind, 32 * MIB, **options)
    with mounted(image) as root:
        for path, content in files.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(content)
    return image


def snapshot(image, name="old.mad"):
    madrescue("snapshot", image, "-o", image.parent / name)
    return image.parent / name


def test_except_leaves_out_what_comes_back_and_what_is_there_now(scratch, out):
    kept, newer, stray = pictures(12), pictures(1, 20), pictures(2, 30)
    image = filled(scratch, "ntfs", {f"{at}.png": data for at, data in enumerate(kept)})
    old = snapshot(image)
    lost_at = image.read_bytes().index(kept[5])
    format_volume(image, "ext2")
    with mounted(image) as root:
        (root / "new.png").write_bytes(newer[0])
    assert read_at(image, lost_at, len(kept[5])) == kept[5]
    # One of them lies where the snapshot has a file, which therefore does not come back.
    small = png(40, 70)
    write_at(image, lost_at, small)
    lay(image, 30 * MIB, stray)

    assert contents(out, carve(image, out, "--except", old)) == sorted([small, *stray])
    everything = contents(scratch / "all", carve(image, scratch / "all"))
    assert everything == sorted({small, *stray, *newer, *kept} - {kept[5]})


def test_fragments_are_joined_around_known_files(scratch, out):
    image = filled(scratch, "ext4", {"known.bin": random.Random(1).randbytes(5 * BLOCK - 9)})
    known_at = image.read_bytes().index(random.Random(1).randbytes(64))
    with mounted(image) as root:
        (root / "other.bin").write_bytes(random.Random(2).randbytes(2 * BLOCK))
    picture = png(1, 250)
    with mounted(image) as root:
        (root / "last.bin").write_bytes(random.Random(3).randbytes(2 * BLOCK))
    data = image.read_bytes()
    middle, last = (data.index(random.Random(seed).randbytes(64)) for seed in (2, 3))
    if (middle, last) != (known_at + 5 * BLOCK, known_at + 7 * BLOCK):
        pytest.skip("the kernel did not put the files one after another")
    with mounted(image) as root:
        (root / "known.bin").unlink()
        (root / "last.bin").unlink()
    write_at(image, middle - 2 * BLOCK, picture[:2 * BLOCK])
    write_at(image, last, picture[2 * BLOCK:])

    report = carve(image, out, "--except-present")

    assert contents(out, report, "proven") == [picture] and report["files"][0]["fragments"] == 2


def wipe_records_of_files(image):
    data = image.read_bytes()
    for at in range(0, len(data), KIB):
        if data[at:at + 4] == b"FILE" and ".png".encode("utf-16-le") in data[at:at + KIB] \
                and not data[at + 0x16] & 2:
            write_at(image, at, bytes(KIB))


def test_index_entries_lend_their_names_only_when_there_is_no_doubt(scratch, out):
    files = {f"Photos/2019/bild-{at}-ä.png": data for at, data in enumerate(pictures(30))}
    files["few/one.png"] = png(50, 200)
    twins = {"Photos/a.png": png(51, 300), "Photos/b.png": png(52, 300)}
    image = filled(scratch, "ntfs", {**files, **twins, "Photos/rival.png": png(53, 400),
                                     "Photos/text.txt": b"\1" * len(png(55, 500))})
    nameless = [png(54, 400), png(55, 500)]
    lay(image, 30 * MIB, nameless)
    wipe_records_of_files(image)

    report = carve(image, out)

    assert tree(out / "named") == files
    assert set(tree(out / "unnamed").values()) >= {*twins.values(), *nameless, png(53, 400)}
    assert {file["path"] for file in report["files"] if file["name_inferred"]} == {
        f"named/{path}" for path in files}


def test_a_lost_file_of_a_snapshot_lends_its_name_to_a_copy(scratch, out):
    picture, other = pictures(2)
    image = filled(scratch, "ext4", {"a/b/moved.png": picture, "a/kept.png": other})
    old = snapshot(image)
    write_at(image, image.read_bytes().index(picture), bytes(len(picture)))
    write_at(image, 0, bytes(2 * KIB))
    lay(image, 30 * MIB, [picture, png(9, 81)])
    carve(image, out)
    assert not (out / "named").exists()

    carve(image, out, "--except", old)

    assert tree(out / "named") == {"a/b/moved.png": picture}
    assert sorted(tree(out).values()) == sorted([picture, other, png(9, 81)])


def test_a_restore_in_place_warns_of_the_carvable_files_that_it_overwrites(scratch):
    image = filled(scratch, "ntfs", {f"{at}.png": data for at, data in enumerate(pictures(5))})
    old = snapshot(image)
    format_volume(image, "fat")
    plan = ["restore", old, image, "--in-place", "--rebuild", "--discard-current", "--dry-run"]
    assert "carve" not in madrescue(*plan).stderr
    # A new NTFS has its log in the middle. The last picture lies where nothing is written.
    lay(image, 16 * MIB + 64 * KIB, pictures(3, 10))
    lay(image, 30 * MIB, pictures(1, 20))
    assert "overwrites about 3 files" in madrescue(*plan).stderr
