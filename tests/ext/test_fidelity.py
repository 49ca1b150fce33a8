# SPDX-License-Identifier: GPL-3.0-or-later
"""An ext volume comes back as it was, in the eyes of the kernel, debugfs and e2fsck."""

import errno
import fcntl
import os
import re
import struct

import pytest

from support import (GIB, KIB, MIB, assert_clean, assert_same_tree, blank_image, copy_image,
                     copy_range, corpus_image, corpus_volumes, digest, fill_tree, format_volume,
                     fsck, madrescue, make_volume, manifest, mounted, read_at, tool, write_at)
from support.ext_steps import restore_in_place, take_snapshot
from support.ext_trees import RandomTree
from support.ext_views import debugfs, debugfs_view, kernel_view, superblock
from support.filling import filling

campaign = pytest.mark.campaign

# name: (type, block size, options of mke2fs, options of RandomTree)
LAYOUTS = {
    "ext4": ("ext4", 4096, [], {}),
    "ext4-1k": ("ext4", 1024, ["-O", "^64bit,orphan_file"], {}),
    "ext2": ("ext2", 1024, [], {"extents": False}),
    "ext3-small-inodes": ("ext3", 4096, ["-I", 128], {"extents": False, "wide_times": False}),
    "bigalloc": ("ext4", 4096, ["-O", "bigalloc", "-C", 16384], {}),
    "inline": ("ext4", 2048, ["-O", "inline_data"], {}),
    "large-xattrs": ("ext4", 1024, ["-O", "ea_inode"], {"value_bytes": 20000}),
    "old-checksums": ("ext4", 1024,
                      ["-O", "^metadata_csum,uninit_bg,^flex_bg,meta_bg,^resize_inode"], {}),
}


def aged_volume(path, layout, seed, count):
    kind, block, options, tree_options = LAYOUTS[layout]
    image = make_volume(path, kind, 160 * MIB, cluster=block, options=options, label="old")
    with filling(image) as root:
        RandomTree(root, seed, **tree_options).fill(count)
    return image


@pytest.mark.parametrize("seed, count", [
    (1, 120), *(pytest.param(seed, 400, marks=campaign) for seed in range(2, 8))])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_aged_tree_comes_back(scratch, layout, seed, count):
    kind, block, options, _ = LAYOUTS[layout]
    image = aged_volume(scratch / "v.img", layout, seed, count)
    before, identity = kernel_view(image), superblock(image)
    madrescue("check", image)
    snapshot = take_snapshot(image, "--keep-small")

    if seed % 3:
        format_volume(image, kind, cluster=block, options=options)
        report = restore_in_place(snapshot, image)
        assert report["bytes_moved"] == 0 or layout == "bigalloc"
    else:
        write_at(image, 0, bytes(8 * KIB))
        restore_in_place(snapshot, image, "--rebuild")

    assert_same_tree(kernel_view(image), before)
    for key in "Filesystem UUID", "Filesystem volume name":
        assert superblock(image)[key] == identity[key]
    madrescue("check", image)
    restored = digest(image)
    restore_in_place(snapshot, image)
    assert digest(image) == restored
    with mounted(image) as root:
        fill_tree(root, seed=99, files=30, max_size=64 * KIB)
    assert_clean(image)


@pytest.mark.parametrize("old, new", [
    ("ext2", "ext4"), ("large-xattrs", "bigalloc"),
    pytest.param("ext4", "ext2", marks=campaign), pytest.param("inline", "ext4-1k", marks=campaign),
    pytest.param("bigalloc", "ext4", marks=campaign)])
