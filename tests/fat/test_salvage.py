# SPDX-License-Identifier: GPL-3.0-or-later
"""FAT and exFAT with no snapshot: deleted files, formats, and volumes that will not mount."""

import hashlib
import lzma
import random
import re
import shutil
from pathlib import Path

import pytest

from support import (KIB, MIB, assert_clean, blank_image, copy_range, digest, format_volume,
                     madrescue, make_disk, make_volume, manifest, mounted, read_at, tool, write_at)
from support.fat import SIZES, files_of, filled, layout_of, opened, rescue
from support.pictures import png
from support.real_files import copy_real_files, need_samples

KINDS = list(SIZES)
GUESS = "its clusters are a guess"


def sha1(content):
    return hashlib.sha1(content).hexdigest()


def noise(seed, size):
    return random.Random(seed).randbytes(size)


def by_name(files):
    return {Path(path).name: content for path, content in files.items()}


def write_tree(root, files):
    for path, content in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
    return root


def put(image, files):
    """One after the other, in this order."""
    with opened(image) as volume:
        for path, content in files.items():
            root = write_tree(image.with_suffix(".next"), {path: content})
            volume.put(root / Path(path).parts[0])
            shutil.rmtree(root)


def photos(count, folder="DCIM/100 first roll", first=0):
    return {f"{folder}/photo number {number}.png": png(number, 100 + number * 37 % 900)
            for number in range(first, first + count)}


def sums(files):
    return {path: sha1(content) for path, content in files.items()}


def card(scratch, kind, files, **options):
    return filled(scratch / "v.img", kind, write_tree(scratch / "source", files), **options)


def forget_free_hint(image):
    """mtools then fills the gaps of a FAT32, as it does those of the other kinds."""
    if read_at(image, 512, 4) == b"RRaA":
        write_at(image, 512 + 492, b"\xff" * 4)


def fragment(image, name, content, between):
    """Writes a file into the gaps between these others. Returns how many pieces it has."""
    gaps = {f"gap {number}": noise(number, 32 * KIB) for number in range(len(between))}
    put(image, {path: data for pair in zip(gaps.items(), between.items()) for path, data in pair})
    with opened(image) as volume:
        volume.remove(*gaps)
    forget_free_hint(image)
    put(image, {name: content})
    snapshot = image.with_name("before.mad")
    snapshot.unlink(missing_ok=True)
    madrescue("snapshot", image, "-o", snapshot)
    entry = madrescue("list", snapshot, "--json", "--extents", "--include",
                      f"/{name}").json_lines[-1]
    return len(entry["extents"])


@pytest.mark.parametrize("kind", KINDS)
def test_deleted_files_come_back_with_their_long_names(scratch, kind):
    gone = photos(70) | photos(3, "DCIM/100 first roll/Größe 写真", 70) | {"a note.txt": b"Milk\n"}
    kept = photos(5, "Kept", 80)
    image = card(scratch, kind, gone | kept)
    with opened(image) as volume:
        volume.rename("Kept/photo number 80.png", "Kept/the best one.png")
        volume.remove_tree("DCIM/100 first roll")
        volume.remove("a note.txt")
    before = digest(image)
    found = rescue(image, "--deleted")
    kept["Kept/the best one.png"] = kept.pop("Kept/photo number 80.png")
    assert found.files == sums(gone | kept) and not found.problems
    assert found.suspects.keys() == {"a note.txt"}
    assert found.found["candidates"][0]["state"] == "sound" and digest(image) == before
    assert "can be read" in madrescue("salvage", image, "-o", scratch / "no.mad", expect=1).stderr


def test_a_text_whose_end_is_in_place_is_still_a_guess(scratch):
    text = b"An older text.\n" * 100
    image = card(scratch, "fat16", {"a note.txt": text})
    with opened(image) as volume:
        volume.remove("a note.txt")
    write_at(image, image.read_bytes().index(text), b"A later text.\n" * 20)
    assert GUESS in rescue(image, "--deleted").suspects["a note.txt"]


def test_the_end_of_a_file_that_looks_like_a_slot_is_no_folder(scratch):
    content = noise(1, 2048) + b"\1" + noise(2, 10) + b"\x0f\0\0"
    image = card(scratch, "fat16", {"some file": content})
    with opened(image) as volume:
        volume.remove("some file")
    assert rescue(image, "--deleted", "--sweep").files == {"some file": sha1(content)}


