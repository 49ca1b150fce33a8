"""A million files come back through the TUI in a machine with 512 MB. With -s, prints the peak."""

import dataclasses
import sys

import pytest

from booting import boot, machine, new_stick, open_shell, tour
from support import (GIB, ROOT, assert_clean, blank_image, format_volume, madrescue, make_volume,
                     mounted, tool)

sys.path.append(str(ROOT / "ci" / "bench"))
import datasets  # noqa: E402

pytestmark = [pytest.mark.boot, pytest.mark.campaign]

# Small clusters keep the images small. The files are too large to lie in an NTFS record.
FORMATS = {"ext4": {"cluster": 1024, "options": ["-N", 1_300_000]}, "ntfs": {"cluster": 1024}}
FILE_BYTES = 900


def filled_volume(scratch, kind, files):
    image = make_volume(scratch / "disk.img", "ext4", 6 * GIB, **FORMATS["ext4"])
    with mounted(image) as root:
        datasets.write_tree(files, root)
        if kind == "ext4":
            return image
        # wimlib fills NTFS many times as fast as a mount does.
        (root / "lost+found").rmdir()
        tool("wimcapture", root, scratch / "files.wim", "--compress=none", timeout=3000)
    format_volume(blank_image(image, 6 * GIB), kind, **FORMATS[kind])
    tool("wimapply", scratch / "files.wim", image, timeout=3000)
    (scratch / "files.wim").unlink()
    return image


@pytest.mark.parametrize("kind", FORMATS)
def test_a_million_files_come_back_in_512_mb(scratch, kind, monkeypatch):
    monkeypatch.setattr(machine, "PATIENCE_SECONDS", 3000)
    stick = new_stick(scratch, 16 * GIB)
    files = datasets.data_set("small-x10", 1)
    files = dataclasses.replace(files, sizes=[FILE_BYTES] * len(files.paths))
    image = filled_volume(scratch, kind, files)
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
        datasets.check_tree(files, root, sample=20_000)
