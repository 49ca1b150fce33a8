# SPDX-License-Identifier: GPL-3.0-or-later
"""Security descriptors come back byte for byte, in a $Secure that others find sound."""

import re
import struct
import subprocess

import pytest

from support import KIB, MIB, format_volume, make_volume, mounted, ntfs, tool
from support.ntfs_steps import corpus_volume, restore, snapshot
from support.ntfs_trees import descriptor, set_property
from support.ntfs_views import driver_view

BLOCK = 256 * KIB
USER = struct.pack("<BB5xB5I", 1, 5, 5, 21, 1, 2, 3, 1000)
CONTENT = bytes(range(256)) * 80


def entry(kind=0, before=b"", after=b""):
    body = before + USER + after
    return struct.pack("<BBHI", kind, 0, 8 + len(body), 0x1f01ff) + body


def acl(*entries, revision=2, slack=0):
    body = b"".join(entries) + bytes(slack)
    return struct.pack("<BxHHxx", revision, 8 + len(body), len(entries)) + body


def assemble(owner=USER, group=USER, sacl=b"", dacl=acl(entry())):
    offsets, body = [], b""
    for part in (owner, group, sacl, dacl):
        offsets.append(20 + len(body) if part else 0)
        body += part
    return struct.pack("<BxH4I", 1, 0x8004 | (0x10 if sacl else 0), *offsets) + body


SHAPES = {
    "no-group": assemble(group=b""),
    "no-owner": assemble(owner=b""),
    "padded-entries": assemble(dacl=acl(entry(1, after=bytes(4)), entry(after=b"padding!"))),
    "padded-list": assemble(dacl=acl(entry(), slack=40)),
    "padded-end": assemble() + bytes(12),
    "no-list": assemble(group=b"", dacl=b""),
    "audited": assemble(group=b"", sacl=acl(entry(2))),
    "object-entry": assemble(dacl=acl(entry(5, before=bytes(4)), revision=4)),
}


def plant(volume, number, value):
    """Replaces the descriptor that ntfs-3g put in the file's record."""
    with volume.editing(number) as record:
        at = record.find(ntfs.SECURITY)
        start, end = record.value(at), at + record.get(at + 4, 4)
        padded = value + bytes(-len(value) % 8)
        record[:] = (record[:start] + padded + record[end:] + bytes(KIB))[:len(record)]
        record.put(at + 0x10, 4, len(value))
        for field in (at + 4, 0x18):
            record.add(field, 4, len(padded) - (end - start))


def stored(image):
    """Each id's descriptor, from $SDS as ntfscat reads it. Both copies must agree."""
    stream = subprocess.run(["ntfscat", "--inode", str(ntfs.SECURE), "--attribute-name", "$SDS",
                             image], capture_output=True, check=True).stdout
    found, end = {}, 0
    for block in range(0, len(stream), 2 * BLOCK):
        at = block
        while at + 20 <= block + BLOCK and any(stream[at:at + 20]):
            number, offset, length = struct.unpack_from("<4xIQI", stream, at)
            end = at + length
            assert offset == at and end <= block + BLOCK and number not in found
            assert stream[at:end] == stream[at + BLOCK:end + BLOCK]
            found[number] = stream[at + 20:end]
            at = end + -end % 16
    assert len(stream) == end + BLOCK
    return found


def security_id(image, path):
    return int(re.search(r"Security ID:\s+(\d+)",
                         tool("ntfsinfo", "--file", path, image).stdout)[1])


def assert_indexed(image, values):
    """ntfs-3g reads a descriptor by way of $SII, and finds an equal one by way of $SDH."""
    view = driver_view(image)
    assert {path: view[path]["acl"] for path in values} == values
    before = stored(image)
    with mounted(image) as root:
        (root / "twin").touch()
        for value in values.values():
            set_property(root / "twin", "acl", value)
    assert stored(image) == before


@pytest.mark.parametrize("options", [[], ["--rebuild"]], ids=["in-place", "rebuild"])
def test_every_valid_shape_comes_back_as_it_was(scratch, options):
    image = make_volume(scratch / "volume.img", "ntfs", 32 * MIB)
    with mounted(image) as root:
        for name in SHAPES:
            (root / name).write_bytes(CONTENT)
    volume = ntfs.Volume(image)
    for name, value in SHAPES.items():
        plant(volume, volume.paths()[name], value)

    # The second time round, they are read from $Secure.
    for _ in range(2):
        saved = snapshot(image)
        format_volume(image, "ntfs")
        assert "malformed" not in str(restore(saved, image, *options))
        descriptors = stored(image)
        assert {name: descriptors[security_id(image, name)] for name in SHAPES} == SHAPES
        saved.unlink()


def test_descriptors_fill_several_blocks_and_are_shared_with_those_present(scratch):
    values = [assemble(dacl=acl(*[entry()] * (1 + number % 90), slack=4 * number))
              for number in range(300)]
    image = make_volume(scratch / "volume.img", "ntfs", 32 * MIB)
    with mounted(image) as root:
        for number, value in enumerate(values):
            (root / f"{number}").touch()
            set_property(root / f"{number}", "acl", value)
    saved = snapshot(image)
    format_volume(image, "ntfs")
    with mounted(image) as root:
        (root / "present").touch()
        set_property(root / "present", "acl", values[7])

    restore(saved, image)
    assert security_id(image, "7") == security_id(image, "present")
    assert sum(map(len, stored(image).values())) > 2 * BLOCK
    with mounted(image) as root:
        set_property(root / "present", "acl", descriptor(77))
    assert_indexed(image, {"present": descriptor(77),
                           **{f"{number}": value for number, value in enumerate(values)}})


@pytest.mark.parametrize("name", ["win-vss-83", "win-512-cluster", "winxp-jpeg-ads"])
def test_descriptor_joins_those_that_windows_stored(scratch, name):
    image = corpus_volume(name, 0, scratch)
    with mounted(image) as root:
        (root / "file").touch()
    volume = ntfs.Volume(image)
    plant(volume, volume.paths()["file"], assemble())
    saved = snapshot(image)
    with mounted(image) as root:
        (root / "file").unlink()
    before = stored(image)

    restore(saved, image)
    assert stored(image) == {**before, security_id(image, "file"): assemble()}
    assert_indexed(image, {"file": assemble()})
