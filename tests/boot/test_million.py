# SPDX-License-Identifier: GPL-3.0-or-later
"""A million files come back through the TUI in a machine with 512 MB. With -s, prints the peak."""

import dataclasses
import os
import sys

import pytest

from support import (GIB, ROOT, assert_clean, format_volume, madrescue, make_volume, mounted,
                     run_built)
from support.qemu import boot, machine, new_stick, open_shell, tour

sys.path.append(str(ROOT / "ci" / "bench"))
import datasets  # noqa: E402

pytestmark = [pytest.mark.boot, pytest.mark.campaign]

# Small clusters keep the images small. The files are too large to lie in an NTFS record.
FORMATS = {"ext4": {"cluster": 1024, "options": ["-N", 1_300_000]}, "ntfs": {"cluster": 1024}}
FILE_BYTES = 900


def fill_ext4(image):
    """The benchmark's 1,060,720 names. Returns what checks a copy of them."""
    files = datasets.data_set("small-x10", 1)
    files = dataclasses.replace(files, sizes=[FILE_BYTES] * len(files.paths))
    with mounted(image) as root:
        datasets.write_tree(files, root)
    return lambda root: datasets.check_tree(files, root, sample=20_000)


def fill_ntfs(image):
    """A mount would take many minutes to write as many."""
    folders = [f"folder-{number}" for number in range(1000)]
    names = [f"file-{number}" for number in range(1000)]
    for folder in folders:
        run_built("tests/tools/ntfs_fill", image, "files", folder, len(names), FILE_BYTES)

    def sample(root):
        return [(root / folder / name).read_bytes()
                for start, folder in enumerate(folders) for name in names[start % 100::100]]

    with mounted(image, read_only=True) as root:
        before = sample(root)

    def check(root):
        assert all(set(os.listdir(root / folder)) == set(names) for folder in folders)
        same = sample(root) == before
        assert same

    return check


@pytest.mark.parametrize("kind", FORMATS)
def test_a_million_files_come_back_in_512_mb(scratch, kind, monkeypatch):
    monkeypatch.setattr(machine, "PATIENCE_SECONDS", 3000)
    stick = new_stick(scratch, 16 * GIB)
    image = make_volume(scratch / "disk.img", kind, 6 * GIB, **FORMATS[kind])
    check = fill_ntfs(image) if kind == "ntfs" else fill_ext4(image)
    (scratch / "madrescue").mkdir()
    madrescue("snapshot", image, "-o", scratch / "madrescue", timeout=1200)
    stick.put(scratch / "madrescue")
    format_volume(image, kind, **FORMATS[kind])

    with boot(*machine.stick(stick.path), *machine.sata_disk(image)) as running:
        tour.grow_stick(running.serial)
        tour.restore(running.serial, lambda screen: print(screen.strip().split("\n")[0]))
        print(open_shell(running).run("grep VmHWM /proc/$PPID/status; free"))

    assert_clean(image)
    with mounted(image, read_only=True) as root:
        check(root)
