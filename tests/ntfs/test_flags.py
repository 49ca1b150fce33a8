# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags, name spaces and allocations mean to the reader and the writer what they do to Windows."""

import os
import re
import struct

import pytest

from support import (KIB, MIB, copy_image, format_volume, madrescue, make_volume, mounted, ntfs,
                     run_built, tool)
from support.ntfs_steps import corpus_volume, restore, snapshot
from support.ntfs_trees import COMPRESSED, extended_attributes, reparse, set_property
from support.ntfs_views import RAW_OPTIONS, record_view, wipe_metadata
from support.program import ROOT

CONTENT = bytes(range(256)) * 80
OFFLINE, ENCRYPTED, HAS_EA, RECALL_ON_ACCESS = 0x1000, 0x4000, 0x40000, 0x400000
INDEX_COMPRESSED, INDEX_ENCRYPTED = 0x1, 0x4000


@pytest.fixture
def image(scratch):
    return make_volume(scratch / "volume.img", "ntfs", 32 * MIB)


def add_flags(image, path, flags, index_flags=None):
    volume = ntfs.Volume(image)
    with volume.editing(volume.paths()[path] if path else ntfs.ROOT) as record:
        at = record.value(record.find(ntfs.STANDARD)) + 0x20
        record.put(at, 4, record.get(at, 4) | flags)
        if index_flags is not None:
            record.put(record.find(ntfs.INDEX_ROOT, "$I30") + 12, 2, index_flags)


def fields_of(image, path, attribute):
    """What ntfsinfo says of the first attribute of a type."""
    report = tool("ntfsinfo", "--force", "--file", f"/{path}", image).stdout
    part = report.split(f"Dumping attribute {attribute}")[1].split("Dumping attribute")[0]
    return {key: int(value, 0)
            for key, value in re.findall(r"^\t([\w ]+):\s+(0x\w+|\d+)\b", part, re.MULTILINE)}


def index_flags(image, path):
    return fields_of(image, path, "$INDEX_ROOT")["Attribute flags"]


@pytest.mark.parametrize("way", ["copy-out", "into-ext"])
def test_extended_attributes_do_not_make_a_cloud_file_a_placeholder(image, way):
    files = {"downloaded": HAS_EA, "offline": HAS_EA | OFFLINE, "online": HAS_EA | RECALL_ON_ACCESS}
    with mounted(image) as root:
        for name in files:
            (root / name).write_bytes(b"small")
            set_property(root / name, "ea", extended_attributes([(b"NOTE", b"text")]))
            set_property(root / name, "reparse_data", reparse(0x9000601a, bytes(8)))
    for name, flags in files.items():
        add_flags(image, name, flags)
    saved = snapshot(image, "--keep-small")
    format_volume(image, "ext4")

    if way == "copy-out":
        out = image.parent / "out"
        report = madrescue("restore", saved, image, "--to", out, "--json", expect=3).json
        assert (out / "downloaded").read_bytes() == b"small"
    else:
        report = restore(saved, image, expect=3)
        with mounted(image, read_only=True) as root:
            assert (root / "downloaded").read_bytes() == b"small"
    assert {problem["path"] for problem in report["problems"]} == {"offline", "online"}


def test_snapshot_that_took_a_cloud_file_for_a_placeholder_gives_it_back(image):
    """The fixture has both files marked as having no data, and keeps their bytes."""
    out = image.parent / "out"
    report = madrescue("restore", ROOT / "tests/fixtures/cloud-files-v1.mad", image, "--offset", 0,
                       "--to", out, "--json", expect=3).json
    assert [problem["path"] for problem in report["problems"]] == ["online"]
    assert (out / "downloaded").read_bytes() == b"small"


def name_spaces(image, path):
    return dict(record_view(image, [path])[path]["names"])


@pytest.mark.parametrize("old", [("first-long-name", b"FIRST-~1"), ("FIRST", b"FIRST")], ids=str)
@pytest.mark.parametrize("live", [("second-long-name", b"SECOND~1"), ("SECOND", b"SECOND")],
                         ids=str)
def test_restored_link_gives_no_second_short_name(image, old, live):
    with mounted(image) as root:
        (root / old[0]).write_bytes(CONTENT)
        set_property(root / old[0], "dos_name", old[1])
        os.link(root / old[0], root / live[0])
    saved = snapshot(image)
    with mounted(image) as root:
        (root / "copy").write_bytes(CONTENT)
        (root / old[0]).unlink()
        (root / "copy").rename(root / live[0])
        set_property(root / live[0], "dos_name", live[1])
    before = name_spaces(image, live[0])
    assert any("DOS" in space for space in before.values())

    restore(saved, image)
    assert name_spaces(image, live[0]) == {**before, f"'{old[0]}'": "POSIX"}


def make_short(image, *names):
    """Puts names in the root into the space that is both Win32 and DOS."""
    volume = ntfs.Volume(image)
    with volume.editing(volume.paths()[names[0]]) as record:
        for at in record.attributes():
            value = record.value(at)
            if (record.get(at, 4) == ntfs.NAME
                    and record.text(value + 0x42, record[value + 0x40]) in names):
                record[value + 0x41] = 3
    with volume.editing_index(ntfs.ROOT) as block:
        for at in block.entries():
            if block.entry_name(at) in names:
                block[at + 0x51] = 3


