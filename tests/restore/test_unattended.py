# SPDX-License-Identifier: GPL-3.0-or-later
"""Unattended runs, on image files. boot/test_lab.py has them in the rescue image."""

import json
import os
import re
import shutil
import signal
import tempfile

import pytest

from support import (MIB, assert_clean, assert_same_tree, blank_image, copy_image, digest,
                     fill_tree, format_volume, madrescue, make_disk, manifest, mounted, write_at)
from support.faults import watched
from support.filling import filling

SIZE = 24 * MIB
PARTITIONS = {"ntfs": MIB, "ext4": MIB + SIZE}


def fill(disk, kind, seed):
    with filling(disk, PARTITIONS[kind], SIZE) as root:
        fill_tree(root, seed, files=30, min_size=5000, max_size=70000)
        return manifest(root)


def tree(disk, kind):
    assert_clean(disk, PARTITIONS[kind])
    with mounted(disk, PARTITIONS[kind], SIZE, read_only=True) as root:
        return manifest(root)


def format_both(disk):
    for kind, offset in PARTITIONS.items():
        format_volume(disk, kind, offset, SIZE)


class Lab:
    """A disk with two volumes, and a store with their snapshots."""

    def __init__(self, directory):
        self.disk = make_disk(directory / "disk.img", 2 * SIZE + 2 * MIB,
                              [(offset, SIZE) for offset in PARTITIONS.values()])
        self.store = directory / "store"
        self.store.mkdir()
        format_both(self.disk)
        self.files = {kind: fill(self.disk, kind, 1) for kind in PARTITIONS}
        self.run("snapshot")

    def run(self, action, *parameters, disk=None, expect=0):
        return madrescue("auto", "--json", "--device", disk or self.disk,
                         f"madrescue.auto={action}", f"madrescue.store={self.store}", *parameters,
                         expect=expect).json

    def refuses(self, pattern, *parameters, disk=None):
        before = digest(disk or self.disk)
        report = self.run("restore", *parameters, disk=disk, expect=1)
        assert re.search(pattern, report["errors"][0]["error"]), report
        assert digest(disk or self.disk) == before
        return report


@pytest.fixture
def lab(scratch):
    return Lab(scratch)


def test_every_volume_comes_back_from_its_newest_snapshot_and_the_store_hears_of_it(lab):
    lab.files["ntfs"] = fill(lab.disk, "ntfs", 2)
    lab.run("snapshot")
    format_both(lab.disk)

    report = lab.run("restore", "madrescue.confirm=yes")

    assert sorted(volume["counts"]["intact"] for volume in report["volumes"]) == [30, 60]
    for kind, files in lab.files.items():
        assert_same_tree(tree(lab.disk, kind), files)
    sent, = lab.store.glob("reports/*-restore-*.json")
    assert json.loads(sent.read_text()) == report
    assert sent.with_suffix(".txt").read_text().endswith("madrescue: exit 0\n")
    restored = digest(lab.disk)
    lab.run("restore", "madrescue.confirm=yes")
    assert digest(lab.disk) == restored


@pytest.mark.parametrize("newest", ["yes", "no"])
def test_work_since_the_snapshot_comes_back_on_request(lab, newest):
    later = fill(lab.disk, "ntfs", 2)
    format_both(lab.disk)
    lab.run("restore", "madrescue.confirm=yes", f"madrescue.newest={newest}")
    assert_same_tree(tree(lab.disk, "ntfs"), later if newest == "yes" else lab.files["ntfs"])


def test_without_confirmation_a_restore_only_verifies(lab):
    format_both(lab.disk)
    for parameters in ([], ["madrescue.confirm=yes madrescue.confirm=no"]):
        report = lab.refuses("madrescue.confirm=yes", *parameters)
        assert [volume["counts"]["intact"] for volume in report["volumes"]] == [30, 30]
    assert len(list(lab.store.glob("reports/*-restore-*.json"))) == 2


def test_one_partition_can_be_chosen(lab):
    format_both(lab.disk)
    lab.run("restore", "madrescue.confirm=yes", "madrescue.partition=2", "madrescue.check=quick")
    assert_same_tree(tree(lab.disk, "ext4"), lab.files["ext4"])
    assert not tree(lab.disk, "ntfs")


def test_the_snapshot_of_a_clone_is_not_used(lab, scratch):
    clone = copy_image(lab.disk, scratch / "clone.img")
    format_both(clone)
    lab.refuses("no snapshot that was taken of this machine", "madrescue.confirm=yes", disk=clone)


def test_two_file_systems_that_both_fit_one_place_are_refused(lab):
    format_volume(lab.disk, "ext4", PARTITIONS["ext4"], SIZE)
    with mounted(lab.disk, PARTITIONS["ext4"], SIZE) as root:
        (root / "new").write_bytes(os.urandom(8192))
    lab.run("snapshot")
    format_both(lab.disk)
    lab.refuses("ambiguous", "madrescue.confirm=yes")


