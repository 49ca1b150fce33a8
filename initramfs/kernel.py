# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a kernel's parts, checks it against kernel-config/, and picks the image's modules."""

import gzip
import lzma
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from archive import Archive, BuildError

_MODULE_FILE = re.compile(r"\.ko(\.(xz|gz|zst))?$")


@dataclass
class Kernel:
    release: str
    image: Path
    config: Path
    modules: Path  # holds modules.builtin and modules.order


def _installed_kernel(image: Path) -> Kernel:
    release = image.name.removeprefix("vmlinuz-")
    root = image.parent.parent
    modules = root / "lib/modules" / release
    return Kernel(release, image, image.with_name(f"config-{release}"),
                  modules if modules.is_dir() else root / "usr/lib/modules" / release)


def find_kernel(path: Path, scratch: Path) -> Kernel:
    """path is a kernel package, a build tree, a boot/vmlinuz-RELEASE or the root above one."""
    if path.suffix == ".deb" and path.is_file():
        subprocess.run(["dpkg-deb", "--extract", path, scratch / "package"], check=True)
        path = scratch / "package"
    if path.match("arch/x86*/boot/bzImage"):
        path = path.absolute().parents[3]
    images = [path] if path.match("vmlinuz-*") else sorted(path.glob("boot/vmlinuz-*"))
    if (path / "include/config/kernel.release").is_file():
        kernel = Kernel((path / "include/config/kernel.release").read_text().strip(),
                        path / "arch/x86/boot/bzImage", path / ".config", path)
    elif len(images) == 1:
        kernel = _installed_kernel(images[0].absolute())
    else:
        raise BuildError(f"{path} is not one kernel. KERNEL= takes a linux-image package, a built "
                         "source tree, a boot/vmlinuz-RELEASE, or a directory with one of those.")
    for part in (kernel.image, kernel.config, kernel.modules / "modules.builtin"):
        if not part.is_file():
            raise BuildError(f"the kernel at {path} has no {part}")
    return kernel


def _options(path: Path) -> dict[str, str]:
    return dict(re.findall(r"^(CONFIG_\w+)=(.*?)\s*$", path.read_text(), re.MULTILINE))


def missing_options(kernel: Kernel, fragment: Path) -> list[str]:
    """An option that the fragment wants as a module may also be built in."""
    present = _options(kernel.config)
    return [f"{name}={value}" for name, value in _options(fragment).items()
            if present.get(name) not in (value, "y" if value == "m" else value)]


def _module_name(path: str) -> str:
    return _MODULE_FILE.sub("", Path(path).name).replace("-", "_")


def _read_module(path: Path) -> bytes:
    # The signature is inside the compression, so it survives.
    if path.suffix == ".zst":
        return subprocess.run(["zstd", "-dcq", path], check=True, stdout=subprocess.PIPE).stdout
    content = path.read_bytes()
    if path.suffix == ".gz":
        return gzip.decompress(content)
    return lzma.decompress(content) if path.suffix == ".xz" else content


def _packed_module(path: Path) -> bytes:
    """Modules stay compressed in the running image, where they would take 30 MiB more of RAM."""
    if path.suffix == ".xz":
        return path.read_bytes()
    return lzma.compress(_read_module(path), check=lzma.CHECK_CRC32)


def pick_modules(kernel: Kernel, listing: Path) -> tuple[dict[str, Path], list[str]]:
    """The listed modules with their dependencies, and the names that the kernel lacks."""
    built_in = set(map(_module_name, (kernel.modules / "modules.builtin").read_text().split()))
    files = {_module_name(path.name): path for path in sorted(kernel.modules.rglob("*.ko*"))
             if _MODULE_FILE.search(path.name)}
    wanted = re.sub(r"#.*", "", listing.read_text()).split()
    picked: dict[str, Path] = {}
    missing = []
    while wanted:
        name = _module_name(wanted.pop())
        if name in picked or name in built_in:
            continue
        if name not in files:
            missing.append(f"module {name}")
            continue
        picked[name] = files[name]
        for needed in re.findall(rb"\0depends=([\w,-]+)\0", _read_module(files[name])):
            wanted += needed.decode().split(",")
    return picked, sorted(set(missing))


def add_drivers(archive: Archive, kernel: Kernel, requirements: Path, scratch: Path) -> None:
    """Fails, naming all that is missing, unless the kernel meets the requirements."""
    modules, missing = pick_modules(kernel, requirements / "modules")
    missing = missing_options(kernel, requirements / "madrescue.config") + missing
    if missing:
        raise BuildError(f"kernel {kernel.release} lacks what {requirements}/ requires:\n  "
                         + "\n  ".join(missing))
    directory = scratch / "lib/modules" / kernel.release
    directory.mkdir(parents=True)
    files = {f"{name}.ko.xz": _packed_module(path) for name, path in modules.items()}
    for name, content in files.items():
        (directory / name).write_bytes(content)
    # Without an order, depmod's output follows that of the directory, which varies.
    (directory / "modules.order").write_text("".join(f"{name}.ko\n" for name in sorted(modules)))
    (directory / "modules.builtin").write_bytes((kernel.modules / "modules.builtin").read_bytes())
    (directory / "modules.builtin.modinfo").touch()
    subprocess.run(["depmod", "--basedir", scratch, kernel.release], check=True)
    for name in ("modules.dep", "modules.alias", "modules.builtin", *files):
        archive.file(f"lib/modules/{kernel.release}/{name}", (directory / name).read_bytes())
