# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes one of the archives that, compressed and joined, are the initramfs.

They are apart because they change at different rates, and compression is the slow step.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import kernel
import userland
from archive import Archive, BuildError


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parts = parser.add_subparsers(dest="part", required=True)
    drivers = parts.add_parser("drivers", help="a kernel's modules; puts vmlinuz beside the output")
    drivers.add_argument("kernel", type=Path)
    drivers.add_argument("requirements", type=Path)
    system = parts.add_parser("system", help="busybox, tools, libraries and data")
    system.add_argument("packages", type=Path)
    system.add_argument("keymaps", type=Path)
    system.add_argument("programs", type=Path, nargs="*")
    own = parts.add_parser("own", help="a tree of files, and programs")
    own.add_argument("rootfs", type=Path)
    own.add_argument("programs", type=Path, nargs="*")
    return parser.parse_args()


def assemble(arguments: argparse.Namespace, scratch: Path) -> None:
    archive = Archive()
    if arguments.part == "drivers":
        found = kernel.find_kernel(arguments.kernel, scratch)
        kernel.add_drivers(archive, found, arguments.requirements, scratch)
        shutil.copyfile(found.image, arguments.output.with_name("vmlinuz"))
    elif arguments.part == "system":
        userland.add_system(archive, arguments.packages.absolute(), arguments.keymaps,
                            arguments.programs)
    elif arguments.rootfs.is_dir():
        userland.add_programs(archive, arguments.rootfs, arguments.programs, scratch)
    else:
        raise BuildError(f"{arguments.rootfs} is not a directory")
    archive.save(arguments.output)


def main() -> int:
    arguments = parse_arguments()
    try:
        with tempfile.TemporaryDirectory(prefix="madrescue-image-") as scratch:
            assemble(arguments, Path(scratch))
    except (BuildError, OSError, subprocess.CalledProcessError) as error:
        print(f"Cannot build the image: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
