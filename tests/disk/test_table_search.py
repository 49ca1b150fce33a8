# SPDX-License-Identifier: GPL-3.0-or-later
"""`table --search`: finding the volumes of a disk whose table is lost, and making one for them."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support import (GIB, KIB, MIB, assert_clean, blank_image, copy_image, corpus_image,
                     digest, format_volume, loop_device, madrescue, make_disk, make_volume, mounted,
                     read_at, tool, write_at)
from support.faults import with_bad_sectors
from support.program import BUILD
from support.tables import (assert_sound_table, changed_sectors, clean, install_image, places_of,
                            put_made, put_volume, search, table_of)

SIZE = 96 * MIB
FOUR = [(MIB, 34 * MIB), (35 * MIB, 12 * MIB), (47 * MIB, 20 * MIB), (67 * MIB, 16 * MIB)]
EFI = "C12A7328-F81F-11D2-BA4B-00A0C93EC93B"
WINDOWS = "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"
LINUX = "0FC63DAF-8483-4772-8E79-3D69D8477DE4"


@pytest.fixture(scope="module")
def original(module_scratch):
    """A GPT with names and attributes, and four volumes that leave no sector between them."""
    disk = make_disk(module_scratch / "original.img", SIZE,
                     [(*place, code) for place, code in zip(FOUR, (EFI, WINDOWS, LINUX, WINDOWS))],
                     "gpt")
    tool("sgdisk", "--change-name=3:données", "--attributes=2:set:63", disk)
    put_volume(disk, "fat32", *FOUR[0], ["EFI"], label="BOOT", cluster=512)
    put_volume(disk, "ntfs", *FOUR[1], ["Windows", "Users"], ["bootmgr"], label="System")
    put_volume(disk, "ext4", *FOUR[2], ["etc", "home"], label="root", cluster=1024)
    put_volume(disk, "exfat", *FOUR[3], label="Card")
    return disk


@pytest.fixture
def disk(original, scratch):
    return copy_image(original, scratch / "disk.img")


def mend(disk, *options):
    """Writes the table, and checks what must hold of every one. Gives the volumes and the text."""
    before = copy_image(disk, disk.with_suffix(".before"))
    result = search(disk, *options)
    assert_sound_table(disk)
    for at in changed_sectors(before, disk):
        assert not any(start <= at < start + size for start, size in places_of(disk))
    return result.json["volumes"], result.stderr


def refused(disk, *options, expect=1):
    before = digest(disk)
    result = search(disk, *options, expect=expect)
    assert digest(disk) == before
    return result.stderr


def facts(volumes, *keys):
    return [tuple(volume[key] for key in keys) for volume in volumes]


def test_four_volumes_behind_a_wiped_table(disk, scratch):
    clean(disk)
    wiped = digest(disk)
    assert "madrescue table --search" in madrescue("scan", disk).stdout
    unlisted = madrescue("scan", disk, "--json").json["disks"][0]["unlisted"]
    assert facts(unlisted, "offset", "size") == FOUR
    plan = madrescue("table", "--search", disk, "--dry-run", cwd=scratch).stderr
    assert '12.0 MiB at 35.0 MiB: NTFS "System" with Users, Windows' in plan
    assert digest(disk) == wiped and not list(scratch.glob("*.journal"))

    volumes, _ = mend(disk)
    assert facts(volumes, "type", "label", "folders", "state") == [
        ("vfat", "BOOT", "EFI", "opens"), ("ntfs", "System", "Users, Windows", "opens"),
        ("ext4", "root", "etc, home", "opens"), ("exfat", "Card", "", "opens")]
    assert places_of(disk) == FOUR
    assert [entry["type"] for entry in table_of(disk)["partitions"]] == \
        [EFI, WINDOWS, LINUX, WINDOWS]
    with mounted(disk, *places_of(disk)[2], read_only=True) as root:
        assert (root / "home").is_dir()
    assert not search(disk).json["differed"]
    assert "--search" not in madrescue("scan", disk).stdout
    madrescue("undo", scratch / "journals", disk, "--yes")
    assert digest(disk) == wiped


@pytest.mark.parametrize("wiped", [[(0, 512)], [(0, MIB)], [(0, 512), (SIZE - 17 * KIB, 17 * KIB)]],
                         ids=["sector 0", "first copy", "backup"])
def test_one_copy_of_a_gpt_gives_all_of_it_back(disk, original, wiped):
    for offset, length in wiped:
        write_at(disk, offset, bytes(length))
    mend(disk)
    assert table_of(disk) == table_of(original)


def test_a_gpt_comes_back_after_wipefs(disk, original):
    tool("wipefs", "--all", "--quiet", disk)
    mend(disk)
    assert table_of(disk) == table_of(original)


def test_partitions_past_the_end_of_a_short_copy_stay(disk):
    clean(disk)
    make_disk(disk, None, [FOUR[0], FOUR[3]])
    os.truncate(disk, FOUR[2][0])
    assert "past the disk's end" in refused(disk)


def test_the_backup_of_a_gpt_is_found_on_a_larger_copy(disk, original):
    write_at(disk, 0, bytes(MIB))
    os.truncate(disk, 2 * SIZE)
    mend(disk)
    assert table_of(disk)["partitions"] == table_of(original)["partitions"]


def test_an_mbr_on_request_has_types_and_a_boot_flag(disk):
    clean(disk)
    mend(disk, "--scheme", "mbr")
    assert [(entry["type"], entry.get("bootable")) for entry in table_of(disk)["partitions"]] == \
        [("ef", None), ("7", True), ("83", None), ("7", None)]


def test_a_volume_is_left_out_and_added_later(disk):
    clean(disk)
    assert "names none" in refused(disk, "--leave-out", 5, expect=2)
    mend(disk, "--leave-out", 2, "--leave-out", 4)
    first = table_of(disk)
    assert places_of(disk) == [FOUR[0], FOUR[2]]
    assert "--discard-current" in refused(disk, "--leave-out", 1)
    mend(disk)
    assert places_of(disk) == FOUR and table_of(disk)["id"] == first["id"]
    assert table_of(disk)["partitions"][:2] == first["partitions"]


def chain_disk(scratch, gap):
    """Two primary partitions and four logical ones, with that much before each for its record."""
    logical = [(20 * MIB + number * (8 * MIB + gap), 8 * MIB) for number in range(4)]
    disk = make_disk(scratch / "disk.img", 64 * MIB,
                     [(MIB, 8 * MIB, "7"), (9 * MIB, 8 * MIB), (20 * MIB - gap, 40 * MIB, "5"),
                      *logical])
    format_volume(disk, "ntfs", MIB, 8 * MIB)
    for place in [(9 * MIB, 8 * MIB), *logical[:3]]:
        format_volume(disk, "ext2", *place)
    return disk


@pytest.mark.parametrize("gap", [MIB, 512])
def test_logical_partitions_come_back_from_their_chain(scratch, gap):
    """The last one has no file system, so only its record tells of it."""
    disk = chain_disk(scratch, gap)
    expected = places_of(disk)
    write_at(disk, 0, bytes(512))
    mend(disk)
    assert places_of(disk) == expected
    assert [entry["node"] for entry in table_of(disk)["partitions"]] == list("1235678")


@pytest.mark.parametrize("at, length", [(510, 2), (446, 64), (446, 66)],
                         ids=["mark", "entries", "both"])
def test_the_disk_signature_and_the_boot_code_stay(scratch, at, length):
    disk = chain_disk(scratch, MIB)
    write_at(disk, 0, b"boot code " * 44)
    start, expected = read_at(disk, 0, 444), places_of(disk)
    write_at(disk, at, bytes(length))
    mend(disk)
    assert places_of(disk) == expected and read_at(disk, 0, 444) == start


def test_the_kind_of_table_is_one_that_has_room(scratch):
    disk = blank_image(scratch / "disk.img", 21 * MIB)
    five = [(MIB + number * 4 * MIB, 4 * MIB) for number in range(5)]
    for place in five:
        format_volume(disk, "ntfs", *place)
    assert "backup of a GPT" in refused(disk, "--scheme", "gpt")
    assert "no room for the boot records" in refused(disk, "--scheme", "mbr")
    refused(disk)
    mend(copy_image(disk, scratch / "four.img"), "--leave-out", 1)
    assert table_of(scratch / "four.img")["label"] == "dos"
    os.truncate(disk, 22 * MIB)
    mend(disk)
    assert places_of(disk) == five and table_of(disk)["label"] == "gpt"


def test_boot_records_go_only_where_no_volume_is(scratch):
    disk = blank_image(scratch / "disk.img", 23 * MIB)
    five = [(start * MIB, 4 * MIB) for start in (1, 6, 11, 15, 19)]
    for place in five:
        format_volume(disk, "ntfs", *place)
    mend(disk)
    assert places_of(disk) == five and table_of(disk)["label"] == "dos"


def test_other_kinds_get_their_sizes_and_types(scratch):
    disk = blank_image(scratch / "disk.img", 256 * MIB)
    places = [(MIB, 8 * MIB), (9 * MIB, 120 * MIB), (129 * MIB, 20 * MIB), (149 * MIB, 8 * MIB),
              (157 * MIB, 99 * MIB - 20 * KIB)]
    put_made(disk, *places[0], "mkswap")
    put_made(disk, *places[1], "mkfs.btrfs", "-q", "-L", "pool")
    put_made(disk, *places[2], "cryptsetup", "luksFormat", "-q", "--pbkdf=pbkdf2",
             "--pbkdf-force-iterations=1000", "--key-file=-", stdin="secret")
    with loop_device(disk, *places[3]) as device:
        tool("pvcreate", "--devices", device, device)
    put_made(disk, places[4][0], 8 * MIB, "mkfs.minix")
    volumes, _ = mend(disk)
    assert facts(volumes, "type", "size_guessed") == [
        ("swap", False), ("btrfs", False), ("crypto_LUKS", True), ("LVM2_member", False),
        ("minix", True)]
    assert places_of(disk)[:4] == places[:4] and places_of(disk)[4][1] >= places[4][1]
    assert [entry["type"][:4] for entry in table_of(disk)["partitions"]] == \
        ["0657", "0FC6", "0FC6", "E6D6", "0FC6"]


@pytest.mark.parametrize("number, length", [(0, 512), (1, 8192), (2, 4096), (3, 512)],
                         ids=["fat32", "ntfs", "ext4", "exfat"])
def test_a_volume_is_found_by_its_backup(disk, number, length):
    clean(disk)
    write_at(disk, FOUR[number][0], bytes(length))
    volumes, said = mend(disk, "--quick")
    assert places_of(disk) == FOUR and "is gone, and it was found by" in said
    assert [volume["state"] for volume in volumes] == \
        ["headless" if other == number else "opens" for other in range(4)]
    assert volumes[number]["label"] == ["BOOT", "System", "root", "Card"][number]
    assert volumes[number]["folders"] == ["EFI", "Users, Windows", "etc, home", ""][number]


@pytest.mark.parametrize("headless", [False, True])
@pytest.mark.parametrize("kind", ["ntfs", "ext4"])
def test_images_inside_files_are_not_partitions(scratch, original, kind, headless):
    """The host lies where only the sweep or its end gives it away."""
    start, size = 5 * MIB + 4096, 200 * MIB
    disk = blank_image(scratch / "disk.img", 210 * MIB)
    format_volume(disk, kind, start, size)
    with mounted(disk, start, size) as root:
        tool("cp", "--sparse=never", original, root / "machine.img")
        for inner in ("ntfs", "ext2", "fat"):
            tool("cp", "--sparse=never", make_volume(scratch / "inner.img", inner, 8 * MIB),
                 root / f"{inner}.img")
    if headless:
        write_at(disk, start, bytes(4096))
    volumes, _ = mend(disk)
    assert places_of(disk) == [(start, size)]
    assert headless or len(volumes) == 1


@pytest.mark.parametrize("older, start", [("ntfs", MIB), ("ext4", MIB), ("ext4", 0),
                                          ("ntfs", 63 * 512), ("ext2", 63 * 512)])
def test_an_older_format_is_not_a_partition(scratch, older, start):
    disk = blank_image(scratch / "disk.img", 300 * MIB)
    format_volume(disk, older, start, 299 * MIB)
    if not start:
        tool("wipefs", "--all", "--quiet", disk)
    newer = [(MIB, 20 * MIB), (21 * MIB, 30 * MIB), (160 * MIB, 16 * MIB)]
    for kind, place in zip(("ext4", "ntfs", "ext4"), newer):
        put_volume(disk, kind, *place, ["new"])
    search(disk)
    assert places_of(disk) == newer


def test_an_outdated_gpt_is_not_believed(disk, original):
    newer = [(MIB, 8 * MIB), (9 * MIB, 80 * MIB)]
    write_at(disk, 0, bytes(SIZE - MIB))
    for place in newer:
        format_volume(disk, "ext2", *place)
    mend(disk)
    assert places_of(disk) == newer and table_of(disk)["id"] != table_of(original)["id"]


@pytest.mark.parametrize("table, entries", [("gpt", [(17 * KIB + 1024 * KIB, 16 * MIB)]),
                                            ("dos", [(MIB, 95 * MIB)]), ("dos", [])],
                         ids=["blank partition", "one long partition", "empty"])
def test_a_table_that_was_made_since_gives_way(disk, table, entries):
    clean(disk)
    make_disk(disk, None, entries, table)
    mend(disk)
    assert places_of(disk) == FOUR


def test_a_volume_that_was_made_since_stays(disk):
    clean(disk)
    make_disk(disk, None, [(40 * MIB, 4 * MIB)])
    format_volume(disk, "ext2", 40 * MIB, 4 * MIB)
    volumes, _ = mend(disk)
    assert places_of(disk) == [FOUR[0], (40 * MIB, 4 * MIB), *FOUR[2:]]
    assert facts(volumes, "type", "left_out")[1] == ("ntfs", True)
    assert "ext2" in refused(disk, "--take", 2)
    mend(disk, "--take", 2, "--discard-current")
    assert places_of(disk) == FOUR


@pytest.mark.parametrize("table", ["mbr", "gpt", None])
def test_volumes_behind_an_install_image(disk, scratch, table):
    image = install_image(scratch, table=table)
    write_at(disk, 0, image.read_bytes())
    before = copy_image(disk, scratch / "before.img")
    kept = places_of(image) if table else []
    assert "still holds volumes" in madrescue("scan", disk).stdout
    if table == "mbr":
        assert "--discard-current" in refused(disk)
    search(disk, *(["--leave-out", 6] if table == "mbr" else []))
    assert places_of(disk) == kept + FOUR[1:3 if table == "mbr" else 4]
    assert all(at < 32 * KIB or at >= 83 * MIB for at in changed_sectors(before, disk))
    assert "INSTALL" in tool("blkid", "-p", disk).stdout


def test_without_the_install_image_the_old_gpt_is_back(disk, original, scratch):
    write_at(disk, 0, install_image(scratch).read_bytes())
    mend(disk, "--discard-current")
    assert table_of(disk) == table_of(original)
    assert "iso9660" not in tool("blkid", "-p", disk).stdout


@pytest.mark.parametrize("table", ["mbr", "gpt"])
def test_an_install_image_alone_starts_the_sweep_and_gives_no_identity(scratch, table):
    disk, image = blank_image(scratch / "disk.img", 5 * GIB), install_image(scratch, table=table)
    place = (20 * MIB + 77 * KIB, 8 * MIB)
    format_volume(disk, "ext2", *place)
    write_at(disk, 0, image.read_bytes())
    mend(disk, "--discard-current")
    assert place in places_of(disk) and table_of(disk)["id"] != table_of(image)["id"]
    assert table == "gpt" or (places_of(disk), table_of(disk)["label"]) == ([place], "dos")


def test_a_huge_root_is_read_only_in_part(scratch):
    """FAT32's root directory is made a chain that loops."""
    disk = blank_image(scratch / "disk.img", 40 * MIB)
    put_volume(disk, "fat32", MIB, 34 * MIB, [f"D{number:02}" for number in range(16)], cluster=512)
    write_at(disk, MIB + 32 * 512 + 8, (2).to_bytes(4, "little"))
    [volume] = search(disk).json["volumes"]
    assert volume["folders"].startswith("D00") and volume["folders"].endswith(", ...")


