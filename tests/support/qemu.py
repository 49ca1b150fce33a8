# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tests that boot the rescue image share."""

import contextlib
import importlib.util
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from .filling import filling
from .images import MIB, assert_clean, format_volume, make_disk
from .mounts import mounted
from .program import ROOT, madrescue, need_program, not_installed, tool
from .trees import assert_same_tree, fill_tree, manifest

if importlib.util.find_spec("pyte") is None:
    not_installed("python3-pyte is not installed")
sys.path.append(str(ROOT / "ci" / "demo"))
import machine  # noqa: E402
import tour  # noqa: E402
from stick import Stick  # noqa: E402

ISO = ROOT / "build" / "madrescue.iso"
PXE = ROOT / "build" / "pxe"
BUSYBOX = ROOT / "build" / "image" / "packages" / "bin" / "busybox"
# Inside QEMU's own network; it leads to a server on loopback and nowhere else.
SERVER = "10.0.2.100"
PROMPT = r"(?m)^/ #$"


@dataclass
class Disk:
    """One partition with files on it, and what they were."""
    path: Path
    kind: str
    size: int
    files: dict

    @classmethod
    def make(cls, path, kind, files=200, size=96 * MIB, seed=1, table="gpt"):
        make_disk(path, size + 2 * MIB, [(MIB, size)], table)
        format_volume(path, kind, MIB, size, label="Family")
        with filling(path, MIB, size) as root:
            fill_tree(root, seed, files, directories=files // 25, max_size=1 << 18)
            return cls(path, kind, size, manifest(root))

    def snapshot(self, store):
        store.mkdir(exist_ok=True)
        madrescue("snapshot", self.path, "-o", store)
        return store

    def format(self):
        format_volume(self.path, self.kind, MIB, self.size, label="New Volume")
        with mounted(self.path, MIB, self.size, read_only=True) as root:
            assert not manifest(root)

    def assert_restored(self):
        assert_clean(self.path, MIB)
        with mounted(self.path, MIB, self.size, read_only=True) as root:
            assert_same_tree(manifest(root), self.files)


def need_image():
    if not ISO.exists():
        not_installed("there is no image; run `make image`")


def assemble(*arguments, **options):
    need_image()
    return tool("/usr/bin/python3", "-B", ROOT / "initramfs" / "assemble.py", *arguments, **options)


def new_stick(directory, size=0):
    need_image()
    return Stick(ISO, directory / "stick.img", size)


def uefi(directory):
    if not machine.OVMF.exists():
        not_installed("ovmf is not installed")
    return machine.secure_boot(directory)


@contextlib.contextmanager
def boot(*devices):
    need_image()
    need_program("qemu-system-x86_64")
    with machine.Machine([str(word) for word in devices]) as running:
        yield running


def drive(name, image, device):
    return ["-drive", f"if=none,id={name},format=raw,{machine.file_option(image)}",
            "-device", f"{device},drive={name}"]


def disc():
    return ["-drive", f"if=none,id=disc,media=cdrom,{machine.file_option(ISO)}",
            "-device", "ide-cd,drive=disc,bus=ide.5,bootindex=0"]


def network(card, ports=None, tftp=None, first_file=None):
    """A closed network. `ports` maps those of SERVER to ports on loopback."""
    options = ["user,id=lab,restrict=on,ipv6=off"]
    options += [f"guestfwd=tcp:{SERVER}:{inside}-cmd:{BUSYBOX} nc 127.0.0.1 {outside}"
                for inside, outside in (ports or {}).items()]
    options += [f"tftp={tftp},bootfile={first_file}"] if tftp else []
    return ["-netdev", ",".join(options),
            "-device", f"{card},netdev=lab" + (",bootindex=0" if tftp else "")]


def pxe_tree(directory, parameters):
    """A copy of build/pxe with parameters added, as a lab would make."""
    need_image()
    tree = shutil.copytree(PXE, directory, dirs_exist_ok=True)
    for name in ("pxelinux.cfg/default", "grub/grub.cfg", "madrescue.ipxe"):
        text = (tree / name).read_text()
        assert "loglevel=3" in text
        (tree / name).write_text(text.replace("loglevel=3", f"loglevel=3 {parameters}"))
    return tree


def directly(parameters, initramfs=PXE / "initramfs"):
    """Skips the boot loader, for tests that are not about it."""
    return ["-kernel", PXE / "vmlinuz", "-initrd", initramfs,
            "-append", f"console=ttyS0 quiet {parameters}"]


def open_shell(running):
    """From the home screen on the serial line."""
    tour.step(running.serial, "Take a snapshot", "s")
    running.serial.expect(PROMPT)
    return running.serial


def finish_unattended(running):
    """Waits for the machine to switch itself off, and returns its exit code and its log."""
    running.wait_for_power_off()
    log = running.serial.log()
    return int(running.wait_for(r"madrescue: exit (\d+)\n", lambda: log)[1]), log


def assert_not_listening(shell):
    assert "LISTEN" not in shell.run("netstat -ltn")
    assert "udp" not in shell.run("netstat -lun")
