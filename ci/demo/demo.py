# SPDX-License-Identifier: GPL-3.0-or-later
"""`make demo`: snapshots a sample disk, formats it, and gets the files back in the rescue image.

Everything happens in image files under build/demo, and none of it needs root.
"""

import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import tour
from machine import Machine, MachineError, qemu_command, sata_disk, stick
from stick import Stick

BUILD = Path("build")
WORK = BUILD / "demo"
DISK = WORK / "disk.img"
ORIGINALS = WORK / "originals"
DISK_BYTES = 256 << 20
# The folder, the form of its names, how many files it has, and the size of the largest.
FOLDERS = (("Photos/2024", "IMG_{:04}.jpg", 60, 900_000),
           ("Photos/2025", "IMG_{:04}.jpg", 40, 900_000),
           ("Documents", "Letter {}.odt", 80, 60_000),
           ("Documents/Thèse", "chapter-{}.tex", 12, 200_000),
           ("Notes", "note {}.txt", 48, 900))

INSTRUCTIONS = """\
The machine takes some seconds to boot. Then choose Restore and follow the screens; at the end
choose Power off. (Ctrl-A, then X, pulls the plug.)"""


def say(text: str) -> None:
    print(f"\n== {text}", flush=True)


def run(*command: str | Path, check: bool = True) -> bytes:
    done = subprocess.run(command, capture_output=True, env={**os.environ, "LC_ALL": "C.UTF-8"})
    if check and done.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{done.stderr.decode(errors='replace')}")
    return done.stdout if done.returncode == 0 else b""


def format_disk(label: str) -> None:
    run("mkntfs", "--quick", "--force", "--label", label, DISK)


def make_sample_disk() -> None:
    rng = random.Random(1)
    for folder, name, count, largest in FOLDERS:
        (ORIGINALS / folder).mkdir(parents=True)
        for number in range(1, count + 1):
            content = rng.randbytes(rng.randint(1, largest))
            (ORIGINALS / folder / name.format(number)).write_bytes(content)
    with open(DISK, "wb") as disk:
        disk.truncate(DISK_BYTES)
    format_disk("Family")
    # wimlib can fill an NTFS image without mounting it.
    run("wimlib-imagex", "capture", "--compress=none", ORIGINALS, WORK / "files.wim")
    run("wimlib-imagex", "apply", WORK / "files.wim", DISK)
    (WORK / "files.wim").unlink()


def compare() -> bool:
    """Reads each file with ntfs-3g's own tool, and says how many equal their originals."""
    files = [path for path in ORIGINALS.rglob("*") if path.is_file()]
    equal = sum(run("ntfscat", DISK, path.relative_to(ORIGINALS), check=False) == path.read_bytes()
                for path in files)
    print(f"{equal} of {len(files)} files are on the disk and equal to their originals.")
    return equal == len(files)


def make_stick() -> Stick:
    store = WORK / "madrescue"
    store.mkdir()
    subprocess.run([BUILD / "madrescue", "snapshot", DISK, "-o", store], check=True)
    rescue = Stick(BUILD / "madrescue.iso", WORK / "stick.img")
    rescue.put(store)
    return rescue


def boot(devices: list[str]) -> None:
    if sys.stdin.isatty() and sys.stdout.isatty():
        print(INSTRUCTIONS, flush=True)
        subprocess.run([*qemu_command(devices), "-serial", "mon:stdio"], check=True)
        return
    print("There is no terminal, so the keys are pressed for you.", flush=True)
    with Machine(devices) as machine:
        tour.restore(machine.serial, lambda screen: print(f"\n{screen}", flush=True))
        tour.power_off(machine.serial)


def main() -> int:
    shutil.rmtree(WORK, ignore_errors=True)
    say(f"Making a sample NTFS disk, {DISK}")
    make_sample_disk()
    say("Taking a snapshot, and putting it on a rescue stick")
    rescue = make_stick()
    say("The accident: formatting the disk")
    format_disk("New Volume")
    compare()
    say("Booting the rescue stick in QEMU")
    boot([*stick(rescue.path), *sata_disk(DISK)])
    say("Comparing the files")
    return 0 if compare() else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (MachineError, subprocess.CalledProcessError) as error:
        sys.exit(f"The demo failed: {error}")
