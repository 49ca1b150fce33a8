# SPDX-License-Identifier: GPL-3.0-or-later
"""One corrupt field or pointer in an NTFS volume: every file must come back from the snapshot.

The cases are after Yu et al. (fields) and Bairavasundaram et al., DSN 2008 (pointers). Each records
the way that it was recovered, as the property "route" of a JUnit report.
"""

import os
import random
import re

import pytest

from support import (KIB, MIB, assert_clean, assert_same_tree, copy_image, digest, fill_tree,
                     madrescue, make_volume, manifest, mounted, ntfs, run_built, write_at)

QUICK_FIELDS, QUICK_POINTERS = 8, 10


@pytest.fixture(scope="module")
def protected(module_scratch):
    image = make_volume(module_scratch / "sound.img", "ntfs", 16 * MIB)
    with mounted(image, options=["permissions"]) as root:
        (root / "folder").mkdir()
        (root / "folder/small").write_bytes(b"resident " * 30)
        (root / "folder/large").write_bytes(random.Random(1).randbytes(10 * KIB))
        # So many descriptors push the indexes of $Secure out of its record.
        for number, path in enumerate(fill_tree(root / "folder", 1, 40, 0, max_size=8 * KIB)):
            os.chmod(root / "folder" / path, 0o600 + number)
        tree = manifest(root)
    madrescue("snapshot", image, "-o", module_scratch / "sound.mad")
    return image, module_scratch / "sound.mad", tree


def recover(protected, scratch, plant):
    """Plants the fault, and returns the gentlest way that gave every file back on the volume."""
    sound, snapshot, tree = protected
    image = copy_image(sound, scratch / "faulty.img")
    plant(ntfs.Volume(image))
    faulty = digest(image)
    assert faulty != digest(sound)

    madrescue("restore", snapshot, image, "--to", scratch / "out", timeout=60)
    assert_same_tree(manifest(scratch / "out"), tree)

    in_place = ["restore", snapshot, image, "--in-place", "--yes", "--journal", scratch]
    for route in ([], ["--rebuild"], ["--rebuild", "--discard-current"]):
        result = madrescue(*in_place, *route, expect=(0, 1), timeout=60)
        if result.returncode == 0:
            break
        assert digest(image) == faulty
        assert ("--discard-current" if route else "--rebuild") in result.stderr
    assert result.returncode == 0, result.stderr
    assert_clean(image)
    madrescue("check", image)
    with mounted(image, read_only=True) as root:
        found = manifest(root)
    # What the fault made of a file is kept too, and then the true one is "name (restored)".
    for path in sorted(path for path in found if " (restored)" in path):
        found[re.sub(r" \(restored\)", "", path)] = found.pop(path)
    assert_same_tree({path: found.get(path) for path in tree}, tree)
    return " ".join(["--in-place", *route])


def sampled(cases, quick_count):
    quick = random.Random(2008).sample(cases, quick_count)
    return [pytest.param(*case, marks=[] if case in quick else [pytest.mark.campaign])
            for case in cases]


# Offset, size, and what is added.
FIELDS = {
    "residency": (0x08, 1, 1), "length": (0x04, 4, 0x218), "content size": (0x10, 4, 0x35),
    "content offset": (0x14, 2, 0x10), "first VCN": (0x10, 8, 1), "last VCN": (0x18, 8, 7),
    "compression unit": (0x22, 1, 13),
    "signature": (0x00, 4, 0x5a5a), "fix-up": (0x30, 2, 0x5a), "LSN": (0x08, 8, 0x5a5a5a5a),
    "sequence": (0x10, 2, 0x5a), "link count": (0x12, 2, -1), "first attribute": (0x14, 2, 0x18),
    "flags": (0x16, 2, -1), "size": (0x18, 4, -0x50),
}
RESIDENT = ["residency", "length", "content size", "content offset"]
NON_RESIDENT = ["residency", "length", "first VCN", "last VCN", "compression unit"]
ATTRIBUTES = {"$STANDARD_INFORMATION": ("large", ntfs.STANDARD, RESIDENT),
              "$FILE_NAME": ("large", ntfs.NAME, RESIDENT),
              "resident $DATA": ("small", ntfs.DATA, RESIDENT),
              "$DATA": ("large", ntfs.DATA, NON_RESIDENT)}
RECORDS = {"$MFT": ntfs.MFT, "$Volume": ntfs.VOLUME, "$AttrDef": ntfs.ATTRDEF, "root": ntfs.ROOT,
           "$Bitmap": ntfs.BITMAP, "$Boot": ntfs.BOOT}
FIELD_CASES = ([(where, field) for where, (*_, fields) in ATTRIBUTES.items() for field in fields]
               + [(where, field) for where in RECORDS for field in list(FIELDS)[7:]])
assert len(FIELD_CASES) == 65


