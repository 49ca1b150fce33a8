# SPDX-License-Identifier: GPL-3.0-or-later
"""The rescue image in QEMU, with 512 MB: from a stick and a disc, with BIOS and Secure Boot."""

import hashlib
import re
import time

import pytest

from support import (GIB, MIB, ROOT, blank_image, copy_range, digest, madrescue, make_volume,
                     mounted, tool, write_at)
from support.qemu import (PROMPT, Disk, assert_not_listening, boot, directly, disc, drive, machine,
                          network, new_stick, open_shell, tour, uefi)
from support.real_files import media

pytestmark = pytest.mark.boot


def assert_stick_clean(stick, scratch):
    offset, size = stick.data_range()
    copy_range(stick.path, offset, blank_image(scratch / "data.img", size), 0, size)
    tool("fsck.fat", "-n", scratch / "data.img")


def read_with_ntfs3(shell, device):
    listing = shell.run(f"mount -t ntfs3 -o ro,iocharset=utf8 {device} /mnt && cd /mnt && "
                        "find . -type f -exec sha1sum {} + ; cd; umount /mnt")
    return {path: sha1 for sha1, path in re.findall(r"^(\w{40})  \./(.*)$", listing, re.M)}


def test_a_formatted_ntfs_disk_comes_back_by_keyboard_from_a_stick(scratch):
    disk = Disk.make(scratch / "disk.img", "ntfs", files=2000)
    stick = new_stick(scratch)
    stick.put(disk.snapshot(scratch / "madrescue"))
    disk.format()
    formatted = digest(disk.path)

    with boot(*machine.stick(stick.path), *machine.sata_disk(disk.path),
              *network("e1000e")) as running:
        def check_unwritten(screen):
            if "Confirm" in screen:
                assert "Sample disk" in screen
                assert digest(disk.path) == formatted

        tour.restore(running.screen, check_unwritten)
        # The TUI has just said that the stick can be pulled.
        assert_stick_clean(stick, scratch)
        shell = open_shell(running)
        partition = shell.run("findfs LABEL=Family").strip()
        assert read_with_ntfs3(shell, partition) == {
            path: entry["sha1"] for path, entry in disk.files.items() if entry["type"] == "file"}
        assert "10.0.2.15" in shell.run("ip address")
        assert_not_listening(shell)
        shell.type("exit\r")
        tour.power_off(running.screen)

    disk.assert_restored()
    saved = stick.fetch(scratch / "saved")
    madrescue("undo", next(saved.rglob("*journal*")), disk.path, "--yes")
    assert digest(disk.path) == formatted


def test_secure_boot_restores_ext4_on_nvme_over_the_serial_line_with_a_grown_stick(scratch):
    disk = Disk.make(scratch / "disk.img", "ext4", table="dos")
    stick = new_stick(scratch, GIB)
    stick.put(disk.snapshot(scratch / "madrescue"))
    disk.format()

    with boot(*uefi(scratch), *machine.stick(stick.path),
              *drive("disk", disk.path, "nvme,serial=N1")) as running:
        tour.grow_stick(running.serial)
        tour.restore(running.serial)
        shell = open_shell(running)
        assert "Secure boot enabled" in shell.run("dmesg | grep secureboot")
        assert "Take a snapshot" in shell.run("cat /dev/vcs1")
        shell.type("exit\r")
        tour.power_off(running.serial)

    disk.assert_restored()
    assert stick.data_range()[1] > 800 * MIB
    assert_stick_clean(stick, scratch)
    assert list(stick.fetch(scratch / "saved").rglob("*.mad"))


def test_the_image_has_what_a_lost_table_and_a_rebuild_need(scratch):
    disks = [Disk.make(scratch / f"{kind}.img", kind, files=60, size=32 * MIB, seed=seed)
             for seed, kind in enumerate(["ntfs", "ext4"])]
    stick = new_stick(scratch)
    devices = machine.stick(stick.path, boot=False)
    for disk in disks:
        madrescue("snapshot", disk.path, "--keep-small", "-o", scratch / f"{disk.kind}.mad")
        stick.put(scratch / f"{disk.kind}.mad")
        write_at(disk.path, 0, bytes(MIB + 8192))
        write_at(disk.path, disk.size + MIB, bytes(MIB))
        devices += drive(disk.kind, disk.path, "virtio-blk-pci")

    with boot(*devices, *directly("")) as running:
        running.serial.expect("2 snapshots fit")
        shell = open_shell(running)
        for disk, device in zip(disks, ["/dev/vda", "/dev/vdb"]):
            operands = f"/run/madrescue/sda3/{disk.kind}.mad {device} --yes"
            log = shell.run(f"madrescue table {operands} && madrescue restore {operands} "
                            "--in-place --rebuild --discard-current; echo exit $?")
            assert "exit 0" in log and "libparted" not in log, log

    for disk in disks:
        assert "start=        2048" in tool("sfdisk", "--dump", disk.path).stdout
        disk.assert_restored()