def test_files_that_share_an_8_3_name_do_not_swap_their_long_ones(scratch):
    """Each folder breaks off in its fourth name, and both go on far from there."""
    rolls = {roll: {f"{roll}/photo number {number} of roll {roll}.png": png(f"{roll}{number}", 90)
                    for number in range(5)} for roll in "AB"}
    first, second = (list(files.items()) for files in rolls.values())
    image = make_volume(scratch / "v.img", "fat32")
    put(image, dict([*first[:3], *second[:3], ("filler", b"x" * MIB), *first[3:], *second[3:]]))
    format_volume(image, "fat32")
    named = {name: content for name, content in by_name(rescue(image).files).items()
             if " of roll " in name}
    assert len(named) >= 6 and named.items() <= by_name(sums(rolls["A"] | rolls["B"])).items()


def test_a_deleted_short_name_lacks_its_first_letter(scratch):
    image = card(scratch, "fat16", {"IMG_0001.PNG": png(1, 500)})
    with opened(image) as volume:
        volume.remove("IMG_0001.PNG")
    assert rescue(image, "--deleted").files == {"_MG_0001.PNG": sha1(png(1, 500))}


@pytest.mark.parametrize("name", ["vfat", "exfat"])
def test_debians_forensic_samples(scratch, name):
    """The packaging has changed one PNG file since the images were made."""
    image = scratch / "v.img"
    image.write_bytes(lzma.decompress(need_samples(f"fs.{name}.xz").read_bytes()))
    originals = files_of(manifest(need_samples("original-files")))
    deleted = {path: content for path, content in originals.items() if "2/" in path}
    found = rescue(image, "--deleted")
    assert len(deleted) == 18 and found.files.keys() >= deleted.keys() and not found.problems
    assert len(deleted.items() & found.files.items()) == 17


def test_the_high_word_that_windows_clears_is_found_again(scratch):
    gone = photos(6) | {"DCIM/100 first roll/no known type": noise(1, 5001), "top.png": png(9, 70)}
    image = card(scratch, "fat32", {"filler": b"x" * 40 * MIB})
    put(image, gone)
    with opened(image) as volume:
        volume.remove_tree("DCIM/100 first roll")
        volume.remove("top.png")
    slots = [match.start() for match in re.finditer(
        rb"\xe5[ -~]{10}[\x10\x20].{8}\x01\x00", image.read_bytes(), re.DOTALL)]
    assert len(slots) == len(gone) + 1
    for slot in slots:
        write_at(image, slot + 20, bytes(2))
    gone["_op.png"] = gone.pop("top.png")
    assert rescue(image, "--deleted", "--exclude", "filler").files == sums(gone)


@pytest.mark.parametrize("neighbours", ["stay", "go too"])
@pytest.mark.parametrize("kind", ["fat16", "fat32", "exfat"])
def test_a_deleted_file_is_followed_around_its_neighbours(scratch, kind, neighbours):
    image, film = make_volume(scratch / "v.img", kind), png(1, 4000)
    between = {"one picture.png": png(2, 300), "unknown kind": noise(3, 9000),
               "some text.txt": b"A line.\n" * 2000}
    assert fragment(image, "large picture.png", film, between) >= 3
    with opened(image) as volume:
        volume.remove("large picture.png", *between if neighbours == "go too" else [])
    found = rescue(image, "--deleted")
    assert found.files.items() >= sums(between | {"large picture.png": film}).items()
    assert "large picture.png" not in found.suspects


def test_a_wrong_guess_is_withheld_or_named(scratch):
    """What lay between the fragments has left no entry."""
    files = {"large picture.png": png(1, 4000), "large other": noise(1, 256_000)}
    for name, content in files.items():
        image = make_volume(scratch / "v.img", "fat16")
        assert fragment(image, name, content, {"BETWEEN": noise(9, 9000)}) == 2
        with opened(image) as volume:
            volume.remove(name, "BETWEEN")
        write_at(image, read_at(image, 0, MIB).index(b"\xe5ETWEEN") + 26, bytes(6))
        found = rescue(image, "--deleted")
        if name.endswith(".png"):
            assert name not in found.files and "had to be guessed" in found.problems[name]
        else:
            assert found.files[name] != sha1(content) and GUESS in found.suspects[name]


