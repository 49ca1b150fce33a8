# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the pictures of the TUI in docs/images, from a real rescue on loop devices. Needs root."""

import random
import re
import tempfile
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from support import (BUILD, GIB, MIB, ROOT, format_volume, loop_device, make_disk, mounted, tool,
                     write_at)
from support.screens import tui

CELL_WIDTH, CELL_HEIGHT, BORDER = 9, 18, 6
INKS = ["#14161a", "#f0605a", "#58c470", "#e8c050", "#2850a0", "#c070c0", "#58b8d0", "#f4f4f4"]
INK, PAPER = "#c8ccd0", INKS[0]
SHADES = {"█": 1.0, "▒": 0.55, "░": 0.25}
FOLDERS = {"Documents": ("letter-{}.odt", 240, 40_000), "Documents/Taxes": ("{}.pdf", 30, 200_000),
           "Music": ("track-{}.ogg", 20, 2 * MIB), "Photos/2025": ("IMG_{}.jpg", 60, MIB),
           "Photos/2026": ("IMG_{}.jpg", 45, MIB)}


def cells(capture):
    """Yields the column, row, character, ink, paper and boldness of each cell."""
    ink, paper, bold, reverse = INK, PAPER, False, False
    for row, line in enumerate(capture.split("\n")):
        column = 0
        for codes, character in re.findall(r"\x1b\[([\d;]*)m|(.)", line):
            if character:
                yield column, row, character, *((paper, ink) if reverse else (ink, paper)), bold
                column += 1
                continue
            for code in (int(each or 0) for each in codes.split(";")):
                ink = INK if code in (0, 39) else INKS[code - 30] if 30 <= code <= 37 else ink
                paper = PAPER if code in (0, 49) else INKS[code - 40] if 40 <= code <= 47 else paper
                bold = code == 1 or (bold and code not in (0, 22))
                reverse = code == 7 or (reverse and code not in (0, 27))


def picture(capture, path, size=(80, 24)):
    fonts = [ImageFont.truetype(f"DejaVuSansMono{face}.ttf", 15) for face in ("", "-Bold")]
    pixels = (size[0] * CELL_WIDTH + 2 * BORDER, size[1] * CELL_HEIGHT + 2 * BORDER)
    image = Image.new("RGB", pixels, PAPER)
    draw = ImageDraw.Draw(image)
    for column, row, character, ink, paper, bold in cells(capture):
        left, top = BORDER + column * CELL_WIDTH, BORDER + row * CELL_HEIGHT
        box = (left, top, left + CELL_WIDTH, top + CELL_HEIGHT)
        image.paste(paper, box)
        if character in SHADES:
            shade = Image.new("L", (CELL_WIDTH, CELL_HEIGHT), int(255 * SHADES[character]))
            image.paste(ink, box, shade)
        else:
            draw.text((left, top), character, ink, fonts[bold])
    image.quantize(32, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def prepare(work):
    """A disk whose second partition was formatted and a little overwritten, and a stick."""
    data = (101 * MIB, 400 * MIB)
    disk = make_disk(work / "disk.img", 640 * MIB, [(MIB, 100 * MIB), data], table="gpt")
    format_volume(disk, "fat32", MIB, 100 * MIB, label="EFI")
    format_volume(disk, "ntfs", *data, label="Family")
    rng = random.Random(1)
    with mounted(disk, *data) as root:
        for folder, (name, count, size) in FOLDERS.items():
            (root / folder).mkdir(parents=True)
            for number in range(count):
                content = rng.randbytes(rng.randrange(size // 2, size * 3 // 2))
                (root / folder / name.format(1000 + number)).write_bytes(content)
    stick = make_disk(work / "stick.img", 8 * GIB, [(42 * MIB, 6 * MIB), (48 * MIB, 64 * MIB)])
    format_volume(stick, "fat", 42 * MIB, 6 * MIB, label="MADRESC_EFI")
    write_at(stick, 32768, b"\x01CD001")
    format_volume(stick, "ext4", 48 * MIB, 64 * MIB, label="MADRESCUE")
    with mounted(stick, 48 * MIB, 64 * MIB) as root:
        tool("unshare", "--uts", "sh", "-c", 'hostname laptop && exec "$@"', "sh",
             BUILD / "madrescue", "snapshot", disk, "-o", root / "madrescue")
    format_volume(disk, "ntfs", *data)
    write_at(disk, data[0] + 300 * MIB, rng.randbytes(2 * MIB))
    return disk, stick


def walk_through(screen):
    def shoot(name, key, title):
        screen.go(key, title)
        picture(screen.screen(attributes=True), ROOT / "docs" / "images" / f"tui-{name}.png")

    screen.expect("Home", "1 snapshot fits")
    shoot("home", "Home", "Home")
    shoot("disks", "d", "Disks")
    screen.go("Escape", "Home")
    shoot("snapshots", "r", "Choose a snapshot")
    screen.change("Down")
    screen.go("Enter", "Choose a disk")
    shoot("search", "Enter", "What was found")
    screen.go("Escape", "Choose a snapshot")
    screen.change("Up")
    shoot("findings", "Enter", "What can be recovered")
    screen.go("f", "Files")
    screen.press("Down", "Enter", "Space", "Space")
    screen.expect("Files", "Chosen: 393")
    picture(screen.screen(attributes=True), ROOT / "docs" / "images" / "tui-browser.png")
    screen.press("a")
    screen.go("Escape", "What can be recovered")
    shoot("remedy", "Enter", "Choose a remedy")
    screen.go("Enter", "The plan")
    screen.go("Enter", "Confirm")
    shoot("result", "y", "Result")


def main():
    with tempfile.TemporaryDirectory(prefix="madrescue-pictures-") as name:
        disk_image, stick_image = prepare(Path(name))
        with loop_device(disk_image, partitions=True) as disk, \
                loop_device(stick_image, partitions=True) as stick:
            # For a kernel that reads no partition tables itself.
            tool("partx", "--update", stick)
            with tui("--rescue", disk, stick, cwd=name) as screen:
                walk_through(screen)


if __name__ == "__main__":
    main()
