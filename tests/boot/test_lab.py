# SPDX-License-Identifier: GPL-3.0-or-later
"""A lab: PXE boots and unattended runs, with the store and the share on loopback."""

import contextlib
import json
import shutil

import pytest

from support import MIB, assert_clean, digest, make_volume, mounted, need_program, tool
from support.qemu import (BUSYBOX, PXE, SERVER, Disk, assemble, assert_not_listening, boot,
                          directly, drive, finish_unattended, machine, need_image, network,
                          open_shell, pxe_tree, tour, uefi)
from support.servers import serving, free_port, nginx

pytestmark = pytest.mark.boot

IDENTITY = ("-uuid", "6d616472-6573-4375-a500-000000000001")
STORE = f"madrescue.store=http://{SERVER}/lab madrescue.after=poweroff"
RESTORE = "madrescue.auto=restore madrescue.confirm=yes"


@contextlib.contextmanager
def web_store(scratch, **options):
    """Yields the port of a store that is kept in scratch/root/lab."""
    (scratch / "root" / "lab").mkdir(parents=True)
    with nginx(scratch, **options) as server:
        yield int(server.url.rpartition(":")[2])


@pytest.fixture
def web(scratch):
    with web_store(scratch, login=("lab", "opensesame")) as port:
        yield port


@pytest.fixture
def initramfs(scratch):
    """One with the store's credentials, as `make image EXTRA=site` makes."""
    need_image()
    credentials = scratch / "site/etc/madrescue/credentials"
    credentials.parent.mkdir(parents=True)
    credentials.write_text("MADRESCUE_HTTP_USER=lab\nMADRESCUE_HTTP_PASSWORD=opensesame\n")
    assemble(scratch / "extra", "own", scratch / "site")
    tool("zstd", "-q", scratch / "extra")
    joined = scratch / "initramfs"
    joined.write_bytes((PXE / "initramfs").read_bytes() + (scratch / "extra.zst").read_bytes())
    return joined


def sent_reports(scratch, action):
    return [json.loads(path.read_text())
            for path in sorted(scratch.glob(f"root/lab/reports/*-{action}-*.json"))]


def run_unattended(*devices, expect):
    with boot(*IDENTITY, *devices) as running:
        code, log = finish_unattended(running)
    assert code == expect, log
    assert "opensesame" not in log
    return log


def test_a_lab_machine_is_snapshotted_and_restored_over_pxe(scratch, web, initramfs):
    disk = Disk.make(scratch / "disk.img", "ntfs")
    sata = machine.sata_disk(disk.path)
    tree = scratch / "tftp"

    def pxe(card, first_file, parameters):
        shutil.copy(initramfs, pxe_tree(tree, f"{STORE} {parameters}"))
        return network(card, {80: web}, tree, first_file)

    # With the card's own boot ROM in the way, shim fails.
    run_unattended(*uefi(scratch), *sata,
                   *pxe("virtio-net-pci,romfile=", "shimx64.efi", "madrescue.auto=snapshot"),
                   expect=0)
    assert len(list(scratch.glob("root/lab/*/*.mad"))) == 1
    assert sent_reports(scratch, "snapshot")[0]["machine_id"] == IDENTITY[1]
    disk.format()
    formatted = digest(disk.path)

    log = run_unattended(*sata, *pxe("e1000", "madrescue.ipxe", RESTORE), expect=1)
    assert "nowhere durable for the journal" in log
    assert digest(disk.path) == formatted

    journals = make_volume(scratch / "journals.img", "ext4", label="JOURNALS")
    run_unattended(*sata, *drive("journals", journals, "virtio-blk-pci"),
                   *pxe("e1000e", "pxelinux.0", f"{RESTORE} madrescue.journal=LABEL=JOURNALS"),
                   expect=0)
    disk.assert_restored()
    refused, restored = sent_reports(scratch, "restore")
    assert (refused["exit"], restored["exit"]) == (1, 0)
    assert restored["volumes"][0]["counts"]["intact"] == 200
    assert not list(scratch.glob("root/**/*journal*")), "journals hold user data"
    assert_clean(journals)
    with mounted(journals, read_only=True) as root:
        assert list(root.rglob("*journal*"))


def test_the_first_lease_does_not_end_the_wait_for_the_card_that_leads_to_the_store(scratch):
    disk = Disk.make(scratch / "disk.img", "ext4")
    elsewhere = ["-netdev", "user,id=office,restrict=on,ipv6=off,net=10.0.9.0/24",
                 "-device", "virtio-net-pci,netdev=office"]
    held_back = ["-object", "filter-buffer,id=switch,netdev=lab,interval=3600000000"]
    with web_store(scratch) as port, boot(
            *machine.sata_disk(disk.path), *elsewhere, *network("virtio-net-pci", {80: port}),
            *held_back, *directly(f"{STORE} madrescue.auto=snapshot")) as running:
        running.wait_for("has an address; waiting for eth1|madrescue: exit", running.serial.log)
        running.command("object-del", id="switch")
        code, log = finish_unattended(running)
    assert code == 0, log
    assert len(list(scratch.glob("root/lab/*/*.mad"))) == 1