def test_the_image_carves(scratch):
    picture = next(path for path in media() if path.suffix == ".png")
    disk = blank_image(scratch / "disk.img", 8 * MIB)
    write_at(disk, MIB, picture.read_bytes())

    with boot(*drive("disk", disk, "virtio-blk-pci"), *directly("")) as running:
        running.serial.expect("Found 1 disk")
        log = open_shell(running).run("madrescue carve /dev/vda --to /tmp/out; "
                                      "sha1sum /tmp/out/unnamed/png/*")

    assert "1 proven" in log and hashlib.sha1(picture.read_bytes()).hexdigest() in log, log


def plug_in(running, name, image):
    running.command("blockdev-add", driver="file", filename=str(image), **{"node-name": name})
    running.command("device_add", driver="usb-storage", id=name, drive=name, removable=True)


def test_a_disc_can_be_taken_out_and_disks_plugged_in_later_appear(scratch):
    disk = Disk.make(scratch / "disk.img", "ext2")
    spare = make_volume(scratch / "spare.img", "ntfs", 32 * MIB)
    with mounted(spare) as root:
        disk.snapshot(root / "backups")
    untouched = digest(spare), digest(disk.path)

    with boot(*disc()) as running:
        running.screen.expect("No disk was found")
        running.command("eject", device="disc", force=True)
        plug_in(running, "disk", disk.path)
        running.screen.expect("Found 1 disk")
        plug_in(running, "spare", spare)
        running.screen.expect("1 snapshot fits")
        tour.power_off(running.screen)

    assert (digest(spare), digest(disk.path)) == untouched


def test_the_kernel_parameters_choose_the_layout_of_a_usb_keyboard():
    with boot("-machine", "i8042=off", "-device", "usb-kbd",
              *directly("madrescue.keymap=de")) as running:
        shell = open_shell(running)
        shell.run("until grep -q Keyboard /proc/bus/input/devices; do sleep 1; done")
        tour.step(running.screen, r"now: de", "s")
        running.screen.expect(PROMPT)
        running.screen.type("yz")
        running.screen.expect("# zy")


def test_the_demo_drives_itself_without_a_terminal():
    output = tool("/usr/bin/python3", "-B", "ci/demo/demo.py", cwd=ROOT, timeout=900).stdout
    assert re.findall(r"(\d+) of 240 files are on the disk", output) == ["0", "240"]


@pytest.mark.campaign
def test_a_disc_boots_with_secure_boot(scratch):
    with boot(*uefi(scratch), *disc()) as running:
        assert "Secure boot enabled" in open_shell(running).run("dmesg | grep secureboot")


@pytest.mark.campaign
def test_disks_are_seen_behind_every_controller_that_qemu_has(scratch):
    controllers = ["piix3-ide,id=piix", "virtio-scsi-pci,id=virtio", "pvscsi,id=vmware",
                   "megasas-gen2,id=megaraid", "mptsas1068,id=fusion", "usb-uas,id=uas",
                   "usb-ehci,id=ehci", "pci-ohci,id=ohci", "piix3-usb-uhci,id=uhci", "sdhci-pci"]
    disks = ["ide-hd,bus=ide.0", "ide-hd,bus=piix.0", "nvme,serial=N1", "virtio-blk-pci",
             "scsi-hd,bus=virtio.0", "scsi-hd,bus=vmware.0", "scsi-hd,bus=megaraid.0",
             "scsi-hd,bus=fusion.0,wwn=0x5000000000000001", "scsi-hd,bus=uas.0,scsi-id=0,lun=0",
             "usb-storage,bus=ehci.0", "usb-storage,bus=ohci.0", "usb-storage,bus=uhci.0",
             "sd-card"]
    devices = [word for controller in controllers for word in ("-device", controller)]
    for number, device in enumerate(disks):
        image = make_volume(scratch / f"{number}.img", "ext4", 8 * MIB, label=f"disk{number}")
        devices += drive(f"disk{number}", image, device)

    with boot(*devices, *directly("")) as running:
        running.serial.expect(f"Found {len(disks)} disks")


@pytest.mark.campaign
def test_the_time_from_power_on_to_the_tui(scratch):
    """Prints the figure of docs/image.md; run it with -s on an idle machine."""
    seconds = []
    for _ in range(3):
        with boot(*machine.stick(new_stick(scratch).path)) as running:
            running.screen.expect("Take a snapshot")
            seconds.append(time.monotonic() - running.started)
    print("seconds to the home screen:", *(f"{value:.1f}" for value in sorted(seconds)))