@pytest.mark.parametrize("kind", ["fat16", "exfat"])
def test_a_deleted_file_that_was_overwritten_is_not_passed_off(scratch, kind):
    image = card(scratch, kind, {"Later/note": b""})
    put(image, {"first picture.png": png(1, 900), "first other": noise(1, 50_000)})
    with opened(image) as volume:
        volume.remove("first picture.png", "first other")
    later = {"Later/second picture.png": png(2, 300), "Later/third picture.png": png(3, 1500)}
    put(image, later)
    with opened(image) as volume:
        volume.remove("Later/third picture.png")
    found = rescue(image, "--deleted")
    assert found.files == sums(later | {"Later/note": b""})
    assert found.problems.keys() == {"first picture.png", "first other"}


@pytest.mark.parametrize("old, cluster, new, new_cluster", [
    ("fat12", None, "fat12", None), ("fat16", None, "fat16", 8 * KIB),
    ("fat16", 8 * KIB, "ntfs", None), ("fat32", None, "fat32", None),
    ("fat32", None, "exfat", None), ("fat32", None, "ext4", None), ("exfat", None, "exfat", None),
    ("exfat", 128 * KIB, "fat32", None), ("exfat", 512, "ntfs", None),
    ("exfat", 32 * KIB, "exfat", 4 * KIB)])
