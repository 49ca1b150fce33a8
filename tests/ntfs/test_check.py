# SPDX-License-Identifier: GPL-3.0-or-later
"""`check` on NTFS: no alarm on what others made, and each kind of fault found once planted."""

import os
import shutil

import pytest

from support import (BUILD, GIB, KIB, MIB, SANITIZED, copy_image, corpus_image, corpus_volumes,
                     digest, fill_tree, madrescue, make_volume, mounted, ntfs, run_built, tool,
                     write_at)


def write_fragmented(path, pieces):
    """Holes between the pieces give the file more runs than one record holds."""
    with open(path, "wb") as file:
        for number in range(pieces):
            file.seek(number * 8 * KIB)
            file.write(b"x" * 512)


@pytest.fixture(scope="module")
def sound(module_scratch):
    image = make_volume(module_scratch / "sound.img", "ntfs", 16 * MIB)
    with mounted(image) as root:
        for folder in ("wide", "other/inner/deep"):
            (root / folder).mkdir(parents=True)
        for number in range(60):
            (root / f"wide/file-{number:03}").write_bytes(b"%d" % number * 3000)
        (root / "other/neighbour").write_bytes(b"n" * 9000)
        write_fragmented(root / "wide/fragmented", 400)
    return image


class Patient(ntfs.Volume):
    def __init__(self, image):
        super().__init__(image)
        self.number = self.paths()
        self.file = self.number["wide/file-001"]
        self.folder = self.number["wide"]


def set_field(kind, at, size, value):
    """Plants a value in the file's record (kind None) or in one of its attributes."""
    def plant(volume):
        with volume.editing(volume.file) as record:
            record.put((record.find(kind) if kind else 0) + at, size, value)
    return plant


def point_data_at(target):
    def plant(volume):
        cluster = target(volume)
        with volume.editing(volume.file) as record:
            record.set_runs(record.find(ntfs.DATA), [(cluster, 1)])
    return plant


def edit_entry(at, size, amount):
    def plant(volume):
        with volume.editing_index(volume.folder) as block:
            block.add(block.entries()[1] + at, size, amount)
    return plant


def drop_entry(volume):
    with volume.editing_index(volume.folder) as block:
        start, end = block.entries()[1:3]
        block[start:] = block[end:] + bytes(end - start)
        block.add(0x1c, 4, start - end)


def swap_entries(volume):
    with volume.editing_index(volume.folder) as block:
        first, second, end = block.entries()[:3]
        block[first:end] = block[second:end] + block[first:second]


def loop_index(volume):
    record = volume.record(volume.folder)
    blocks = sum(count for _, count in record.runs(record.find(ntfs.INDEX_BLOCKS, "$I30")))
    for number in range(blocks):
        with volume.editing_index(volume.folder, number) as block:
            if block[0x24]:
                entry = block.entries()[0]
                block.put(entry + block.get(entry + 8, 2) - 8, 8, number)
                return
    with volume.editing(volume.folder) as record:
        first, second = record.entries(record.value(record.find(ntfs.INDEX_ROOT, "$I30")) + 16)[:2]
        record.put(second + record.get(second + 8, 2) - 8, 8, record.get(second - 8, 8))


def free_index_block(volume):
    with volume.editing(volume.folder) as record:
        record[record.value(record.find(ntfs.MAP, "$I30"))] &= 0xfe


def overwrite(place, data=b"\xa5" * 8):
    return lambda volume: write_at(volume.image, place(volume), data)


def close_a_cycle(volume):
    """Makes other/inner the child of its own child."""
    with volume.editing(volume.number["other/inner"]) as record:
        record.put(record.value(record.find(ntfs.NAME)), 6, volume.number["other/inner/deep"])


def extension_of(volume, base):
    return next(number for number in reversed(range(volume.record_count))
                if volume.record(number).get(0x20, 6) == base)


