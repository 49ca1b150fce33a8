# SPDX-License-Identifier: GPL-3.0-or-later
"""`make image-screenshots`: the pictures of the rescue image in docs/images, on the demo's disk."""

import shutil
from pathlib import Path

import demo
import tour
from machine import Machine, sata_disk, stick
from stick import Stick

IMAGES = Path("docs/images")


def run_unattended(devices: list[str], parameters: str, picture: Path | None = None) -> None:
    with Machine([*devices, "-kernel", "build/pxe/vmlinuz", "-initrd", "build/pxe/initramfs",
                  "-append", f"quiet {parameters}"]) as machine:
        machine.screen.expect("madrescue: exit 0")
        if picture:
            machine.screenshot(picture)


def main() -> None:
    shutil.rmtree(demo.WORK, ignore_errors=True)
    demo.make_sample_disk()
    rescue = Stick(demo.BUILD / "madrescue.iso", demo.WORK / "stick.img")
    disk = [*sata_disk(demo.DISK), "-smbios", "type=1,product=Sample PC"]
    unbooted = [*disk, *stick(rescue.path, boot=False)]
    run_unattended(unbooted, "madrescue.auto=snapshot")

    demo.format_disk("New Volume")
    with Machine([*disk, *stick(rescue.path)]) as machine:
        def keep(screen: str) -> None:
            title = screen.strip().splitlines()[0].removeprefix("madrescue: ").split("  ")[0]
            machine.screenshot(demo.WORK / f"{title}.png")

        tour.restore(machine.screen, keep)
    shutil.copy(demo.WORK / "What can be recovered.png", IMAGES / "restore.png")

    demo.format_disk("New Volume")
    run_unattended(unbooted, "madrescue.auto=restore madrescue.confirm=yes",
                   IMAGES / "unattended.png")


if __name__ == "__main__":
    main()