def test_what_survives_another_kind_of_ext_comes_back(scratch, old, new):
    image = aged_volume(scratch / "v.img", old, 3, 90)
    before = kernel_view(image)
    snapshot = take_snapshot(image, "--keep-small")
    kind, block, options, _ = LAYOUTS[new]
    format_volume(image, kind, cluster=block, options=[*options, "-O", "^has_journal,^orphan_file"])

    report = restore_in_place(snapshot, image, expect=(0, 3))

    hit = len(report["problems"])
    after = kernel_view(image)
    assert len(after) == len(before) - hit and report["counts"]["intact"] > 20
    assert_same_tree(after, {path: before[path] for path in after})


def populated_volume(scratch, size, block, options, extended=()):
    """Filled by mke2fs, for features that the running kernel may lack."""
    source = scratch / "source"
    source.mkdir()
    paths = fill_tree(source, files=150, directories=2, max_size=300 * KIB, links=True)
    for number, path in enumerate(paths):
        os.chown(source / path, 1000 + number % 20, 70000 * (number % 3))
    image = make_volume(scratch / "v.img", "ext4", size, cluster=block, extended=extended,
                        options=[*options, "-d", source])
    tool("e2fsck", "-fy", image, expect=(0, 1))
    return image


@pytest.mark.parametrize("block, options, extended", [
    (65536, [], []),
    (65536, ["-O", "^metadata_csum,^extent,^64bit"], []),
    (1024, ["-O", "quota,project"], ["quotatype=usrquota:grpquota:prjquota"]),
    (1024, ["-O", "bigalloc,quota", "-C", 8192], []),
    (1024, ["-O", "metadata_csum_seed,sparse_super2,^dir_index,^filetype"], []),
], ids=["64k", "64k-block-maps", "quota", "bigalloc-quota", "linear"])
@pytest.mark.parametrize("rebuild", [False, True], ids=["formatted", "rebuilt"])
def test_features_that_a_kernel_may_lack(scratch, block, options, extended, rebuild):
    if os.geteuid():
        pytest.skip("giving files away needs root")
    image = populated_volume(scratch, 128 * MIB, block, options, extended)
    before, old = debugfs_view(image), superblock(image)
    quotas = debugfs(image, "list_quota group")
    snapshot = take_snapshot(image)
    if rebuild:
        write_at(image, 0, bytes(4 * KIB))
    else:
        format_volume(image, "ext4", cluster=block, options=options, extended=extended)

    restore_in_place(snapshot, image, *["--rebuild"] * rebuild)

    assert_same_tree(debugfs_view(image), before)
    for key in ("Filesystem features", "Filesystem UUID", "Inode count", "Block count",
                "Reserved block count", "Total journal blocks"):
        assert superblock(image)[key] == old[key]
    assert (re.findall(r"^ *[1-9].*", debugfs(image, "list_quota group"), re.M)
            == re.findall(r"^ *[1-9].*", quotas, re.M))


def test_a_casefolded_directory_is_hashed_by_folded_names(scratch):
    image = make_volume(scratch / "v.img", "ext4", cluster=1024, options=["-O", "casefold"])
    (scratch / "old").write_text("old")
    names = [f"Straße-ÄÖ-{number}" for number in range(200)]
    folded = ["mkdir d", "sif d flags 0x40080000", "cd d"]
    debugfs(image, *folded, *(f"write {scratch / 'old'} {name}" for name in names), write=True)
    before = debugfs_view(image)
    snapshot = take_snapshot(image)

    plain = copy_image(image, scratch / "plain.img")
    format_volume(plain, "ext4", cluster=1024)
    restore_in_place(snapshot, plain)
    assert_same_tree(debugfs_view(plain), before)
    assert "Flags: 0x40081000" in debugfs(plain, "stat d")

    debugfs(image, f"rm d/{names[7]}", "symlink d/STRASSE-äö-7 new", write=True)
    restore_in_place(snapshot, image)
    assert debugfs_view(image)[f"d/{names[7]} (restored)"] == before[f"d/{names[7]}"]