def faults(image, *options):
    report = madrescue("check", image, "--json", *options, expect=(0, 3)).json
    return [fault["kind"] for fault in report["faults"]]


@pytest.fixture
def linked(image):
    with mounted(image) as root:
        (root / "ONE").write_bytes(CONTENT)
        for name in ("TWO", "third"):
            os.link(root / "ONE", root / name)
    make_short(image, "ONE")
    return image


def test_check_finds_a_second_short_name(linked):
    before = copy_image(linked, linked.with_name("before.img"))
    assert not faults(linked)
    make_short(linked, "TWO")
    for options in ([], ["--level", "read-only"], ["--path", "/"]):
        assert faults(linked, *options) == ["short-names"]
    assert "short-names" in run_built("tests/tools/check_changes", before, linked, expect=3).stdout


def test_second_short_name_bars_no_restore_and_a_rebuild_drops_it(linked):
    saved = snapshot(linked)
    with mounted(linked) as root:
        (root / "third").unlink()
    make_short(linked, "TWO")

    madrescue("restore", saved, linked, "--in-place", "--yes")
    assert name_spaces(linked, "third").keys() == {"'ONE'", "'TWO'", "'third'"}
    assert faults(linked) == ["short-names"]
    with mounted(linked) as root:
        (root / "third").unlink()
    restore(saved, linked, "--rebuild")
    assert sorted(name_spaces(linked, "third").values()) == ["POSIX", "POSIX", "Win32 & DOS"]


@pytest.mark.parametrize("flag, expected", [(COMPRESSED, INDEX_COMPRESSED),
                                            (ENCRYPTED, INDEX_ENCRYPTED), (0, 0)])
def test_index_of_a_directory_keeps_its_flags(image, flag, expected):
    """The second restore makes the index of a directory grow that has its flag already."""
    names = {f"file-{number}" for number in range(100)}
    with mounted(image) as root:
        for folder in ("empty", "full"):
            (root / folder).mkdir()
        for name in names:
            (root / "full" / name).touch()
    for path in ("", "empty", "full"):
        add_flags(image, path, flag, expected)
    saved = snapshot(image)
    format_volume(image, "ntfs")
    add_flags(image, "", 0 if flag else COMPRESSED, 0 if flag else INDEX_COMPRESSED)

    restore(saved, image, "--exclude", "file-*")
    restore(saved, image)
    assert [index_flags(image, path) for path in ("", "empty", "full")] == 3 * [expected]
    with mounted(image, read_only=True, options=RAW_OPTIONS) as root:
        assert set(os.listdir(root / "full")) == names


@pytest.mark.parametrize("cluster, unit", [(512, 8 * KIB), (4 * KIB, 64 * KIB),
                                           (16 * KIB, 64 * KIB)])
def test_sparse_stream_is_allocated_in_whole_units(scratch, cluster, unit):
    image = make_volume(scratch / "volume.img", "ntfs", 64 * MIB, cluster=cluster)
    with mounted(image) as root:
        with open(root / "sparse", "wb") as file:
            file.seek(MIB)
            file.write(b"end")
        (root / "plain").write_bytes(bytes([1]) * (MIB + 3))
    saved = snapshot(image)
    format_volume(image, "ntfs", cluster=cluster)

    restore(saved, image)
    sizes = fields_of(image, "sparse", "$DATA")
    assert (sizes["Allocated size"], sizes["Compressed size"]) == (MIB + unit, cluster)
    assert fields_of(image, "plain", "$DATA")["Allocated size"] == MIB + cluster
    with mounted(image) as root, open(root / "sparse", "ab") as file:
        file.write(CONTENT)
    with mounted(image, read_only=True) as root:
        assert (root / "sparse").read_bytes() == bytes(MIB) + b"end" + CONTENT
    assert not faults(image)


def storage(image):
    """The flags of each index, and the flags, unit and sizes of each sparse content."""
    volume = ntfs.Volume(image)
    found = {}
    for path, number in {**volume.paths(), "": ntfs.ROOT}.items():
        record = volume.record(number)
        index, data = record.find(ntfs.INDEX_ROOT, "$I30"), record.find(ntfs.DATA)
        if index and not path.startswith("$Extend"):
            found[path] = record.get(index + 12, 2)
        elif data and record.get(data + 12, 2) & 0x8000:
            found[path] = struct.unpack_from("<12xH20xB5x4Q", record, data)
    return found


@pytest.mark.parametrize("name", ["win-lznt1-attrlist-ads", "win-onedrive-reparse"])
def test_indexes_and_sparse_files_are_as_windows_made_them(scratch, name):
    image = corpus_volume(name, 0, scratch)
    before = storage(image)
    saved = snapshot(image, "--keep-small")
    wipe_metadata(image)

    restore(saved, image, "--rebuild")
    assert any(before.values()) and storage(image) == before
