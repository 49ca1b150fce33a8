# SPDX-License-Identifier: GPL-3.0-or-later
"""The programs of the image, and the libraries and data that they need."""

import re
import shutil
import stat
import subprocess
from pathlib import Path

from archive import Archive, BuildError, Entry

# A rebuild and growing the stick run the formatters, and carving runs PhotoRec. A refusal may send
# the user to the others.
_TOOLS = ("mkntfs", "mke2fs", "mkfs.fat", "e2fsck", "ntfsfix", "photorec")
_TERMINALS = ("l/linux", "v/vt100", "v/vt220", "x/xterm", "x/xterm-256color", "s/screen")
_EMPTY_KEYMAP_BYTES = len("bkeymap") + 256
# Nothing in the image may discard or serve, and busybox's formatters are not the real ones.
_UNWANTED_APPLETS = {"blkdiscard", "fstrim", "httpd", "udhcpd", "mkdosfs", "linuxrc"}
# ldd cannot see these. They are loaded when a thread ends, by `table`, and for a store's URL.
_LOADED_BY_NAME = [f"/lib/x86_64-linux-gnu/{name}" for name in
                   ("libgcc_s.so.1", "libparted.so.2", "libcurl.so.4", "libcrypto.so.3")]


def _output(*command: str | Path) -> bytes:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def _tool(name: str) -> Path:
    found = shutil.which(name)
    if found is None:
        raise BuildError(f"{name} is not installed; run ci/install-packages build image")
    return Path(found)


def _add_libraries(archive: Archive, programs: list[Path]) -> None:
    listing = _output("env", "-u", "LD_LIBRARY_PATH", "-u", "LD_PRELOAD", "ldd", *programs,
                      *_LOADED_BY_NAME).decode()
    if absent := re.findall(r"(\S+) => not found", listing):
        raise BuildError(f"libraries not found: {' '.join(sorted(set(absent)))}")
    for library in {*re.findall(r"(/\S+) \(0x", listing), *_LOADED_BY_NAME}:
        place = library if library.startswith("/lib64/") else f"lib/{Path(library).name}"
        archive.file(place, Path(library).read_bytes(), executable=True)


def _add_busybox(archive: Archive, busybox: Path) -> None:
    for applet in set(_output(busybox, "--list").decode().split()) - _UNWANTED_APPLETS:
        archive.link(f"bin/{applet}", "busybox")
    archive.file("bin/busybox", busybox.read_bytes(), executable=True)


def _add_keymaps(archive: Archive, packages: Path, listing: Path) -> None:
    for name, source in re.findall(r"^([\w-]+) +(\S+)$", listing.read_text(), re.MULTILINE):
        # loadkeys hands the path to a shell unquoted, and takes a failure for an empty layout.
        done = subprocess.run(["bin/loadkeys", "--bkeymap", "--unicode",
                               f"usr/share/keymaps/i386/{source}.kmap.gz"],
                              cwd=packages, check=True, stdout=subprocess.PIPE)
        if len(done.stdout) <= _EMPTY_KEYMAP_BYTES:
            raise BuildError(f"the keyboard layout {source} came out empty")
        archive.file(f"usr/share/madrescue/keymaps/{name}.bmap", done.stdout)


def _add_skeleton(archive: Archive) -> None:
    for name in ("proc", "sys", "run", "mnt", "root"):
        archive.add(name, Entry(stat.S_IFDIR | 0o755))
    archive.add("tmp", Entry(stat.S_IFDIR | 0o1777))
    archive.add("dev/console", Entry(stat.S_IFCHR | 0o600, device=(5, 1)))
    archive.link("sbin", "bin")
    archive.link("usr/bin", "../bin")
    archive.link("etc/mtab", "/proc/self/mounts")


def add_system(archive: Archive, packages: Path, keymaps: Path, programs: list[Path]) -> None:
    """Everything of Debian's but the kernel, including the libraries of `programs`."""
    busybox = packages / "bin/busybox"
    tools = [_tool(name) for name in _TOOLS]
    _add_skeleton(archive)
    _add_busybox(archive, busybox)
    for tool in tools:
        archive.file(f"bin/{tool.name}", tool.read_bytes(), executable=True)
    _add_libraries(archive, [busybox, *tools, *programs])
    _add_keymaps(archive, packages, keymaps)
    archive.file("etc/mke2fs.conf", Path("/etc/mke2fs.conf").read_bytes())
    archive.tree("usr/lib/locale/C.utf8", Path("/usr/lib/locale/C.utf8"))
    for terminal in _TERMINALS:
        archive.file(f"lib/terminfo/{terminal}", Path("/lib/terminfo", terminal).read_bytes())
    # From the package, since the build machine may trust authorities of its own.
    authorities = sorted(packages.glob("usr/share/ca-certificates/mozilla/*.crt"))
    archive.file("etc/ssl/certs/ca-certificates.crt",
                 b"\n".join(path.read_bytes() for path in authorities))


def add_programs(archive: Archive, rootfs: Path, programs: list[Path], scratch: Path) -> None:
    archive.tree("", rootfs)
    for program in programs:
        # The build id is a hash that covers the path of the checkout.
        _output("strip", "--remove-section=.note.gnu.build-id", "-o", scratch / "stripped", program)
        archive.file(f"bin/{program.name}", (scratch / "stripped").read_bytes(), executable=True)