def unlock(root):
    """Adds a fixed fscrypt key to the mounted volume and returns its identifier."""
    argument = bytearray(struct.pack("<II32sII32x", 2, 0, b"", 64, 0) + bytes(range(64)))
    descriptor = os.open(root, os.O_RDONLY)
    try:
        fcntl.ioctl(descriptor, 0xC0506617, argument)
    except OSError as error:
        pytest.skip(f"the kernel has no fscrypt: {error.strerror}")
    finally:
        os.close(descriptor)
    return bytes(argument[8:24])


def test_an_encrypted_directory_opens_with_its_key(scratch):
    image = make_volume(scratch / "v.img", "ext4", options=["-O", "encrypt"])
    with filling(image) as root:
        policy = struct.pack("<4B4x", 2, 1, 4, 2) + unlock(root)
        (root / "secret").mkdir()
        descriptor = os.open(root / "secret", os.O_RDONLY)
        fcntl.ioctl(descriptor, 0x800C6613, policy)
        os.close(descriptor)
        try:
            fill_tree(root / "secret", files=300, directories=1, max_size=64 * KIB, links=True)
        except OSError as error:
            if error.errno != errno.ENOPKG:
                raise
            pytest.skip("the kernel lacks the ciphers")
        (root / "secret" / "long").symlink_to("far/" * 50)
    with mounted(image, read_only=True) as root:
        unlock(root)
        before = manifest(root, metadata=True)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")

    restore_in_place(snapshot, image)

    with mounted(image, read_only=True) as root:
        assert "long" not in os.listdir(root / "secret")
    with mounted(image, read_only=True) as root:
        unlock(root)
        assert_same_tree(manifest(root, metadata=True), before)


@pytest.mark.parametrize("count", [3000, pytest.param(100000, marks=campaign)])
def test_a_large_directory_is_hashed(scratch, count):
    block = 1024 if count < 50000 else 4096
    image = make_volume(scratch / "v.img", "ext4", cluster=block)
    names = [f"a rather long name, number {number:030}" for number in range(count)]
    with filling(image) as root:
        for number, name in enumerate(names):
            if number % 1000:
                os.link(root / names[number - number % 1000], root / name)
            else:
                (root / name).write_text(name)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", cluster=block)

    restore_in_place(snapshot, image)

    assert "Indirect levels: 1" in debugfs(image, "htree /")
    with mounted(image, read_only=True) as root:
        assert all(os.stat(root / name).st_nlink == 1000 for name in names)


@campaign
def test_more_subdirectories_than_a_link_count_holds(scratch):
    image = make_volume(scratch / "v.img", "ext4", 2 * GIB)
    with filling(image) as root:
        for number in range(66000):
            os.makedirs(root / "many" / str(number))
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")

    restore_in_place(snapshot, image)

    with mounted(image, read_only=True) as root:
        assert len(os.listdir(root / "many")) == 66000


@pytest.mark.parametrize("extents", [True, False])
def test_unwritten_extents_read_as_zeros_and_stay_allocated_if_they_can(scratch, extents):
    image = make_volume(scratch / "v.img", "ext4", 400 * MIB)
    with filling(image) as root:
        (root / "log").write_bytes(b"head")
        tool("fallocate", "--length", 2 * MIB, root / "log")
        tool("fallocate", "--keep-size", "--length", 200 * MIB, root / "log")
    for block in debugfs(image, *(f"bmap log {number}" for number in (1, 100, 511))).splitlines():
        assert "uninit" in block
        write_at(image, int(block.split()[0]) * 4096, b"\xAA" * 4096)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=[] if extents else ["-O", "^extent,^64bit,^has_journal"])

    restore_in_place(snapshot, image)

    with mounted(image, read_only=True) as root:
        assert (root / "log").read_bytes() == b"head".ljust(2 * MIB, b"\0")
        assert (os.stat(root / "log").st_blocks * 512 >= 200 * MIB) == extents