def test_a_labelled_store_takes_a_snapshot_and_the_menu_follows(scratch):
    disk = Disk.make(scratch / "disk.img", "ext4")
    store = make_volume(scratch / "store.img", "exfat", 32 * MIB, label="Lab Store")
    untouched = digest(disk.path)

    with boot(*machine.sata_disk(disk.path), *machine.stick(store, boot=False),
              *directly('madrescue.auto=snapshot madrescue.store="LABEL=Lab Store"')) as running:
        assert running.wait_for(r"madrescue: exit (\d+)\n", running.serial.log)[1] == "0"
        running.serial.expect("1 snapshot fits")
        tour.power_off(running.serial)

    assert digest(disk.path) == untouched
    tool("fsck.exfat", "-n", store)


@pytest.mark.campaign
def test_a_store_whose_certificate_is_not_trusted_is_refused(scratch):
    disk = Disk.make(scratch / "disk.img", "ext4")
    with web_store(scratch, tls=True) as port:
        log = run_unattended(
            *machine.sata_disk(disk.path), *network("vmxnet3", {443: port}),
            *directly(f"{STORE.replace('http:', 'https:')} madrescue.auto=snapshot"), expect=1)
    assert "self-signed certificate" in log
    assert not list(scratch.glob("root/lab/*"))


@pytest.mark.campaign
def test_the_journal_goes_to_an_nfs_share(scratch, web, initramfs):
    need_program("ganesha.nfsd")
    port = free_port()
    share = scratch / "share"
    share.mkdir()
    (scratch / "ganesha.conf").write_text(
        f"NFS_CORE_PARAM {{ Bind_addr = 127.0.0.1; NFS_Port = {port}; Protocols = 4;"
        "Enable_UDP = false; Enable_NLM = false; Enable_RQUOTA = false; }\n"
        f'NFSV4 {{ Graceless = true; RecoveryRoot = "{scratch}"; Only_Numeric_Owners = true; }}\n'
        f'EXPORT {{ Export_Id = 1; Path = "{share}"; Pseudo = /journals; Access_Type = RW;'
        "Squash = None; SecType = sys; Protocols = 4; FSAL { Name = VFS; } }\n")
    disk = Disk.make(scratch / "disk.img", "ext4")
    devices = [*machine.sata_disk(disk.path), *network("virtio-net-pci", {80: web, 2049: port})]
    run_unattended(*devices, *directly(f"{STORE} madrescue.auto=snapshot", initramfs), expect=0)
    disk.format()
    formatted = digest(disk.path)

    with serving(["ganesha.nfsd", "-F", "-f", scratch / "ganesha.conf", "-p", scratch / "nfs.pid",
                  "-L", "STDERR"], scratch / "nfs.log", port):
        log = run_unattended(
            *devices,
            *directly(f"{STORE} {RESTORE} madrescue.journal=nfs://{SERVER}/absent", initramfs),
            expect=1)
        assert "cannot mount the NFS share" in log
        assert digest(disk.path) == formatted
        with boot(*IDENTITY, *devices, *directly(
                f"{STORE} {RESTORE} madrescue.journal=nfs://{SERVER}/journals "
                "madrescue.after=menu", initramfs)) as running:
            assert running.wait_for(r"madrescue: exit (\d+)\n", running.serial.log)[1] == "0"
            disk.assert_restored()
            shell = open_shell(running)
            assert_not_listening(shell)
            # As docs/guide-lab.md says to.
            shell.run(f"mount -t nfs -o vers=4.1,addr={SERVER} {SERVER}:/journals /mnt")
            assert_not_listening(shell)
            assert "exit 0" in shell.run("madrescue undo /mnt/* /dev/sda --yes; echo exit $?")
    assert digest(disk.path) == formatted


# Both ends of one cable, in a network namespace of their own.
_ASK_DNSMASQ = """
ip link add eth1 type veth peer name client
ip address add 192.0.2.1/24 dev eth1
for link in lo eth1 client; do ip link set $link up; done
dnsmasq --no-daemon --conf-file=dnsmasq.conf --leasefile-ro --no-ping 2>log &
trap 'kill $!' EXIT
for options in '-x 93:0000' '-x 93:0007' '-x 93:0009' '-x 93:0000 -x 175:130101'; do
    file=$("$1" udhcpc -fqn -t 20 -T 1 -i client -s ./offered $options 2>/dev/null)
    "$1" tftp -g -r "$file" -l fetched 192.0.2.1
    cmp fetched "pxe/$file"
    echo "$file"
done
"""


def test_the_dnsmasq_example_gives_each_firmware_its_loader(scratch):
    need_image()
    for program in ("dnsmasq", "ip"):
        need_program(program)
    if tool("unshare", "--net", "true", expect=None).returncode != 0:
        pytest.skip("cannot make a network namespace")
    (scratch / "pxe").symlink_to(PXE)
    example = (PXE / "dnsmasq.conf").read_text()
    (scratch / "dnsmasq.conf").write_text(example.replace("/srv/madrescue/pxe", str(PXE)))
    (scratch / "offered").write_text('#!/bin/sh\n[ "$1" != bound ] || echo "$boot_file"\n')
    (scratch / "offered").chmod(0o755)

    offered = tool("unshare", "--net", "sh", "-ec", _ASK_DNSMASQ, "sh", BUSYBOX, cwd=scratch).stdout
    assert offered.split() == ["pxelinux.0", "shimx64.efi", "shimx64.efi", "madrescue.ipxe"]
