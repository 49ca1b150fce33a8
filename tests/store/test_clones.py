# SPDX-License-Identifier: GPL-3.0-or-later
"""Machines cloned from one image, and disks that go from one machine to another."""

import os
import re
from dataclasses import dataclass, replace

import pytest

from support.images import copy_image, format_volume
from support.mounts import loop_device
from support.program import BUILD, tool
from support.stores import locations, make_sample, prune

_PRETEND = """set -e
    mount -t tmpfs none /sys
    mkdir -p /sys/dev/block/$1/device /sys/class/dmi/id /sys/block
    echo "$2" > /sys/dev/block/$1/device/serial
    echo "Standard PC" > /sys/class/dmi/id/product_name
    [ -z "$3" ] || echo "$3" > /sys/class/dmi/id/product_uuid
    echo "$4" > /proc/sys/kernel/hostname
    shift 4
    exec "$@" """


@dataclass
class Machine:
    name: str
    uuid: str
    serial: str = "QM00001"

    def run(self, image, *words, expect=0):
        """Runs madrescue in name spaces that look like this machine. DISK stands for the image."""
        with loop_device(image) as device:
            number = os.stat(device).st_rdev
            return tool("unshare", "--mount", "--uts", "sh", "-c", _PRETEND, "sh",
                        f"{os.major(number)}:{os.minor(number)}", self.serial, self.uuid, self.name,
                        BUILD / "madrescue",
                        *(device if word == "DISK" else word for word in words), expect=expect)

    def snapshot(self, image, store):
        return self.run(image, "snapshot", "DISK", "-o", store, "--json").json["location"]

    def chosen(self, image, store):
        return re.search(r"Snapshot: (\S+)", self.run(image, "verify", store, "DISK").stdout)[1]


def uuid(number):
    return f"11111111-2222-3333-4444-{number:012}"


PLACEHOLDER = "03000200-0400-0500-0006-000700080009"
BENCH = Machine("bench", uuid(9))
CLONES = {"by uuid": (Machine("vm", uuid(1)), Machine("vm", uuid(2))),
          "by name": (Machine("one", ""), Machine("two", "")),
          "one has no uuid": (Machine("one", ""), Machine("two", uuid(2))),
          "placeholder uuid": (Machine("one", PLACEHOLDER), Machine("two", PLACEHOLDER))}


@pytest.fixture(scope="module")
def sample(module_scratch):
    return make_sample(module_scratch)


def used_copy(image, path):
    """With a file of its own, which is short enough to become a sample."""
    copy_image(image, path)
    path.with_suffix(".work").write_bytes(os.urandom(500))
    tool("debugfs", "-w", "-R", f"write {path.with_suffix('.work')} work-of-{path.name}", path)
    return path


@pytest.mark.parametrize("kind", CLONES)
def test_each_clone_keeps_and_gets_its_own(sample, scratch, kind):
    (one, two), store = CLONES[kind], scratch / "store"
    first, second = (used_copy(sample.image, scratch / name) for name in ("first", "second"))
    _, of_one = (one.snapshot(first, store) for _ in range(2))
    of_two = two.snapshot(second, store)
    prune(store, "--keep-last", 1)
    assert set(locations(store)) == {of_one, of_two}
    assert two.chosen(second, store) == of_two
    listed = one.run(first, "scan", "DISK", "--store", store).stdout
    assert listed.index(of_one) < listed.index(of_two)
    format_volume(first, "ext4")
    one.run(first, "restore", store, "DISK", "--to", scratch / "out")
    assert (scratch / "out/work-of-first").read_bytes() == (scratch / "first.work").read_bytes()


def test_on_another_machine_a_clone_is_never_guessed(sample, scratch):
    (one, two), store = CLONES["by uuid"], scratch / "store"
    first, second = (used_copy(sample.image, scratch / name) for name in ("first", "second"))
    of_one = one.snapshot(first, store)
    assert "another machine" in BENCH.run(first, "verify", store, "DISK").stderr
    assert "another machine" not in one.run(first, "verify", store, "DISK").stderr
    of_two = two.snapshot(second, store)
    # The second of these is the clone itself, with the wrong disk in it.
    for machine in (BENCH, replace(BENCH, uuid=""), two):
        refusal = machine.run(first, "verify", store, "DISK", expect=1).stderr
        assert all(words in refusal for words in ("cloned machines", of_one, of_two, one.uuid))
        assert "--partition" not in refusal
    assert BENCH.chosen(first, of_one) == of_one


def test_one_machine_is_one_whatever_its_name_or_rights(sample, scratch):
    machine, store = Machine("vm", uuid(1)), scratch / "store"
    for seen_as in (machine, replace(machine, uuid=""), replace(machine, name="madrescue")):
        newest = seen_as.snapshot(sample.image, store)
        assert machine.chosen(sample.image, store) == newest


def test_a_disk_with_a_serial_of_its_own_is_followed(sample, scratch):
    old, new, bench = (Machine(f"pc{n}", uuid(n), "WD-WCC4N7031952") for n in range(3))
    old.snapshot(sample.image, scratch / "store")
    image = used_copy(sample.image, scratch / "disk")
    newest = new.snapshot(image, scratch / "store")
    for machine in (old, new, bench):
        assert machine.chosen(image, scratch / "store") == newest


def test_clones_with_one_name_and_no_uuid_are_told_apart_by_their_files(sample, scratch):
    machine, store = Machine("vm", ""), scratch / "store"
    first, second = (used_copy(sample.image, scratch / name) for name in ("first", "second"))
    for image, year in [(first, 2020), (second, 2021)]:
        tool("debugfs", "-w", "-R", f"sif work-of-{image.name} ctime {year}0101000000", image)
    saved = [machine.snapshot(image, store) for image in (first, second, first)]
    assert saved[1] in machine.run(second, "verify", store, "DISK", expect=(0, 3)).stderr
    assert "clone" not in machine.run(first, "verify", store, "DISK").stderr
    # What a volume gains and loses later does not make it another's.
    tool("debugfs", "-w", "-f", "-", second, stdin="mkdir later\nrm work-of-second\n")
    saved.append(machine.snapshot(second, store))
    tool("debugfs", "-w", "-R", "mkdir last", first)
    saved.append(machine.snapshot(first, store))
    said = machine.run(first, "prune", store, "--keep-last", 1)
    assert "same name" in said.stderr and "clone's newest" in said.stdout
    assert set(locations(store)) == set(saved[3:])