@pytest.mark.parametrize("spare_groups", [True, False])
def test_restoring_one_folder_spares_the_inline_files_of_others(scratch, spare_groups):
    options = ["-O", "inline_data"]
    block = 1024 if spare_groups else 4096
    image = make_volume(scratch / "v.img", "ext4", cluster=block, options=options)
    with filling(image) as root:
        # A format overwrites the first block of inodes.
        for number in range(16):
            (root / f"empty-{number}").touch()
        for folder in "first", "second":
            (root / folder).mkdir()
        for seed, folder in enumerate(("second", "first")):
            fill_tree(root / folder, seed, files=40, directories=2, min_size=1, max_size=120)
        before = manifest(root)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", cluster=block, options=options)

    restore_in_place(snapshot, image, "--include", "first")
    assert ("second" in debugfs_view(image)) != spare_groups
    restore_in_place(snapshot, image)

    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root), before)


def test_files_go_back_into_inline_and_hashed_directories(scratch):
    image = make_volume(scratch / "v.img", "ext4", options=["-O", "inline_data"])
    with mounted(image) as root:
        (root / "inline").mkdir()
        os.setxattr(root / "inline", "user.kept", b"yes")
        (root / "inline" / "stays").write_text("here")
        (root / "inline" / "goes").write_bytes(b"x" * 5000)
        paths = fill_tree(root, files=300, directories=0, min_size=300, max_size=4 * KIB)
        before = manifest(root, metadata=True)
    snapshot = take_snapshot(image)
    with mounted(image) as root:
        for path in ["inline/goes", *paths[::3]]:
            (root / path).unlink()
    assert "Size of inline data" in debugfs(image, "stat inline")

    restore_in_place(snapshot, image)

    with mounted(image, read_only=True) as root:
        assert_same_tree(manifest(root, metadata=True), before, ignore=["mtime_ns"])


def test_what_the_new_volume_cannot_hold_is_reported(scratch):
    image = make_volume(scratch / "v.img", "ext4", options=["-O", "ea_inode"])
    with mounted(image) as root:
        for name in "xattr", "late", "huge":
            (root / name).touch()
        os.setxattr(root / "xattr", "user.large", bytes(9000))
        os.utime(root / "late", (2**33, 2**33))
        os.truncate(root / "huge", 100 * GIB)
        (root / "link").symlink_to("x" * 2000)
    snapshot = take_snapshot(image)
    format_volume(image, "ext2", cluster=1024, options=["-I", 128])

    result = madrescue("restore", snapshot, image, "--in-place", "--yes", "--json", expect=3)

    assert_clean(image)
    assert {problem["path"] for problem in result.json["problems"]} == {"huge", "link"}
    assert "user.large" in result.stdout and "modification time" in result.stdout
    assert set(debugfs_view(image)) == {"xattr", "late"}


def test_too_few_inodes_are_refused_with_the_numbers(scratch):
    image = make_volume(scratch / "v.img", "ext4")
    debugfs(image, *(f"symlink link-{number} target" for number in range(40)), write=True)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4", options=["-N", 16])
    formatted = digest(image)

    result = madrescue("restore", snapshot, image, "--in-place", "--yes", expect=1)

    assert "40 inodes are needed" in result.stderr and "--rebuild" in result.stderr
    assert digest(image) == formatted