def test_a_snapshot_taken_after_the_accident_does_not_hide_the_one_before(lab):
    format_both(lab.disk)
    lab.run("snapshot")
    lab.run("restore", "madrescue.confirm=yes")
    for kind, files in lab.files.items():
        assert_same_tree(tree(lab.disk, kind), files)


def test_an_erased_disk_is_reported_and_left_alone(lab):
    write_at(lab.disk, MIB, bytes(2 * SIZE))
    format_both(lab.disk)
    lab.refuses("none of its samples", "madrescue.confirm=yes")
    report = lab.run("verify", expect=3)
    assert [volume["counts"]["lost"] for volume in report["volumes"]] == [30, 30]


def test_a_journal_in_memory_or_on_an_absent_volume_is_refused(lab):
    format_both(lab.disk)
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        for place in (f"{memory}/journals", "LABEL=absent"):
            lab.refuses("nowhere durable", "madrescue.confirm=yes", f"madrescue.journal={place}")


def test_a_run_that_was_cut_off_is_resumed(lab):
    format_both(lab.disk)
    arguments = ["auto", "--device", lab.disk, "madrescue.auto=restore", "madrescue.confirm=yes",
                 f"madrescue.store={lab.store}"]
    formatted = digest(lab.disk)
    watched(*arguments, disk=lab.disk, step=2, action="kill", expect=-signal.SIGKILL)
    assert digest(lab.disk) != formatted
    assert "resuming" in madrescue(*arguments).stderr
    for kind, files in lab.files.items():
        assert_same_tree(tree(lab.disk, kind), files)


@pytest.mark.parametrize("since", ["formatted again", "journal damaged"])
def test_a_journal_that_can_no_longer_be_used_is_passed_over_and_kept(lab, since):
    format_both(lab.disk)
    arguments = ["auto", "--device", lab.disk, "madrescue.auto=restore", "madrescue.confirm=yes",
                 f"madrescue.store={lab.store}"]
    watched(*arguments, disk=lab.disk, step=0, action="kill", expect=-signal.SIGKILL)
    journal, = lab.store.rglob("*.journal")
    if since == "formatted again":
        for kind, offset in PARTITIONS.items():
            format_volume(lab.disk, kind, offset, SIZE, label="Again")
    else:
        write_at(journal, journal.stat().st_size - 20, b"a flaw in the stick")
    before = digest(journal)

    said = madrescue(*arguments).stderr
    assert "Passing over" in said and "resuming" not in said
    assert digest(journal) == before
    for kind, files in lab.files.items():
        assert_same_tree(tree(lab.disk, kind), files)


def test_a_share_that_is_written_wrongly_is_refused(lab):
    for url in ("nfs://", "nfs://127.0.0.1", "nfs://127.0.0.1:/a", "nfs://me:secret@127.0.0.1/a"):
        report = lab.refuses("a share is written", "madrescue.confirm=yes",
                             f"madrescue.journal={url}")
        assert "secret" not in json.dumps(report)


def test_a_volume_that_fails_does_not_stop_the_next(lab):
    format_both(lab.disk)
    format_volume(lab.disk, "exfat", PARTITIONS["ntfs"], SIZE)
    report = lab.run("restore", "madrescue.confirm=yes", expect=1)
    assert len(report["errors"]) == len(report["volumes"]) == 1
    assert "exFAT" in report["errors"][0]["error"]
    assert_same_tree(tree(lab.disk, "ext4"), lab.files["ext4"])


def test_a_store_that_is_gone_is_not_taken_for_an_empty_one(lab):
    shutil.rmtree(lab.store)
    lab.refuses("store cannot be read", "madrescue.confirm=yes")


@pytest.mark.parametrize("parameters, complaint", [
    ("quiet", "must be snapshot, verify or restore"),
    ("madrescue.auto=restor", "must be one of snapshot, verify, restore"),
    ("madrescue.auto", "needs a value"),
    ("madrescue.auto=restore madrescue.confirm=1", "must be one of no, yes"),
    ("madrescue.auto=restore madrescue.partiton=2", "no parameter madrescue.partiton"),
    ("madrescue.auto=restore madrescue.partition=-1", "from 1 to 255"),
    ("madrescue.auto=verify madrescue.after=halt", "must be one of menu, poweroff, reboot"),
    ("madrescue.auto=verify madrescue.store=backups", "LABEL=name, a URL or"),
    ("madrescue.auto=restore madrescue.journal=smb://user:secret@host/", "nfs://server/path"),
    ('madrescue.auto=verify madrescue.store="LABEL=My Stick', "unclosed quote"),
])
def test_a_slip_in_the_parameters_stops_the_run(scratch, parameters, complaint):
    result = madrescue("auto", "--device", blank_image(scratch / "disk.img", MIB), parameters,
                       expect=2)
    assert complaint in result.stderr
    assert "secret" not in result.stderr


def test_quotes_keep_spaces_in_a_value(scratch):
    result = madrescue("auto", "--device", blank_image(scratch / "disk.img", MIB),
                       'madrescue.auto=verify\t"madrescue.store=LABEL=My Stick"\n', expect=1)
    assert "no volume has the label My Stick" in result.stderr