def test_after_a_format_the_folders_give_the_geometry(scratch, old, cluster, new, new_cluster):
    size = SIZES[old]
    volume = card(scratch, old, {"filler": b"x" * (size * 5 // 8)}, cluster=cluster)
    files = photos(45) | photos(3, "DCIM/101 second roll", 50)
    put(volume, files)
    disk = make_disk(scratch / "disk.img", size + 4 * MIB, [(3 * MIB, size, "c")])
    copy_range(volume, 0, disk, 3 * MIB, size)
    format_volume(disk, new, 3 * MIB, size, cluster=new_cluster)
    found = rescue(disk, "--exclude", "filler")
    [candidate] = found.found["candidates"]
    assert (candidate["state"], candidate["offset"], candidate["cluster_bytes"]) == \
        ("old", 3 * MIB, layout_of(volume).cluster)
    # The top folder's name was in the root.
    assert {path.split("/", 2 if path.startswith("Orphaned") else 1)[-1]: content
            for path, content in found.files.items()} == \
        {path.removeprefix("DCIM/"): content for path, content in sums(files).items()}
    assert found.report["proven"] == len(files)


@pytest.mark.parametrize("kind", ["fat32", "exfat"])
def test_one_folder_of_a_cameras_raw_files_is_enough(scratch, kind):
    files = {f"RAW/IMG_{number:04}.CR2": b"II*\0" + noise(number, 512 * (200 + number) - 4)
             for number in range(8)}
    image = card(scratch, kind, {"filler": b"x" * 9 * MIB})
    put(image, files)
    write_at(image, 0, noise(1, 8 * MIB))
    found = rescue(image)
    assert by_name(found.files) == by_name(sums(files))
    # exFAT's entries say that their files are in one piece.
    assert len(found.suspects) == (0 if kind == "exfat" else len(files))


def test_an_exfat_folder_that_lies_far_from_its_files(scratch):
    image = card(scratch, "exfat", {"filler": b"x" * 9 * MIB})
    put(image, {"Roll/empty": b"", "more filler": b"y" * MIB} | photos(8, "Roll"))
    write_at(image, 0, noise(1, 8 * MIB))
    assert by_name(rescue(image).files) == by_name(sums(photos(8) | {"empty": b""}))


@pytest.mark.parametrize("kind, copies_lost", [("fat12", 1), ("fat16", 1), ("fat32", 1),
                                               ("fat32", 1.01), ("exfat", 0)])
def test_a_surviving_table_gives_fragments_that_no_guess_could(scratch, kind, copies_lost):
    image = card(scratch, kind, {"Films/filler": b"x" * MIB})
    film = noise(1, 300_000)
    between = {"BETWEEN": noise(2, 9000), "AND THIS": noise(3, 9000)}
    assert fragment(image, "Films/film", film, between) >= 2
    with opened(image) as volume:
        volume.remove(*between)
    layout = layout_of(image)
    write_at(image, 0, bytes(layout.table + int(layout.table_size * copies_lost) // 512 * 512))
    found = rescue(image)
    assert found.files["Films/film"] == sha1(film) and "Films/film" not in found.suspects


def lose_boot_sector(image, _):
    write_at(image, 0, bytes(512))


def lose_tables(image, layout):
    copies = 1 if read_at(image, 3, 5) == b"EXFAT" else 2
    write_at(image, layout.table, bytes(layout.table_size * copies))


def lose_root(image, _):
    start = read_at(image, 0, 8 * MIB).index("Roll".encode("utf-16-le")) // 512 * 512
    write_at(image, start, noise(1, 512))


@pytest.mark.parametrize("fault", [lose_boot_sector, lose_tables, lose_root])
@pytest.mark.parametrize("kind", KINDS)
def test_a_volume_that_will_not_mount(scratch, kind, fault):
    files = photos(60, "Roll/The first")
    image = card(scratch, kind, files)
    fault(image, layout_of(image))
    found = rescue(image)
    top = "Orphaned files/Folder [0-9]+" if fault is lose_root else "Roll"
    assert {re.sub(f"^{top}/", "Roll/", path): content
            for path, content in found.files.items()} == sums(files)
    assert len(found.found["candidates"]) == 1 and not found.problems


def test_a_floppy_with_no_boot_sector_and_no_folder(scratch):
    files = {f"picture {number}.png": png(number, 90 + number) for number in range(5)}
    image = card(scratch, "fat12", files, size=1440 * KIB)
    write_at(image, 0, bytes(1024))
    assert rescue(image).files == sums(files)


@pytest.mark.parametrize("kind", ["fat16", "exfat"])
def test_a_card_that_was_used_after_its_format(scratch, kind):
    old = photos(20) | photos(20, "DCIM/101 second roll", 20)
    image = card(scratch, kind, old)
    format_volume(image, kind)
    new = photos(12, "DCIM/100 new roll", 100)
    put(image, new)
    found = rescue(image)
    assert by_name(found.files).items() <= by_name(sums(old)).items()
    assert len(found.files) >= 20 and len(found.found["candidates"]) == 1


def unknown_files_in_a_late_folder(scratch):
    """On exFAT they need no guess, so only the signs on the disk can speak against them."""
    files = {f"file {number}": noise(number, 300_001) for number in range(40)}
    image = card(scratch, "exfat", files)
    put(image, {"Late/a picture.png": png(1, 100)})
    with opened(image) as volume:
        for name in files:
            volume.rename(name, f"Late/{name}")
    return image, sums(files | {"a picture.png": png(1, 100)})


@pytest.mark.parametrize("new", ["fat16", "exfat"])
def test_what_the_new_volume_held_and_deleted_is_not_passed_off(scratch, new):
    image, files = unknown_files_in_a_late_folder(scratch)
    format_volume(image, new)
    put(image, {"New/a film": noise(99, 5 * MIB)})
    with opened(image) as volume:
        volume.remove_tree("New")
    found = rescue(image)
    assert by_name(found.files).items() <= files.items() and len(found.files) > 20


def test_what_an_install_image_has_covered_is_not_passed_off(scratch):
    volume, files = unknown_files_in_a_late_folder(scratch)
    disk = make_disk(scratch / "disk.img", 66 * MIB, [(MIB, 64 * MIB, "7")])
    copy_range(volume, 0, disk, MIB, 64 * MIB)
    tool("xorriso", "-as", "mkisofs", "-o", scratch / "live.iso", "-append_partition", 2, "0xef",
         make_volume(scratch / "efi.img", "fat12", MIB),
         write_tree(scratch / "live", {"system": noise(99, 6 * MIB)}))
    write_at(disk, 0, (scratch / "live.iso").read_bytes())
    found = rescue(disk)
    assert by_name(found.files).items() <= files.items() and len(found.files) > 20


@pytest.mark.parametrize("old, new", [("fat32", "ntfs"), ("exfat", "ext4")])
def test_salvaged_files_go_in_place_into_what_replaced_them(scratch, old, new):
    image = card(scratch, old, {"filler": b"x" * 40 * MIB})
    put(image, photos(20))
    format_volume(image, new)
    madrescue("salvage", image, "-o", scratch / "v.mad", "--exclude", "filler")
    madrescue("restore", scratch / "v.mad", image, "--in-place", "--yes")
    assert_clean(image)
    with mounted(image, read_only=True) as root:
        assert by_name(files_of(manifest(root))) == by_name(sums(photos(20)))


def test_a_rebuild_carries_a_guessed_file_over_under_a_warning(scratch):
    image = make_volume(scratch / "v.img", "ext4")
    with mounted(image) as root:
        write_tree(root, {"filler": b"x" * 12 * MIB, "old": noise(1, MIB)})
    madrescue("snapshot", image, "-o", scratch / "v.mad", "--include", "/old")
    format_volume(image, "fat32")
    put(image, {"Roll/new": noise(2, 9000)})
    lose_tables(image, layout_of(image))
    lose_boot_sector(image, None)
    madrescue("restore", scratch / "v.mad", image, "--in-place", "--rebuild", "--yes",
              expect=(0, 3))
    with mounted(image, read_only=True) as root:
        assert files_of(manifest(root)) == sums({"old": noise(1, MIB),
                                                 "Roll/(damaged) new": noise(2, 9000)})


@pytest.mark.parametrize("kind", ["fat16", "exfat"])
def test_two_volumes_and_an_image_in_a_file_are_told_apart(scratch, kind):
    inner = filled(scratch / "inner.img", "fat12", write_tree(scratch / "inner", photos(3, "In")))
    disk = blank_image(scratch / "disk.img", 130 * MIB)
    trees = {MIB: photos(30, "A/B", 10) | {"A/floppy.img": inner.read_bytes()},
             65 * MIB: photos(20, "C/D", 50)}
    for start, files in trees.items():
        volume = filled(scratch / "v.img", kind, write_tree(scratch / str(start), files))
        copy_range(volume, 0, disk, start, 64 * MIB)
        format_volume(disk, kind, start, 64 * MIB)
    make_disk(disk, None, [(start, 64 * MIB, "c") for start in trees])
    for number, (start, files) in enumerate(trees.items(), 1):
        found = rescue(disk, "--candidate", number)
        assert by_name(found.files) == by_name(sums(files))
        assert found.found["candidates"][number - 1]["offset"] == start
    assert [each["state"] for each in found.found["candidates"]] == ["old", "old", "nested"]


@pytest.mark.parametrize("kind", ["fat16", "exfat"])
def test_entries_lend_their_names_to_carved_files(scratch, kind):
    image = card(scratch, kind, photos(12))
    format_volume(image, kind)
    madrescue("carve", image, "--to", scratch / "out")
    assert by_name(files_of(manifest(scratch / "out/named"))) == by_name(sums(photos(12)))


def work_at_random(image, source, rng):
    """Returns the files that are left, and the hashes that each name has had."""
    paths = copy_real_files(source, 260, rng.randrange(1000), with_media=False)
    present, ever = {}, {}
    with opened(image) as volume:
        for number, path in enumerate(paths):
            name = f"Folder {rng.randrange(6)}/file {number} {Path(path).name}"
            content = (source / path).read_bytes()
            root = write_tree(image.with_suffix(".next"), {name: content})
            volume.put(*root.iterdir())
            shutil.rmtree(root)
            present[name] = ever[Path(name).name] = sha1(content)
            if rng.random() < 0.3:
                volume.remove(gone := rng.choice(sorted(present)))
                del present[gone]
                forget_free_hint(image)
    return present, ever


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.campaign)
                                       for seed in range(1, 25))])
@pytest.mark.parametrize("accident", ["deletion", "format"])
@pytest.mark.parametrize("kind", ["fat16", "fat32", "exfat"])
def test_on_an_untidy_volume_no_wrong_byte_passes_in_silence(scratch, kind, accident, seed):
    image = make_volume(scratch / "v.img", kind)
    present, ever = work_at_random(image, scratch / "source", random.Random(seed))
    if accident == "format":
        format_volume(image, kind)
    else:
        with opened(image) as volume:
            for number in range(4):
                volume.remove_tree(f"Folder {number}")
    found = rescue(image, "--deleted", "--sweep")
    # A name whose start was lost with its entry may be any file's.
    wrong = [path for path, content in found.files.items() if path not in found.suspects
             and (content != ever[name] if (name := Path(path).name) in ever
                  else content not in ever.values())]
    right = len(by_name(present).items() & by_name(found.files).items())
    print(f"{kind}, {accident}: {right} of {len(present)} right, {len(found.suspects)} suspect")
    assert not wrong and right >= len(present) * 0.6