def disown_extension(volume):
    with volume.editing(extension_of(volume, volume.number["wide/fragmented"])) as record:
        record.put(0x20, 6, volume.file)


def unknown_security_id(volume):
    with volume.editing(volume.number["$Secure"]) as record:
        record.put(record.value(record.find(ntfs.STANDARD)) + 0x34, 4, 0x4242)


def retype_name(volume):
    with volume.editing(volume.file) as record:
        record[record.value(record.find(ntfs.NAME)) + 0x41] = 2


def first_cluster(number):
    return lambda volume: volume.locate(volume.runs(number), 0)


# What is planted, the kind that must be reported, and the levels beside "full" that see it.
TREE, HERE = "read-only", "path"
FAULTS = {
    "signature": (set_field(None, 0, 4, 0), "bad-record", []),
    "torn record": (overwrite(lambda v: v.record_offset(v.file) + 510, b"\xee\xee"),
                    "dangling-entry", [TREE, HERE]),
    "record size": (set_field(None, 0x18, 4, 1000), "bad-record", [TREE, HERE]),
    "record number": (set_field(None, 0x2c, 4, 7), "bad-record", [TREE, HERE]),
    "attribute length": (set_field(ntfs.DATA, 4, 4, 4000), "bad-record", [TREE, HERE]),
    "attribute type": (set_field(ntfs.DATA, 0, 4, 0x88), "bad-attribute", [TREE, HERE]),
    "8.3 name alone": (retype_name, "bad-attribute", [TREE, HERE]),
    "directory flag": (set_field(None, 0x16, 2, 3), "bad-attribute", [TREE, HERE]),
    "link count": (set_field(None, 0x12, 2, 2), "link-count", [TREE, HERE]),
    "sequence": (set_field(None, 0x10, 2, 9), "dangling-entry", [TREE, HERE]),
    "freed record": (set_field(None, 0x16, 2, 0), "dangling-entry", [TREE, HERE]),
    "valid length": (set_field(ntfs.DATA, 0x38, 8, 1 << 20), "bad-size", [TREE, HERE]),
    "allocated size": (set_field(ntfs.DATA, 0x28, 8, 1 << 20), "bad-size", [TREE, HERE]),
    "last cluster": (set_field(ntfs.DATA, 0x18, 8, 5), "bad-runs", [TREE, HERE]),
    "past the end": (point_data_at(lambda v: v.cluster_count), "bad-runs", [TREE, HERE]),
    "cross-link": (point_data_at(lambda v: v.runs(v.number["other/neighbour"])[0][0]),
                   "cross-linked", []),
    "data in free space": (point_data_at(lambda v: v.free_cluster()), "marked-free", [HERE]),
    "cluster freed": (lambda v: v.flip_bit(v.runs(ntfs.BITMAP), v.runs(v.file)[0][0]),
                      "marked-free", [HERE]),
    "cluster leaked": (lambda v: v.flip_bit(v.runs(ntfs.BITMAP), v.free_cluster()), "leaked", []),
    "record freed": (lambda v: v.flip_bit(v.runs(ntfs.MFT, ntfs.MAP), v.file),
                     "record-map", [HERE]),
    "record leaked": (lambda v: v.flip_bit(v.runs(ntfs.MFT, ntfs.MAP), 40), "record-map", []),
    "extension": (disown_extension, "attribute-list", [TREE, HERE]),
    "entry missing": (drop_entry, "unindexed", [TREE, HERE]),
    "entry order": (swap_entries, "index-order", [TREE, HERE]),
    "entry size": (edit_entry(0x40, 8, 1), "stale-size", [TREE, HERE]),
    "entry record": (edit_entry(0, 6, 1 << 20), "dangling-entry", [TREE, HERE]),
    "entry parent": (edit_entry(0x10, 6, 1), "bad-index", [TREE, HERE]),
    "entry length": (edit_entry(8, 2, 8000), "bad-index", [TREE, HERE]),
    "index loop": (loop_index, "bad-index", [TREE, HERE]),
    "index map": (free_index_block, "index-map", [HERE]),
    "cycle": (close_a_cycle, "unreachable", [TREE]),
    "security id": (unknown_security_id, "security", [TREE]),
    "mirror": (overwrite(lambda v: first_cluster(ntfs.MIRROR)(v) + 8), "mirror", [TREE]),
    "capitals": (overwrite(first_cluster(ntfs.UPCASE)), "system-file", [TREE, HERE]),
    "mirror pointer": (overwrite(lambda v: 0x38, b"\x07\0"), "boot-sector", [TREE]),
}
# Before a commit, a write to an index whose directory and files did not change has no excuse.
STRAY_WRITES = {"entry missing", "entry order", "entry size", "entry record", "entry parent",
                "entry length"}


