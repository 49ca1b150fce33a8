# SPDX-License-Identifier: GPL-3.0-or-later
"""Each kind of file, sound and spoilt, and what a verdict does to a restore."""

import gzip
import io
import lzma
import os
import random
import signal
import sqlite3
import subprocess
import zipfile
from pathlib import Path

import pytest

from support import (BUILD, KIB, MIB, format_volume, madrescue, make_volume, manifest, mounted,
                     run_built, tool, write_at)
from support.pictures import png
from support.real_files import copy_real_files, media

TEXT = b"".join(b"Line %d of a text, with the number %d.\n" % (line, line ** 3)
                for line in range(20_000))


def says(*paths):
    lines = run_built("tests/tools/examine", *paths).stdout.splitlines()
    return [line.split()[0] for line in lines]


def zipped(_):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("deflated", TEXT, zipfile.ZIP_DEFLATED)
        writer.writestr("stored", TEXT[:50_000])
    return archive.getvalue()


def zstd(scratch):
    (scratch / "text").write_bytes(TEXT)
    tool("zstd", "-q", scratch / "text")
    return (scratch / "text.zst").read_bytes()


def database(scratch):
    with sqlite3.connect(scratch / "made") as connection:
        connection.execute("create table lines (line text primary key)")
        connection.executemany("insert into lines values (?)", zip(TEXT.decode().splitlines()))
    connection.close()
    return (scratch / "made").read_bytes()


def sample(ending):
    return lambda _: max((path for path in media() if path.suffix.lower() == ending),
                         key=lambda path: path.stat().st_size).read_bytes()


def windows_program(scratch):
    tool("objcopy", "-O", "pei-x86-64", "/bin/sh", scratch / "made")
    return (scratch / "made").read_bytes()


# The best that a sound file can say, and whether noise in its middle is noticed.
KINDS = {
    "zip": (zipped, "whole", True),
    "docx": (sample(".docx"), "whole", True),
    "odt": (sample(".odt"), "whole", True),
    "gz": (lambda _: gzip.compress(TEXT), "whole", True),
    "xz": (lambda _: lzma.compress(TEXT), "whole", True),
    "zst": (zstd, "whole", True),
    "png": (sample(".png"), "whole", True),
    "jpg": (sample(".jpg"), "whole", True),
    "pdf": (sample(".pdf"), "whole", True),
    "mp3": (sample(".mp3"), "whole", True),
    "ogg": (sample(".ogg"), "whole", True),
    "mp4": (sample(".mp4"), "plausible", True),
    "sqlite": (database, "plausible", True),
    "txt": (lambda _: TEXT, "plausible", True),
    "wav": (sample(".wav"), "plausible", False),
    "so": (lambda _: Path("/bin/sh").read_bytes(), "plausible", False),
    "exe": (windows_program, "whole", True),
}


@pytest.mark.parametrize("ending", KINDS)
def test_a_sound_file_passes_and_a_spoilt_one_fails(scratch, ending):
    make, best, is_covered = KINDS[ending]
    data = make(scratch)
    noise, third = random.Random(1).randbytes(len(data)), len(data) // 3
    versions = {"sound": data, "other": noise, "head": noise[:512] + data[512:],
                "half": data[:third] + noise[third:],
                "middle": data[:third] + noise[:third] + data[2 * third:]}
    for name, content in versions.items():
        (scratch / f"{name}.{ending}").write_bytes(content)
    heard = dict(zip(versions, says(*(scratch / f"{name}.{ending}" for name in versions))))
    assert heard.pop("sound") == best
    if not is_covered:
        assert "whole" not in (heard.pop("middle"), heard.pop("half"))
    assert set(heard.values()) == {"broken"}, heard


def test_a_file_is_known_by_its_start_where_its_name_says_nothing(scratch):
    (scratch / "#17").write_bytes(gzip.compress(TEXT))
    (scratch / "#18").write_bytes(random.Random(1).randbytes(9000))
    assert says(scratch / "#17", scratch / "#18") == ["whole", "nothing"]


