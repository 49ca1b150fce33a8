# SPDX-License-Identifier: GPL-3.0-or-later
"""Building the image, without booting it."""

import fnmatch
import lzma
import re
import shutil

import pytest

from support import MIB, read_at, tool
from support.qemu import ISO, PXE, ROOT, assemble, need_image, new_stick

pytestmark = pytest.mark.boot

IMAGE = ROOT / "build" / "image"


def test_the_iso_is_small_and_ends_in_a_data_partition_that_windows_reads(scratch):
    offset, size = new_stick(scratch).data_range()
    assert offset <= 48 * MIB
    assert offset + size == ISO.stat().st_size
    assert re.findall(r"type=(\w+)", tool("sfdisk", "--dump", ISO).stdout) == ["17", "ef", "c"]
    assert read_at(ISO, offset + 71, 19) == b"MADRESCUE  FAT32   "


def test_every_library_that_is_loaded_by_name_is_in_the_image_and_the_package():
    need_image()
    names = {name for source in ROOT.glob("recovery/**/*.[ch]")
             for name in re.findall(r'"(lib[\w-]+\.so\.\d+)"', source.read_text())}
    system = (IMAGE / "system.cpio").read_bytes()
    assert "libcurl.so.4" in names
    for name in names:
        shipped = f"lib/{name}\0".encode() in system
        assert shipped, name
        package = tool("dpkg-query", "--search", f"*/{name}").stdout.split(":")[0]
        assert f" {package},\n" in (ROOT / "debian/control").read_text()


# What the kernel announces for each device, and the driver that must answer.
DEVICES = {
    "hid:b0003g0001v0000046Dp0000C30A": "hid_logitech",  # the Elite keyboard
    "hid:b0003g0001v000004F2p00001123": "hid_chicony",
    "hid:b0003g0001v0000048Dp00008595": "hid_ite",
    "hid:b0003g0001v000004D9p0000A055": "hid_holtek_kbd",
    "hid:b0003g0001v000005A4p00002000": "hid_ortek",
    "acpi:INTC1056:": "pinctrl_alderlake",
    "acpi:INTC1083:": "pinctrl_meteorlake",
    "acpi:INTC105F:": "pinctrl_intel_platform",
    "acpi:MSHW0084:": "surface_aggregator",
    "acpi:MSHW0096:": "surface_kbd",
    "ssam:d01c15t02i01f00": "surface_hid",
    "pci:v00008086d000051FFsv00000000sd00000000bc01sc09i01": "ufshcd_pci",
    "xen:vbd": "xen_blkfront",
    "xen:vif": "xen_netfront",
}


@pytest.mark.parametrize("device, driver", DEVICES.items())
def test_devices_that_qemu_lacks_find_their_driver(device, driver):
    need_image()
    archive = (IMAGE / "drivers.cpio").read_bytes()
    patterns = re.findall(rf"alias (\S+) {driver}\n".encode(), archive)
    assert any(fnmatch.fnmatchcase(device.encode(), pattern) for pattern in patterns)
    shipped = f"/{driver}.ko.xz\0".encode() in archive
    assert shipped


def test_a_kernel_that_lacks_something_fails_the_build_and_all_of_it_is_named(scratch):
    (scratch / "madrescue.config").write_text(
        "CONFIG_PCI=y\nCONFIG_PCI_MSI=m\nCONFIG_SATA_AHCI=y\nCONFIG_ABSENT=m\n")
    (scratch / "modules").write_text("loop virtio-pci # built_in\nabsent\n")
    result = assemble(scratch / "drivers.cpio", "drivers", IMAGE / "kernel", scratch, expect=1)
    assert result.stderr.split("\n  ")[1:] == ["CONFIG_SATA_AHCI=y", "CONFIG_ABSENT=m",
                                               "module absent\n"]
    assert not (scratch / "drivers.cpio").exists()


def test_a_kernel_can_be_given_as_a_source_tree_or_as_an_installed_one(scratch):
    need_image()
    vmlinuz, = IMAGE.glob("kernel/boot/vmlinuz-*")
    release = vmlinuz.name.removeprefix("vmlinuz-")
    modules = IMAGE / "kernel/lib/modules" / release
    tree = scratch / "linux"
    for directory in ("arch/x86/boot", "include/config"):
        (tree / directory).mkdir(parents=True)
    (tree / "include/config/kernel.release").write_text(f"{release}\n")
    shutil.copy(vmlinuz, tree / "arch/x86/boot/bzImage")
    shutil.copy(vmlinuz.with_name(f"config-{release}"), tree / ".config")
    shutil.copy(modules / "modules.builtin", tree)
    shutil.copytree(modules / "kernel/fs/fat", tree / "fs/fat")
    tool("unxz", *tree.glob("fs/fat/*.xz"))
    (scratch / "madrescue.config").write_text("CONFIG_VFAT_FS=m\n")
    (scratch / "modules").write_text("vfat\n")

    for kernel in (tree, tree / "arch/x86/boot/bzImage", vmlinuz, IMAGE / "kernel"):
        assemble(scratch / "drivers.cpio", "drivers", kernel, scratch)
        assert (scratch / "vmlinuz").read_bytes() == vmlinuz.read_bytes()
        archive = (scratch / "drivers.cpio").read_bytes()
        assert re.findall(rb"/(\w+)\.ko\.xz\0", archive) == [b"fat", b"vfat"]
        packed = archive[archive.index(b"\xfd7zXZ"):]
        assert lzma.LZMADecompressor().decompress(packed) == (tree / "fs/fat/fat.ko").read_bytes()
    assert "is not one kernel" in assemble(scratch / "x", "drivers", scratch, scratch,
                                           expect=1).stderr


def test_the_archives_do_not_depend_on_paths_dates_permissions_or_the_order_of_files(scratch):
    rootfs = scratch / "rootfs"
    for path in sorted((ROOT / "rootfs").rglob("*"), reverse=True):
        if path.is_file():
            copy = rootfs / path.relative_to(ROOT / "rootfs")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
            copy.chmod(path.stat().st_mode & 0o700)
    programs = [ROOT / "build/madrescue", ROOT / "build/madrescue-tui"]
    assemble(scratch / "own.cpio", "own", rootfs, *programs)
    (scratch / "other place").symlink_to(IMAGE / "packages")
    assemble(scratch / "system.cpio", "system", scratch / "other place",
             ROOT / "initramfs/keymaps.txt", *programs)
    assemble(scratch / "drivers.cpio", "drivers", IMAGE / "kernel", ROOT / "kernel-config")
    tool("zstd", "-d", "-q", "-o", scratch / "built", "--format=zstd", PXE / "initramfs")
    parts = [scratch / f"{name}.cpio" for name in ("system", "drivers", "own")]
    again = b"".join(part.read_bytes() for part in parts)
    identical = again == (scratch / "built").read_bytes()
    assert identical