@pytest.mark.parametrize("name, offset", corpus_volumes("ext"))
def test_volumes_that_others_made(scratch, name, offset):
    disk = corpus_image(name, scratch)
    image = blank_image(scratch / "v.img", os.path.getsize(disk) - offset)
    copy_range(disk, offset, image, 0, os.path.getsize(image))
    sound = tool("e2fsck", "-fn", image, expect=None).returncode == 0
    madrescue("check", image, expect=0 if sound else 3)
    # Its encrypted directory cannot be read without the key; debugfs shows the ciphertext.
    secret = "encrypted_dir"
    if int(superblock(image)["Block size"]) > 4096 or "bigalloc" in name:
        view = debugfs_view
    else:
        def view(path):
            return kernel_view(path, skip=[secret])
    before, ciphertext = view(image), debugfs(image, f"ls -r {secret}")
    snapshot = take_snapshot(image, "--keep-small")
    write_at(image, 0, bytes(4 * KIB))

    madrescue("restore", snapshot, image, "--to", scratch / "out", "--exclude", secret)
    madrescue("restore", snapshot, image, "--in-place", "--rebuild", "--yes")

    # Two of them have a file dated 2345, which e2fsck queries before and after.
    complaints = re.findall(r"(.*)\n.*\? no", fsck(image) or "")
    assert all("beyond 2310" in complaint for complaint in complaints)
    tool("e2fsck", "-fn", image)
    assert_same_tree(view(image), before)
    if view is not debugfs_view:
        with mounted(image, read_only=True) as root:
            for path, entry in before.items():
                if entry.get("size", MIB * 64) < MIB * 64:
                    assert (scratch / "out" / path).read_bytes() == (root / path).read_bytes()
    assert (set(re.findall(r"\) (\S+)", debugfs(image, f"ls -r {secret}")))
            == set(re.findall(r"\) (\S+)", ciphertext)))


def stored_bytes(snapshot, disk, offset):
    """For each file, what the disk has now where the snapshot says that its data lies."""
    return {entry["path"]: [read_at(disk, offset + extent["offset"], extent["length"])
                            for extent in entry["extents"] if not extent["unwritten"]]
            for entry in madrescue("list", snapshot, "--json", "--extents").json_lines
            if entry["type"] == "file"}


@pytest.mark.parametrize("name, offset", corpus_volumes("ntfs"))
@campaign
def test_files_from_windows_make_a_sound_ext_volume(scratch, name, offset):
    disk = corpus_image(name, scratch)
    snapshot = scratch / "v.mad"
    madrescue("snapshot", disk, "--offset", offset, "-o", snapshot, "--keep-small")
    # A file that is only in the cloud has nothing to make a plain one from.
    absent = {"OneDrive/created-online.txt"} if "onedrive" in name else set()
    madrescue("restore", snapshot, disk, "--to", scratch / "was", expect=3 if absent else 0)
    stored = stored_bytes(snapshot, disk, offset)
    size = struct.unpack("<Q", read_at(disk, offset + 40, 8))[0] * 512
    format_volume(disk, "ext4", offset, min(size, os.path.getsize(disk) - offset),
                  options=["-O", "^has_journal"])
    restore = ["restore", snapshot, disk, "--in-place", "--yes", "--json"]

    if name == "mkntfs-512-sparse":
        formatted = digest(disk)
        refusal = madrescue(*restore, expect=1).json
        assert refusal["cause"] == "no-space" and "517 inodes are needed" in refusal["error"]
        assert "--rebuild" in refusal["next"] and "--to" in refusal["next"]
        assert digest(disk) == formatted
        return
    absent |= {path for path, data in stored_bytes(snapshot, disk, offset).items()
               if data != stored[path]}
    report = madrescue(*restore, expect=3 if absent else 0).json

    assert {problem["path"] for problem in report["problems"]} == absent
    assert report["counts"]["intact"] == len(stored) - len(absent) > 0
    assert_clean(disk, offset)
    with mounted(disk, offset, read_only=True) as root:
        assert {path for path in stored if not (root / path).exists()} == absent
        for path in stored.keys() - absent:
            tool("cmp", root / path, scratch / "was" / path)


def test_the_boot_block_comes_back(scratch):
    image = make_volume(scratch / "v.img", "ext4", label="boot")
    write_at(image, 0, b"\xEB\x63loader" * 60)
    debugfs(image, "mkdir grub", write=True)
    snapshot = take_snapshot(image)
    format_volume(image, "ext4")

    restore_in_place(snapshot, image)

    assert read_at(image, 0, 480) == b"\xEB\x63loader" * 60