def kinds(image, *options):
    result = madrescue("check", image, "--json", *options, expect=(0, 3))
    report = result.json
    assert report["consistent"] == (result.returncode == 0) == (not report["faults"])
    return {fault["kind"] for fault in report["faults"]}


def check_changes(before, after):
    """The kinds of fault, the records checked and the bytes read by the check before a commit."""
    *faults, totals = run_built("tests/tools/check_changes", before, after,
                                expect=(0, 3)).stdout.splitlines()
    return {line.split(":")[0] for line in faults}, *map(int, totals.split())


@pytest.mark.parametrize("name", FAULTS)
def test_planted_fault_is_found(sound, scratch, name):
    plant, kind, levels = FAULTS[name]
    volume = Patient(copy_image(sound, scratch / "faulty.img"))
    plant(volume)

    assert kind in kinds(volume.image)
    assert (kind in kinds(volume.image, "--level", "read-only")) == (TREE in levels)
    assert (kind in kinds(volume.image, "--path", "wide")) == (HERE in levels)
    if name in STRAY_WRITES:
        assert "overwritten" in check_changes(sound, volume.image)[0]
        with volume.editing(volume.folder) as record:
            record.add(record.value(record.find(ntfs.STANDARD)) + 8, 8, 1)
    assert kind in check_changes(sound, volume.image)[0]


def test_one_directory_ignores_the_faults_of_another(sound, scratch):
    volume = Patient(copy_image(sound, scratch / "faulty.img"))
    drop_entry(volume)
    for path in ("/", "other", "C:\\OTHER\\Inner\\", "./other//inner/deep"):
        assert not kinds(volume.image, "--path", path)
    for path in ("absent", "other/neighbour"):
        assert "has no directory" in madrescue("check", volume.image, "--path", path,
                                               expect=1).stderr


def test_fault_is_told_with_its_path_and_nothing_is_written(sound, scratch):
    volume = Patient(copy_image(sound, scratch / "faulty.img"))
    set_field(None, 0x12, 2, 2)(volume)
    before = digest(volume.image)
    assert (f"link-count: record {volume.file} (/wide/file-001): its link count is 2"
            in madrescue("check", volume.image, expect=3).stdout)
    assert digest(volume.image) == before


def test_volume_that_cannot_be_opened_is_inconsistent(sound, scratch):
    volume = Patient(copy_image(sound, scratch / "faulty.img"))
    write_at(volume.image, 0x30, b"\xff" * 16)
    assert kinds(volume.image) == {"cannot-open"}


def test_other_file_systems_and_mounted_volumes_are_refused(sound, scratch):
    assert "FAT" in madrescue("check", make_volume(scratch / "fat.img", "fat"), expect=1).stderr
    assert "--level takes" in madrescue("check", sound, "--level", "quick", expect=2).stderr
    image = make_volume(scratch / "ext.img", "ext4")
    assert not kinds(image)
    with mounted(image):
        assert "is mounted at" in madrescue("check", image, expect=1).stderr