def test_a_disk_that_needs_no_table_gets_none(scratch):
    disk = make_volume(scratch / "disk.img", "ntfs", 16 * MIB)
    assert not search(disk).json["differed"]
    write_at(disk, 0, bytes(512))
    assert "first byte" in refused(disk)
    assert "no volume was found" in refused(blank_image(disk, 16 * MIB))


def test_a_disk_that_is_mounted_is_not_written(disk):
    clean(disk)
    with mounted(disk, *FOUR[2], read_only=True):
        assert "mounted" in refused(disk)


def test_what_cannot_be_read_is_passed_over(disk, scratch):
    clean(disk)
    bad = (FOUR[1][0], FOUR[1][0] + 4096)
    (scratch / "map").write_text(f"0 + 1\n0 {bad[0]} +\n"
                                 f"{bad[0]} 4096 -\n{bad[1]} {SIZE - bad[1]} +\n")
    for options, env in ((["--mapfile", scratch / "map"], None),
                         ([], with_bad_sectors(disk, [bad]))):
        result = search(disk, "--dry-run", *options, env=env)
        assert facts(result.json["volumes"], "offset", "size") == FOUR
        assert "may be failing" in result.stderr


def bytes_read(disk, log, *options):
    """Of the disk, by every process and through every descriptor."""
    tool("strace", "-f", "-y", "-s", 0, "-e", "trace=read,pread64,readv,preadv,preadv2", "-o", log,
         BUILD / "madrescue", "table", "--search", disk, "--yes", "--journal", log.parent, *options,
         env={"ASAN_OPTIONS": "detect_leaks=0"})
    return sum(int(count) for count in
               re.findall(rf"<{re.escape(str(disk))}>.* = (\d+)$", log.read_text(), re.MULTILINE))