def test_a_decoder_that_wants_too_much_memory_proves_nothing(scratch):
    (scratch / "greedy.xz").write_bytes(lzma.compress(
        TEXT, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 64 * MIB}]))
    assert says(scratch / "greedy.xz") == ["plausible"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may list the decoder's open files")
def test_decoders_run_confined_and_a_crash_costs_one_verdict(scratch):
    (scratch / "a.gz").write_bytes(gzip.compress(TEXT))
    # The program waits at the pipe, between the first file and the next.
    os.mkfifo(scratch / "pause")
    command = [BUILD / "tests/tools/examine", "a.gz", "pause", "a.gz", "a.gz"]
    with subprocess.Popen(command, cwd=scratch, stdout=subprocess.PIPE, text=True) as program:
        try:
            assert program.stdout.readline() == "whole a.gz\n"
            child = int(Path(f"/proc/{program.pid}/task/{program.pid}/children").read_text())
            status = Path(f"/proc/{child}/status").read_text()
            files = os.listdir(f"/proc/{child}/fd")
            os.kill(child, signal.SIGKILL)
        finally:
            (scratch / "pause").write_bytes(b"")
        assert program.stdout.read() == "nothing pause\nnothing a.gz\nwhole a.gz\n"
    assert "Seccomp:\t2" in status and files == ["0"]


@pytest.fixture
def volume(scratch):
    """An NTFS volume of documents with no hashes, and its entries in the order of the disk."""
    image = make_volume(scratch / "v.img", "ntfs", 64 * MIB)
    with mounted(image) as root:
        for number in range(30):
            (root / f"{number}.gz").write_bytes(gzip.compress(TEXT[number:40_000]))
            (root / f"{number}.bin").write_bytes(random.Random(number).randbytes(8 * KIB))
        (root / "odd.jpg").write_bytes(b"This was never a picture.\n" * 100)
        copy_real_files(root, 40, with_media=False)
        tree = manifest(root)
    madrescue("snapshot", image, "-o", scratch / "v.mad", "--hash", "none")
    entries = [entry for entry in madrescue("list", scratch / "v.mad", "--json",
                                            "--extents").json_lines
               if entry.get("place") == "extents" and "/" not in entry["path"]]
    format_volume(image, "ntfs")
    return image, tree, sorted(entries, key=lambda entry: entry["extents"][0]["offset"])


def restore(image, expect):
    out = image.parent / "out"
    return madrescue("restore", image.with_suffix(".mad"), image, "--to", out, "--json",
                     expect=expect).json, manifest(out)


def test_one_odd_file_comes_back_and_is_named(volume):
    image, tree, _ = volume
    report, found = restore(image, expect=0)
    assert found == tree and [suspect["path"] for suspect in report["suspects"]] == ["odd.jpg"]
    assert "JPEG" in report["suspects"][0]["reason"]
    assert 30 <= report["proven"] <= 70 and report["counts"]["unchecked"] == 101
    assert "suspect  odd.jpg" in madrescue("verify", image.with_suffix(".mad"), image).stdout


def test_a_run_of_failures_condemns_the_files_between_them(volume):
    image, tree, entries = volume
    archives = [at for at, entry in enumerate(entries) if entry["path"].endswith(".gz")]
    hit = entries[archives[10]:archives[14] + 1]
    for entry in hit:
        write_at(image, entry["extents"][0]["offset"],
                 random.Random(1).randbytes(-(-entry["size"] // 4096) * 4096))
    report, found = restore(image, expect=3)
    assert any(entry["path"].endswith(".bin") for entry in hit)
    assert {problem["path"] for problem in report["problems"]} == {entry["path"] for entry in hit}
    assert all(tree[path] == entry for path, entry in found.items())


def test_overwriting_that_stops_short_of_a_files_end_still_casts_doubt(volume):
    image, _, entries = volume
    first = next(at for at, entry in enumerate(entries) if at > 20 and entry["path"][-3:] == ".gz"
                 and entries[at + 1]["path"].endswith(".bin"))
    before, between, after = entries[first:first + 3]
    assert after["path"].endswith(".gz") and after["size"] > 4096
    start = before["extents"][0]["offset"]
    write_at(image, start, b"-" * (after["extents"][0]["offset"] + 4096 - start))
    report, _ = restore(image, expect=0)
    assert between["path"] in {suspect["path"] for suspect in report["suspects"]}


def test_a_shorter_picture_over_a_file_does_not_mark_the_edge_of_damage(volume):
    image, _, entries = volume
    first = next(at for at, entry in enumerate(entries) if at > 20 and entry["path"][-4:] == ".bin")
    start, end = (entry["extents"][0]["offset"] for entry in entries[first:first + 11:10])
    write_at(image, start, png(1, 10).ljust(end - start, b"-"))
    report, _ = restore(image, expect=3)
    assert entries[first]["path"] in {suspect["path"] for suspect in report["suspects"]}
