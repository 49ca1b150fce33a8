# SPDX-License-Identifier: GPL-3.0-or-later
"""Sectors that cannot be read, found by trying or listed in a GNU ddrescue map."""

import os
from collections import Counter

import pytest

from support import (KIB, MIB, assert_same_tree, copy_image, copy_range, digest, fill_tree,
                     format_volume, loop_device, madrescue, make_disk, make_volume, manifest, tool)
from support.faults import watched
from support.pipes import endless_file, signalled_while_waiting

SIZE = 32 * MIB
BLOCK = 4096


class Volume:
    def __init__(self, directory):
        tree = directory / "tree"
        paths = fill_tree(tree, files=600, directories=4, min_size=BLOCK, max_size=3 * BLOCK)
        (tree / "large").write_bytes(b"large file " * (5 * MIB // 11))
        self.files = manifest(tree)
        # mke2fs packs the files closely. The kernel would spread them by processor.
        self.image = make_volume(directory.resolve() / "volume.img", "ext4", SIZE,
                                 options=["-d", tree])
        self.snapshot = directory / "volume.mad"
        madrescue("snapshot", self.image, "-o", self.snapshot)
        paths.append("large")
        lines = tool("debugfs", "-f", "-", self.image,
                     stdin="".join(f'blocks "{path}"\n' for path in paths)).stdout.splitlines()
        self.blocks = {path: [int(number) * BLOCK for number in line.split()]
                       for path, line in zip(paths, lines[1::2], strict=True)}

    def hit_by(self, ranges):
        return {path for path, blocks in self.blocks.items()
                if any(start < block + BLOCK and block < end
                       for block in blocks for start, end in ranges)}

    def some_sectors(self):
        paths = list(self.blocks)
        starts = [self.blocks[paths[30]][0], self.blocks[paths[400]][0], self.blocks["large"][600]]
        return sorted((start + 512, start + 1024) for start in starts)


@pytest.fixture(scope="module")
def volume(module_scratch):
    return Volume(module_scratch)


def problems_of(result):
    return {problem["path"] for problem in result.json["problems"]}


def attempts(events):
    return Counter(event.offset // BLOCK for event in events if event.kind == "unreadable")


def test_a_bad_sector_costs_only_its_file(volume, scratch):
    bad = volume.some_sectors()
    result, events = watched("restore", volume.snapshot, volume.image, "--to", scratch / "out",
                             "--json", disk=volume.image, bad=bad, expect=3)
    assert problems_of(result) == volume.hit_by(bad) and len(volume.hit_by(bad)) == 3
    assert all("read" in problem["reason"] for problem in result.json["problems"])
    assert_same_tree(manifest(scratch / "out"), {path: entry for path, entry in volume.files.items()
                                                 if path not in volume.hit_by(bad)})
    # Once in the large read, and once to find the page.
    assert len(attempts(events)) == 3 and max(attempts(events).values()) <= 2


def test_a_bad_sector_on_a_block_device(volume):
    bad = volume.some_sectors()
    with loop_device(volume.image, read_only=True) as device:
        result, _ = watched("verify", volume.snapshot, device, "--json", disk=device, bad=bad,
                            expect=3)
    assert problems_of(result) == volume.hit_by(bad)


def test_scattered_bad_sectors_are_not_taken_for_one_area(volume):
    firsts = sorted(blocks[0] for blocks in volume.blocks.values())
    bad = [(start, start + 512) for start in firsts[100:220:2]]
    result, _ = watched("verify", volume.snapshot, volume.image, "--json", disk=volume.image,
                        bad=bad, expect=3)
    assert problems_of(result) == volume.hit_by(bad)


def test_a_large_bad_area_is_not_read_through(volume):
    small = sorted(block for path, blocks in volume.blocks.items() if path != "large"
                   for block in blocks)
    start = max(small, key=lambda first: sum(first <= b < first + 2 * MIB for b in small[::8]))
    bad = [(start, start + 2 * MIB)]
    result, events = watched("verify", volume.snapshot, volume.image, "--json", disk=volume.image,
                             bad=bad, expect=3)
    assert problems_of(result) == volume.hit_by(bad) and len(volume.hit_by(bad)) > 200
    assert 0 < attempts(events).total() < 40


def test_salvage_does_not_read_through_a_large_bad_area(volume, scratch):
    result, events = watched("salvage", volume.image, "--sweep", "-o", scratch / "found.mad",
                             disk=volume.image, bad=[(20 * MIB, 28 * MIB)], expect=1)
    assert "8.0 MiB" in result.stderr
    assert 0 < attempts(events).total() < 8 * MIB // BLOCK // 10


def test_a_volume_is_still_named_when_its_end_cannot_be_read(volume):
    result, events = watched("scan", volume.image, "--json", disk=volume.image,
                             bad=[(SIZE - MIB, SIZE)])
    assert result.json["disks"][0]["volumes"][0]["type"] == "ext4"
    assert 0 < attempts(events).total() < 10


def test_a_block_whose_old_bytes_cannot_be_read_is_not_written(volume, scratch):
    image = copy_image(volume.image, scratch.resolve() / "copy.img")
    format_volume(image, "ext4")
    before = digest(image)
    command = ["restore", volume.snapshot, image, "--in-place", "--yes", "--journal", scratch / "j"]
    first_write = watched(*command, disk=image)[1][0]
    madrescue("undo", scratch / "j", image, "--yes")
    result, events = watched(*command, disk=image, expect=1,
                             bad=[(first_write.offset, first_write.offset + 512)])
    assert "cannot read" in result.stderr and "--mapfile" in result.stderr
    assert digest(image) == before


def map_text(bad, states="-/*?"):
    lines = ["# Mapfile. Created by GNU ddrescue version 1.27",
             "# current_pos  current_status  current_pass", "0x00120000     +               1",
             "#      pos        size  status"]
    position = 0
    for number, (start, end) in enumerate(bad):
        lines += [f"0x{position:08X}  0x{start - position:08X}  +",
                  f"0x{start:08X}  0x{end - start:08X}  {states[number % len(states)]}"]
        position = end
    return "\n".join([*lines, f"0x{position:08X}  0x{SIZE - position:08X}  +", ""])


@pytest.mark.parametrize("respell", [
    lambda text: text,
    lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n").replace("  ", "\t"),
    lambda text: " ".join(str(int(word, 16)) if word.startswith("0x") else word
                          for word in text.replace("\n", " \n ").split(" ")).rstrip(),
], ids=["as written", "from Notepad", "decimal"])
def test_a_map_names_the_files_that_it_affects(volume, scratch, respell):
    bad = volume.some_sectors()
    (scratch / "map").write_text(respell(map_text(bad)), newline="")
    result, events = watched("verify", volume.snapshot, volume.image, "--json", "--mapfile",
                             scratch / "map", disk=volume.image, bad=bad, expect=3)
    assert problems_of(result) == volume.hit_by(bad)
    assert not events


def test_what_a_map_does_not_reach_is_not_rescued(volume, scratch):
    end = volume.blocks["large"][300]
    (scratch / "map").write_text(f"0 ? 1\n0 {end} +\n")
    result = madrescue("verify", volume.snapshot, volume.image, "--json", "--mapfile",
                       scratch / "map", expect=3)
    assert problems_of(result) == volume.hit_by([(end, SIZE)])


@pytest.mark.parametrize("text, words", [
    ("", "lists no blocks"),
    ("0 + 1\n0 512 x\n", "line 2"),
    (f"0 + 1\n0 {KIB} +\n512 512 -\n", "line 3: the block overlaps"),
    ("0 + 1\n0 -512 +\n", "line 2"),
    ("0 + 1\n1 0xffffffffffffffff +\n", "too large"),
    ("12345\n67890\n", "line 1"),
])
def test_a_map_that_is_none_is_refused(volume, scratch, text, words):
    (scratch / "map").write_text(text)
    assert words in madrescue("verify", volume.snapshot, volume.image, "--mapfile", scratch / "map",
                              expect=1).stderr


def verify_with(volume, mapfile, image=None, **options):
    return madrescue("verify", volume.snapshot, image or volume.image, "--json", "--mapfile",
                     mapfile, **options)


@pytest.mark.parametrize("filler, words", [(b"\0", "not text"), (b"\n", "without a block"),
                                           (b"# ", "without a block")])
def test_a_file_that_is_no_map_is_refused_before_its_end(volume, scratch, filler, words):
    with endless_file(scratch / "map", filler) as path:
        assert words in verify_with(volume, path, expect=1).stderr


def test_a_map_may_come_through_a_pipe_and_a_signal_ends_the_wait_for_one(volume, scratch):
    assert not problems_of(verify_with(volume, "/dev/stdin", stdin=map_text([]) + "\0" * 100))
    os.mkfifo(scratch / "map")
    result = signalled_while_waiting("verify", volume.snapshot, volume.image,
                                     "--mapfile", scratch / "map")
    assert result.returncode == 1 and "cancel" in result.stderr


@pytest.mark.parametrize("heading", ["0 + 1", "0 ? 1", "# Command line: ddrescue -S a b c\n0 + 1"])
def test_the_map_of_a_larger_disk_is_refused(volume, scratch, heading):
    (scratch / "map").write_text(f"{heading}\n0 {MIB} +\n{MIB} 512 -\n{MIB + 512} {SIZE} +\n")
    assert "is of a larger disk" in verify_with(volume, scratch / "map", expect=1).stderr


@pytest.mark.parametrize("text", [
    f"0 ? 1\n0 {SIZE} +\n{SIZE} {SIZE} ?\n",
    f"0 + 1\n0 {SIZE} +\n{SIZE} 4096 -\n",
    f"# Command line: ddrescue -dS a b c\n0 ? 1\n0 {2 * SIZE} +\n{2 * SIZE} {SIZE} ?\n",
], ids=["unfinished", "bad at the end", "sparse and unfinished"])
def test_an_image_may_be_shorter_than_its_map(volume, scratch, text):
    (scratch / "map").write_text(text)
    assert not problems_of(verify_with(volume, scratch / "map"))


def test_the_map_of_a_smaller_disk_is_refused_but_a_copy_may_be_longer(volume, scratch):
    disk = make_disk(scratch / "disk.img", SIZE + 4 * MIB, [(MIB, SIZE)])
    copy_range(volume.image, 0, disk, MIB, SIZE)
    (scratch / "map").write_text(f"0 + 1\n0 {SIZE} +\n")
    assert "is of a smaller disk" in verify_with(volume, scratch / "map", disk, expect=1).stderr
    for text in (f"0 ? 1\n0 {SIZE} +\n", f"0 + 1\n0 {SIZE + 2 * MIB} +\n"):
        (scratch / "map").write_text(text)
        assert not problems_of(verify_with(volume, scratch / "map", disk))