def test_write_to_a_live_file_stops_a_commit(sound, scratch):
    volume = Patient(copy_image(sound, scratch / "staged.img"))
    write_at(volume.image, volume.free_cluster() * volume.cluster, b"moved here")
    assert not check_changes(sound, volume.image)[0]
    write_at(volume.image, first_cluster(volume.file)(volume), b"moved here")
    assert check_changes(sound, volume.image)[0] == {"overwritten"}


def test_check_before_a_commit_follows_the_changes(scratch):
    before = make_volume(scratch / "before.img", "ntfs", 32 * MIB)
    with mounted(before) as root:
        (root / "crowd").mkdir()
        for number in range(4000):
            os.mknod(root / f"crowd/{number:04}-{'long' * 10}")
    after = copy_image(before, scratch / "after.img")
    with mounted(after) as root:
        (root / "crowd/2000-new").write_bytes(b"new" * 5000)
    faults, records, bytes_read = check_changes(before, after)
    # The MFT has 4 MB and the directory's index 1.4 MB.
    assert not faults and records < 60 and bytes_read < MIB


def age(root, seed):
    """Adds files of every kind, then removes, moves and resizes some."""
    paths = fill_tree(root, seed, 150, 6, max_size=64 * KIB, links=True)
    write_fragmented(root / f"fragmented-{seed}", 300)
    for number in range(40):
        os.link(root / paths[0], root / f"link-{seed}-{number}-{'x' * 50}")
    os.setxattr(root / paths[1], "user.stream", b"s" * 3000)
    os.setxattr(root / paths[2], "system.ntfs_dos_name", b"SHORT~%d.TXT" % seed)
    os.setxattr(root / paths[3], "system.ntfs_object_id", bytes([seed]) * 16)
    (root / f"packed-{seed}").mkdir()
    os.setxattr(root / f"packed-{seed}", "system.ntfs_attrib", (0x810).to_bytes(4, "little"))
    (root / f"packed-{seed}/text").write_bytes(b"compress me " * 20000)
    for name in ("Case", "case", "CASE"):
        (root / f"packed-{seed}" / name).write_text(name)
    for path in paths[10::3]:
        (root / path).unlink()
    for path in paths[11:90:3]:
        os.truncate(root / path, 100)
        (root / path).rename(root / f"packed-{seed}" / os.path.basename(path))


@pytest.mark.parametrize("geometry", [{"cluster": 512}, {}, {"cluster": 64 * KIB},
                                      {"sector": 4096}], ids=str)
def test_no_alarm_on_what_mkntfs_and_ntfs_3g_make(scratch, geometry):
    image = make_volume(scratch / "volume.img", "ntfs", 64 * MIB, **geometry)
    assert not kinds(image)
    for seed in (1, 2):
        before = copy_image(image, scratch / "before.img")
        with mounted(image, options=["compression", "permissions"]) as root:
            age(root, seed)
            shutil.rmtree(root / f"packed-{seed - 1}", ignore_errors=True)
        assert madrescue("check", image, "--json").json["records_checked"] > 100
        assert not check_changes(before, image)[0]


@pytest.mark.parametrize("name, offset", corpus_volumes("ntfs"))
def test_no_alarm_on_volumes_that_windows_made(scratch, name, offset):
    image = corpus_image(name, scratch)
    assert madrescue("check", image, "--offset", offset, "--json").json["records_checked"] > 20


@pytest.mark.campaign
@pytest.mark.skipif(SANITIZED, reason="a sanitizer's memory is not ours")
def test_memory_does_not_follow_the_size_of_the_volume(scratch):
    image = make_volume(scratch / "huge.img", "ntfs", 8192 * GIB)
    with mounted(image) as root:
        fill_tree(root)
    peak_kib = tool("time", "-f", "%M", BUILD / "madrescue", "check", image).stderr.split()[-1]
    assert int(peak_kib) < 32 * 1024
