# SPDX-License-Identifier: GPL-3.0-or-later
"""The disk files of virtual machines and forensic tools are never taken for raw sectors."""

import re
import shlex

import pytest

from support import (MIB, assert_clean, assert_same_tree, copy_range, digest, format_volume,
                     loop_device, madrescue, make_disk, read_at, tool, write_at)
from support.scenes import make_scene, read_tree

FORMATS = {"qcow": ["qcow"], "qcow2": ["qcow2"], "VHDX": ["vhdx"], "VHD": ["vpc"], "VDI": ["vdi"],
           "VDI, fixed": ["vdi", "-o", "static=on"], "VMDK": ["vmdk"],
           "VMDK, flat": ["vmdk", "-o", "subformat=monolithicFlat"]}


@pytest.fixture
def scene(scratch):
    scene = make_scene(scratch, "ntfs", 32 * MIB, files=10, min_size=5000)
    format_volume(scene.image, "ntfs")
    return scene


def assert_every_command_refuses(scene, guest, name):
    before = digest(guest)
    folder = scene.image.parent
    for words in (["scan", guest], ["check", guest], ["snapshot", guest, "-o", folder / "new.mad"],
                  ["salvage", guest, "-o", folder / "new.mad"], ["verify", scene.snapshot, guest],
                  ["table", scene.snapshot, guest, "--yes", "--discard-current"],
                  ["restore", scene.snapshot, guest, "--to", folder / "out"],
                  ["restore", scene.snapshot, guest, "--in-place", "--rebuild", "--yes",
                   "--discard-current", "--offset", 0]):
        said = madrescue(*words, expect=1).stderr
        assert f"in the {name} format" in said
    assert digest(guest) == before
    return said


@pytest.mark.parametrize("name", FORMATS)
def test_it_is_refused_and_the_advised_conversion_works(scene, scratch, name):
    guest = scratch / "guest"
    tool("qemu-img", "convert", "-O", *FORMATS[name], scene.image, guest)
    said = assert_every_command_refuses(scene, guest, name.split(",")[0])
    words = shlex.split(re.search(r"\((qemu-img .*) FILE COPY\)", said)[1])
    tool(*words, guest, scratch / "copy")
    madrescue("restore", scene.snapshot, scratch / "copy", "--in-place", "--yes")
    assert_same_tree(read_tree(scratch / "copy"), scene.tree)


def test_e01(scene, scratch):
    tool("ewfacquire", "-u", "-q", "-t", scratch / "evidence", scene.image)
    assert "ewfmount" in assert_every_command_refuses(scene, scratch / "evidence.E01", "E01")


def test_a_loop_device_does_not_hide_the_format(scene, scratch):
    tool("qemu-img", "convert", "-O", "vhdx", scene.image, scratch / "guest")
    with loop_device(scratch / "guest") as device:
        assert "VHDX" in madrescue("verify", scene.snapshot, device, expect=1).stderr


def test_a_fixed_vhd_is_restored_and_keeps_its_footer(scene, scratch):
    guest = scratch / "guest.vhd"
    write_at(scene.image, 0, bytes(512))
    tool("qemu-img", "convert", "-O", "vpc", "-o", "subformat=fixed,force_size=on", scene.image,
         guest)
    footer = read_at(guest, 32 * MIB, 512)
    [disk] = madrescue("scan", guest, "--json").json["disks"]
    assert [volume["size"] for volume in disk["volumes"]] == [32 * MIB]
    madrescue("restore", scene.snapshot, guest, "--in-place", "--rebuild", "--yes")
    assert read_at(guest, 32 * MIB, 512) == footer
    tool("qemu-img", "convert", "-f", "vpc", "-O", "raw", guest, scratch / "copy")
    assert_clean(scratch / "copy")
    assert_same_tree(read_tree(scratch / "copy"), scene.tree)


def test_a_journal_is_undone_whatever_the_file_looks_like(scene):
    before = read_at(scene.image, 0, 32 * MIB)
    image = make_disk(scene.image.parent / "disk.img", 34 * MIB, [(MIB, 32 * MIB)])
    copy_range(scene.image, 0, image, MIB, 32 * MIB)
    madrescue("restore", scene.snapshot, image, "--in-place", "--yes")
    write_at(image, 0, b"vhdxfile")
    madrescue("undo", scene.snapshot.parent, image, "--yes")
    assert read_at(image, MIB, 32 * MIB) == before