def test_the_quick_search_reads_little_of_a_terabyte(scratch):
    disk = blank_image(scratch / "disk.img", 10 ** 12 // 512 * 512)
    places = [(MIB, 100 * MIB), (101 * MIB, 200 * GIB), (333 * GIB, 64 * MIB),
              (700 * GIB + MIB, 64 * MIB)]
    for kind, place in zip(("fat32", "ext4", "ntfs", "ext2"), places):
        format_volume(disk, kind, *place, options=["-N", 4096, "-J", "size=4"] * (kind == "ext4"))
    count = bytes_read(disk.resolve(), scratch / "log")
    print(f"\n{count} bytes")
    assert places_of(disk) == places and MIB < count < 10 ** 12 // 500


@pytest.fixture
def far_apart(scratch):
    """Too much space for a sweep that nobody has asked for, and a volume at no likely place."""
    disk = blank_image(scratch / "disk.img", 5 * GIB)
    places = [(MIB, 8 * MIB), (20 * MIB + 77 * KIB, 8 * MIB)]
    for place in places:
        format_volume(disk, "ext2", *place)
    return disk, places


def test_a_long_sweep_is_made_only_on_request(far_apart):
    disk, places = far_apart
    quick = search(disk, "--dry-run")
    assert len(quick.json["volumes"]) == 1 and "--sweep" in quick.stderr
    assert quick.json["gap_bytes"] == 5 * GIB - 9 * MIB
    assert search(disk, "--sweep").json["gap_bytes"] == 0
    assert places_of(disk) == places


def test_what_a_cancelled_sweep_has_found_can_be_used(far_apart):
    disk, places = far_apart
    before = digest(disk)
    code, said = interrupted_sweep(disk, "--yes")
    assert code == 1 and "cancelled" in said and digest(disk) == before
    asked = copy_image(disk, disk.with_name("asked.img"))
    assert interrupted_sweep(asked)[0] == 0 and places_of(asked) == places
    search(disk, *re.search(r"--quick.*", said)[0].split())
    assert places_of(disk) == places


def interrupted_sweep(disk, *options):
    """Presses Ctrl-C once a gigabyte has been read, and answers a question with yes."""
    keyboard, terminal = os.openpty()
    with subprocess.Popen([BUILD / "madrescue", "table", "--search", disk, "--sweep", *options,
                           "--journal", disk.parent], stdin=terminal, stderr=subprocess.PIPE,
                          text=True) as running:
        while int(Path(f"/proc/{running.pid}/io").read_text().split()[1]) < GIB:
            assert running.poll() is None
            time.sleep(0.005)
        running.send_signal(signal.SIGINT)
        os.write(keyboard, b"y\n")
        said = running.communicate()[1]
    os.close(keyboard)
    os.close(terminal)
    return running.returncode, said


def test_a_salvaged_volume_that_is_gone_gets_its_type(disk, scratch):
    """Another partition is blank, and lies over a lost volume. That is no reason to drop it."""
    clean(disk)
    make_disk(disk, None, [(70 * MIB, 4 * MIB)])
    madrescue("salvage", disk, "--offset", FOUR[1][0], "-o", scratch / "found.mad")
    for at in (FOUR[1][0], FOUR[2][0] - 512):
        write_at(disk, at, bytes(512))
    madrescue("table", scratch / "found.mad", disk, "--yes")
    assert places_of(disk) == [FOUR[1], (70 * MIB, 4 * MIB)]
    assert table_of(disk)["partitions"][1]["type"] == "7"


def test_a_salvaged_volume_gets_its_entry(disk, scratch):
    clean(disk)
    make_disk(disk, None, [FOUR[0]])
    madrescue("salvage", disk, "--offset", FOUR[1][0], "-o", scratch / "found.mad")
    refusal = madrescue("restore", scratch / "found.mad", disk, "--in-place", "--yes", expect=1)
    assert "madrescue table" in refusal.stderr
    result = madrescue("table", scratch / "found.mad", disk, "--yes")
    assert "2 more volumes" in result.stderr
    assert_sound_table(disk)
    assert places_of(disk) == FOUR[:2] and table_of(disk)["partitions"][1]["type"] == "7"
    assert "Nothing to write" in madrescue("table", scratch / "found.mad", disk, "--yes").stdout
    madrescue("restore", scratch / "found.mad", disk, "--in-place", "--yes")
    assert_clean(disk, FOUR[1][0])


def disk_for_sectors(scratch, table, made_for, kind, start=4 * MIB, **options):
    image = blank_image(scratch / "disk.img", 64 * MIB)
    lines = [f"label: {table}", f"start={start // made_for}, size=8MiB"]
    lines += ["start=20MiB, size=30MiB, type=5"] * (table == "dos") + ["start=24MiB, size=8MiB"]
    with loop_device(image, sector=made_for) as device:
        tool("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", device, stdin="\n".join(lines))
        format_volume(image, kind, start, 8 * MIB, **options)
        format_volume(image, "ext4", 24 * MIB, 8 * MIB)
        return image, table_of(device)


@pytest.mark.parametrize("way", ["present", "wiped", "saved"])
@pytest.mark.parametrize("table", ["dos", "gpt"])
@pytest.mark.parametrize("made_for, seen_as", [(4096, 512), (512, 4096)])
def test_a_table_is_converted_to_other_sectors(scratch, table, made_for, seen_as, way):
    image, old = disk_for_sectors(scratch, table, made_for, "ext4")
    madrescue("snapshot", image, "--partition", 1, "-o", scratch / "disk.mad")
    if way != "present":
        write_at(image, 0, bytes(512))
    with loop_device(image, sector=seen_as) as device:
        if way == "saved":
            result = madrescue("table", scratch / "disk.mad", device, "--yes")
            assert "is converted" in result.stderr
        else:
            search(device, journals=scratch)
        assert_sound_table(device)
        assert places_of(device) == [(4 * MIB, 8 * MIB), (24 * MIB, 8 * MIB)]
        new = table_of(device)
        assert [(entry["node"][-1], entry.get("uuid")) for entry in new["partitions"]] == \
            [(entry["node"][-1], entry.get("uuid")) for entry in old["partitions"]]
        assert new["id"] == old["id"] or (table, way) == ("dos", "wiped")
        with loop_device(device, 4 * MIB, 8 * MIB, sector=seen_as) as volume, \
                mounted(volume) as root:
            assert (root / "lost+found").is_dir()


@pytest.mark.parametrize("kind, options, why", [
    ("ntfs", {}, "units of 512"), ("ext4", {"cluster": 1024}, "units of 1024"),
    ("ext4", {"start": 63 * 512}, "does not start on a sector")])
def test_a_table_is_not_converted_for_volumes_that_would_not_mount(scratch, kind, options, why):
    image, _ = disk_for_sectors(scratch, "dos", 512, kind, **options)
    before = digest(image)
    with loop_device(image, sector=4096) as device:
        assert why in search(device, journals=scratch, expect=1).stderr
    assert digest(image) == before


def test_windows_is_warned_of_on_smaller_sectors(scratch):
    image, _ = disk_for_sectors(scratch, "gpt", 4096, "ntfs", sector=4096)
    assert "Windows may offer to format it" in search(image, "--sector-size", 512).stderr
    assert_sound_table(image)


@pytest.mark.parametrize("name", [
    "win-mbr-2vol-small", "win-gpt-tiny", "win-2m-cluster", "win2003-dynamic-simple",
    "ext4-alltypes-mbr", "ext4-alltypes-sector1",
    *(pytest.param(name, marks=pytest.mark.campaign) for name in
      ("win-gpt-vss", "win-mbr-2vol-vss", "win2003-cyrillic-83", "win-compressed-volume"))])
def test_disks_that_others_made(scratch, name):
    disk = corpus_image(name, scratch)
    listed = [(volume["offset"], volume["size"]) for volume in
              madrescue("scan", disk, "--json").json["disks"][0]["volumes"] if volume["type"]]
    write_at(disk, 0, bytes(512))
    if read_at(disk, 512, 8) == b"EFI PART":
        clean(disk)
    mend(disk)
    # Two of these volumes leave a little of their partitions unused.
    for (offset, size), (old_offset, old_size) in zip(places_of(disk), listed, strict=True):
        assert offset == old_offset and 0 <= old_size - size < 40 * KIB


def test_logical_partitions_made_by_windows_come_back(scratch):
    disk = corpus_image("win-mbr-logical-nofs", scratch)
    logical = places_of(disk)[3:]
    write_at(disk, 0, bytes(512))
    mend(disk)
    assert places_of(disk) == logical