@pytest.mark.parametrize("where, field", sampled(FIELD_CASES, QUICK_FIELDS))
def test_field_fault(protected, scratch, record_property, where, field):
    def plant(volume):
        at, size, amount = FIELDS[field]
        if where in ATTRIBUTES:
            name, kind, _ = ATTRIBUTES[where]
            with volume.editing(volume.paths()[f"folder/{name}"]) as record:
                start = record.find(kind)
                record.add(start + at, size, -1 if field == "residency" and record[start + at]
                           else amount)
            return
        # Written as it is, so that a changed fix-up number no longer matches its sectors.
        value = (volume.record(RECORDS[where]).get(at, size) + amount) % (1 << 8 * size)
        write_at(volume.image, volume.record_offset(RECORDS[where]) + at,
                 value.to_bytes(size, "little"))

    record_property("route", recover(protected, scratch, plant))


# A record or a path, and the attribute that points at the structure.
STRUCTURES = {
    "$MFT": (ntfs.MFT, ntfs.DATA, ""), "$MFT's bitmap": (ntfs.MFT, ntfs.MAP, ""),
    "$MFTMirr": (ntfs.MIRROR, ntfs.DATA, ""), "$LogFile": (ntfs.LOG, ntfs.DATA, ""),
    "root's descriptor": (ntfs.ROOT, ntfs.SECURITY, ""),
    "root's index": (ntfs.ROOT, ntfs.INDEX_BLOCKS, "$I30"),
    "$SDS": (ntfs.SECURE, ntfs.DATA, "$SDS"), "$SDH": (ntfs.SECURE, ntfs.INDEX_BLOCKS, "$SDH"),
    "$SII": (ntfs.SECURE, ntfs.INDEX_BLOCKS, "$SII"), "$UpCase": (ntfs.UPCASE, ntfs.DATA, ""),
    "directory's index": ("folder", ntfs.INDEX_BLOCKS, "$I30"),
    "file's data": ("folder/large", ntfs.DATA, ""),
}
ONLY_TARGETS = {"$Boot": (ntfs.BOOT, ntfs.DATA, ""), "$AttrDef": (ntfs.ATTRDEF, ntfs.DATA, ""),
                "$Bitmap": (ntfs.BITMAP, ntfs.DATA, "")}
PLACES = {"free space": ntfs.Volume.free_cluster,
          "last cluster": lambda volume: volume.cluster_count - 1,
          "past the end": lambda volume: volume.cluster_count + 100}
BOOT_POINTERS = {"boot sector's $MFT": 0x30, "boot sector's $MFTMirr": 0x38}
POINTER_CASES = [(pointer, target) for pointer in [*BOOT_POINTERS, *STRUCTURES]
                 for target in [*STRUCTURES, *ONLY_TARGETS, *PLACES]
                 if target != pointer.removeprefix("boot sector's ")]


def resolve(volume, structure):
    owner, kind, name = {**STRUCTURES, **ONLY_TARGETS}[structure]
    return volume.paths().get(owner, owner), kind, name


@pytest.mark.parametrize("pointer, target", sampled(POINTER_CASES, QUICK_POINTERS))
def test_pointer_fault(protected, scratch, record_property, pointer, target):
    def plant(volume):
        cluster = (PLACES[target](volume) if target in PLACES
                   else volume.runs(*resolve(volume, target))[0][0])
        if pointer in BOOT_POINTERS:
            write_at(volume.image, BOOT_POINTERS[pointer], cluster.to_bytes(8, "little"))
            return
        number, kind, name = resolve(volume, pointer)
        with volume.editing(number) as record:
            (_, count), *rest = record.runs(record.find(kind, name))
            record.set_runs(record.find(kind, name), [(cluster, count), *rest])

    record_property("route", recover(protected, scratch, plant))


def scramble(volume, rng):
    """Changes a few bytes in the used part of some records and index blocks, fix-ups kept."""
    def spoil(block, used):
        for _ in range(rng.randint(1, 3)):
            block[rng.randrange(8, used)] = rng.choice([0, 1, 0x7f, 0x80, 0xff, rng.randrange(256)])

    folder = volume.paths()["folder"]
    with volume.editing_index(folder) as block:
        spoil(block, block.get(0x1c, 4))
    for number in {rng.randrange(12), folder, *rng.sample(range(64, volume.record_count), 8)}:
        with volume.editing(number) as record:
            spoil(record, record.get(0x18, 4))


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 300),
                                                          marks=pytest.mark.campaign)], ids=str)
def test_scrambled_metadata_crashes_neither_check_nor_salvage(protected, scratch, seeds):
    sound = protected[0]
    for seed in seeds:
        image = copy_image(sound, scratch / "scrambled.img")
        scramble(ntfs.Volume(image), random.Random(seed))
        madrescue("check", image, expect=(0, 3), timeout=60)
        madrescue("check", image, "--path", "folder", expect=(0, 1, 3), timeout=60)
        run_built("tests/tools/check_changes", sound, image, expect=(0, 3), timeout=60)
        write_at(image, 0, bytes(16 * KIB + seed % 2 * KIB))
        (scratch / "found.mad").unlink(missing_ok=True)
        madrescue("salvage", image, "--deleted", "-o", scratch / "found.mad", timeout=60)
        assert madrescue("list", scratch / "found.mad", "--json").json_lines
