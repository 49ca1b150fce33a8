# SPDX-License-Identifier: GPL-3.0-or-later
"""Copy-out gives readable files, and maps or reports what a destination cannot hold."""

import contextlib
import os
import random
import re
import stat
import struct

import pytest

from support import (BUILD, GIB, KIB, MIB, assert_same_tree, loop_device, madrescue, make_volume,
                     manifest, mounted, tool, write_at)
from support.copying import counts, findings, new_source

COMPRESSED = 0x800
WINDOWS_STREAMS = ["streams_interface=windows"]


def mixed_bytes(size):
    """Stretches of text, noise and zeros, so that some blocks shrink and some do not."""
    rng = random.Random(size)
    words = [rng.randbytes(rng.randrange(2, 9)) for _ in range(50)]
    text = b"\xe8".join(rng.choices(words, k=30000))  # LZX treats E8 as an x86 call
    cycle = text + rng.randbytes(140 * KIB) + bytes(140 * KIB)
    return (cycle * (size // len(cycle) + 1))[:size]


def set_reparse_point(path, tag, data):
    os.setxattr(path, "system.ntfs_reparse_data", struct.pack("<IHH", tag, len(data), 0) + data)


def write_compacted(path, content, method, scratch):
    """A WIM's compressed resource has the very layout of a WofCompressedData stream."""
    kind, block = [("xpress", 4096), ("lzx", 32768), ("xpress", 8192), ("xpress", 16384)][method]
    (scratch / "plain").mkdir(exist_ok=True)
    (scratch / "plain" / "file").write_bytes(content)
    tool("wimcapture", scratch / "plain", scratch / "file.wim", f"--compress={kind}",
         f"--chunk-size={block}")
    blobs = tool("wiminfo", scratch / "file.wim", "--blobs").stdout
    found = re.search(rf"size += {len(content)} bytes\nCompressed size += (\d+) bytes\n"
                      r"Offset in WIM += (\d+)", blobs)
    length, offset = int(found[1]), int(found[2])
    assert length < len(content)
    path.touch()
    os.truncate(path, len(content))
    with open(f"{path}:WofCompressedData", "wb") as stream:
        stream.write((scratch / "file.wim").read_bytes()[offset:offset + length])
    set_reparse_point(path, 0x80000017, struct.pack("<4I", 1, 2, 1, method))


@pytest.mark.parametrize("cluster", [512, 4096])
def test_compressed_files_are_decoded(scratch, cluster):
    with new_source(scratch, "ntfs", cluster=cluster, mount=["compression"]) as (source, root):
        (root / "packed").mkdir()
        os.setxattr(root / "packed", "system.ntfs_attrib", struct.pack("<I", COMPRESSED))
        for size in (0, 100, 4097, 64 * KIB, 300 * KIB + 1, 3 * MIB + 77):
            (root / "packed" / str(size)).write_bytes(mixed_bytes(size))
        tree = manifest(root)
    assert sum(extent["length"] for extent in source.extents(f"packed/{3 * MIB + 77}")) < 2 * MIB

    assert counts(source.copy_to(scratch / "out")) == {"intact": 6}
    assert_same_tree(manifest(scratch / "out"), tree)
    assert counts(source.copy_to(scratch / "out")) == {"present": 6}

    write_at(source.image, source.extents("packed/307201")[0]["offset"], b"\xff" * 16)
    source.copy_to(scratch / "hurt", "--keep-damaged", expect=3)
    assert not (scratch / "hurt/packed/307201").exists()
    kept = (scratch / "hurt/madrescue-damaged/packed/307201").read_bytes()
    assert kept[64 * KIB:] == mixed_bytes(307201)[64 * KIB:]


def test_compacted_files_are_decoded(scratch):
    contents = {f"{method}-{size}": mixed_bytes(size)
                for method, size in [(0, 1 * MIB), (1, 3 * MIB + 1), (2, 500_000), (3, 16385),
                                     (1, 900)]}
    with new_source(scratch, "ntfs", mount=WINDOWS_STREAMS) as (source, root):
        for name, content in contents.items():
            write_compacted(root / name, content, int(name[0]), scratch)
        (root / "nonsense").touch()
        os.truncate(root / "nonsense", 10000)
        (root / "nonsense:WofCompressedData").write_bytes(b"\xff" * 5000)
        set_reparse_point(root / "nonsense", 0x80000017, struct.pack("<4I", 1, 2, 1, 0))

    result = source.copy_to(scratch / "out", expect=3)
    assert "does not decode" in findings(result, "problems")["nonsense"]
    assert {path.name: path.read_bytes() for path in (scratch / "out").iterdir()} == contents
    assert counts(source.copy_to(scratch / "out", expect=3)) == {"present": 5, "lost": 1}


def test_named_streams_become_files_and_a_lost_one_costs_only_itself(scratch):
    long_name = "写" * 200 + ".txt"
    files = {"a.txt": b"content", "a.txt:Zone.Identifier": b"[ZoneTransfer]",
             "a.txt:thumb": os.urandom(9000), "folder:note": b"on a directory"}
    with new_source(scratch, "ntfs", mount=WINDOWS_STREAMS) as (source, root):
        (root / "folder").mkdir()
        for name, content in {**files, long_name: b"long"}.items():
            (root / name).write_bytes(content)

    notes = findings(source.copy_to(scratch / "out"), "notes")
    assert "a.txt:thumb" in notes["a.txt"] and "restored as" in notes[long_name]
    assert {name: (scratch / "out" / name).read_bytes() for name in files} == files
    assert [path.read_bytes() for path in (scratch / "out").glob("写写*~*.txt")] == [b"long"]
    tree = manifest(scratch / "out")
    (scratch / "out/a.txt:thumb").unlink()
    source.copy_to(scratch / "out")
    assert_same_tree(manifest(scratch / "out"), tree)

    write_at(source.image, source.extents("a.txt", "thumb")[0]["offset"], b"gone")
    result = source.copy_to(scratch / "hurt", expect=3)
    assert findings(result, "problems").keys() == {"a.txt:thumb"}
    del tree["a.txt:thumb"]
    assert_same_tree(manifest(scratch / "hurt"), tree)


def test_a_placeholder_is_reported_and_not_written_as_zeros(scratch):
    with new_source(scratch, "ntfs") as (source, root):
        (root / "real").write_bytes(os.urandom(5000))
        (root / "deduplicated").touch()
        os.truncate(root / "deduplicated", MIB)
        set_reparse_point(root / "deduplicated", 0x80000013, bytes(64))
    result = source.copy_to(scratch / "out", expect=3)
    assert "no data here" in findings(result, "problems")["deduplicated"]
    assert os.listdir(scratch / "out") == ["real"]


@pytest.fixture(scope="module")
def unix(module_scratch):
    """An ext4 volume with one of everything."""
    with new_source(module_scratch, "ext4") as (source, root):
        for name in ("Case", "case", "what?.txt", "aux.c", "caf\udce9", "dot.", "tool", "secret",
                     "Dir/one", "dir/two", "madrescue-damaged/mine", "closed/inner"):
            (root / name).parent.mkdir(exist_ok=True)
            (root / name).write_bytes(os.fsencode(name) * 10)
        os.link(root / "tool", root / "dir/tool")
        os.symlink("../" * 30 + "etc", root / "link")
        os.mkfifo(root / "fifo")
        os.mknod(root / "device", stat.S_IFCHR | 0o640, os.makedev(259, 70000))
        os.lchown(root / "link", 70000, 70001)
        os.chown(root / "tool", 70000, 70001)
        os.chmod(root / "tool", 0o4755)
        os.chmod(root / "secret", 0)
        os.chmod(root / "closed", 0o500)
        os.setxattr(root / "tool", "user.note", b"\0value")
        os.setxattr(root / "link", "trusted.note", b"x", follow_symlinks=False)
        os.setxattr(root / "tool", "security.capability", struct.pack("<5I", 2 << 24, 1, 0, 0, 0))
        tool("setfacl", "-m", "u:1234:r,d:u:1234:rw", root / "dir")
        os.utime(root / "Case", ns=(0, -10 ** 18 + 1))
        os.utime(root / "case", ns=(0, 5 * 10 ** 18 + 1))
        tree = manifest(root, metadata=True)
    return source, tree


def test_links_owners_modes_times_and_xattrs_are_kept(unix, scratch):
    source, tree = unix
    assert findings(source.copy_to(scratch / "out"), "notes").keys() == {"madrescue-damaged"}
    expected = {path.replace("madrescue-damaged", "madrescue-damaged (restored)"): entry
                for path, entry in tree.items()}
    assert_same_tree(manifest(scratch / "out", metadata=True), expected)


def test_without_root_what_needs_root_is_reported(unix, scratch):
    source, _ = unix
    scratch.chmod(0o777)
    for path in (BUILD / "madrescue", source.image, source.snapshot):
        tool("install", "-o", 65534, path, scratch)
    command = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "./madrescue",
               "restore", source.snapshot.name, source.image.name, "--to", "out", "--json"]
    result = tool(*command, cwd=scratch, expect=3)
    assert findings(result, "problems").keys() == {"device"}
    assert "owner" in findings(result, "notes")["tool"]
    assert stat.S_IMODE((scratch / "out/tool").stat().st_mode) == 0o755
    assert counts(tool(*command, cwd=scratch, expect=3)).keys() == {"present"}


@contextlib.contextmanager
def exfat_directory(scratch):
    (scratch / "stick").mkdir()
    with loop_device(make_volume(scratch / "stick.img", "exfat")) as device:
        tool("mount.exfat-fuse", device, scratch / "stick")
        try:
            yield scratch / "stick"
        finally:
            tool("umount", scratch / "stick")


def test_on_exfat_names_are_mapped_and_the_rest_is_reported(unix, scratch):
    source, _ = unix
    renamed = {"Case": "Case", "case (restored)": "case", "what%3F.txt": "what?.txt",
               "au%78.c": "aux.c", "caf%E9": "caf\udce9", "dot%2E": "dot.", "Dir/two": "dir/two",
               "Dir/tool": "tool", "tool": "tool"}
    with exfat_directory(scratch) as out:
        result = source.copy_to(out, expect=3)
        assert findings(result, "problems").keys() == {"device", "fifo", "link"}
        assert "merged" in findings(result, "notes")["dir"]
        assert "separate copy" in findings(result, "notes")["dir/tool"]
        for name, old_name in renamed.items():
            assert (out / name).read_bytes() == os.fsencode(old_name) * 10
        tree = manifest(out)
        assert counts(source.copy_to(out, expect=3)).keys() == {"present"}
        assert_same_tree(manifest(out), tree)


def test_holes_are_kept_and_a_file_too_large_costs_only_itself(scratch):
    with new_source(scratch, "ext4") as (source, root):
        (root / "small").write_text("fits")
        os.utime(root / "small", (0, 1 << 32))
        with open(root / "sparse", "wb") as file:
            os.posix_fallocate(file.fileno(), 0, MIB)
            for offset in (8 * KIB, 20 * GIB):
                os.pwrite(file.fileno(), b"island", offset)
            file.truncate(21 * GIB)
    source.copy_to(scratch / "out")
    status = (scratch / "out/sparse").stat()
    assert status.st_size == 21 * GIB and status.st_blocks * 512 < 64 * KIB
    with open(scratch / "out/sparse", "r+b") as file:
        assert file.read(MIB) == (bytes(8 * KIB) + b"island").ljust(MIB, b"\0")
        assert os.pread(file.fileno(), 8, 20 * GIB - 1) == b"\0island\0"
        assert counts(source.copy_to(scratch / "out")) == {"present": 2}
        os.pwrite(file.fileno(), b"in a hole", 5 * GIB)
    assert counts(source.copy_to(scratch / "out")) == {"present": 1, "intact": 1}

    # With blocks of 1 KiB, ext2 holds files of 16 GiB at most; with small inodes, times to 2038.
    narrow = make_volume(scratch / "narrow.img", "ext2", cluster=1024, options=["-I", 128])
    with mounted(narrow) as root:
        result = source.copy_to(root, expect=3)
        assert "too large" in findings(result, "problems")["sparse"]
        assert "times" in findings(result, "notes")["small"]
        assert manifest(root).keys() == {"small"}


def test_a_tree_deeper_than_any_path_and_any_limit_on_open_files(scratch):
    with new_source(scratch, "ext4", options=["-N", 4000]) as (source, root):
        tool("mkdir", "-p", "level/" * 1500, cwd=root)
    tool("prlimit", "--nofile=40", BUILD / "madrescue", "restore", source.snapshot, source.image,
         "--to", scratch / "out")
    depths = tool("find", scratch / "out", "-printf", "%d\n").stdout.split()
    tool("rm", "-r", scratch / "out")  # Python would run out of stack
    assert "1500" in depths


def test_encrypted_files_are_sent_to_an_in_place_restore(scratch):
    with new_source(scratch, "ntfs", mount=["efs_raw"]) as (source, root):
        (root / "plain").write_bytes(os.urandom(5000))
        (root / "locked").write_bytes(os.urandom(4096) + bytes(2))
        os.setxattr(root / "locked", "system.ntfs_efsinfo", struct.pack("<I", 128) + bytes(124))
    assert madrescue("verify", source.snapshot, source.image, "--json").json["problems"] == []
    assert "in place" in findings(source.copy_to(scratch / "out", expect=3), "problems")["locked"]
    assert os.listdir(scratch / "out") == ["plain"]


def test_an_ntfs_drive_takes_links_and_gets_names_that_windows_can_open(unix, scratch):
    source, tree = unix
    with loop_device(make_volume(scratch / "drive.img", "ntfs")) as device, mounted(device) as out:
        source.copy_to(out)
        assert (out / "what%3F.txt").read_bytes() == b"what?.txt" * 10
        assert os.path.samefile(out / "tool", out / "dir/tool")
        assert os.readlink(out / "link") == tree["link"]["target"]
        copied = manifest(out)
        assert len(copied) == len(tree)
        assert counts(source.copy_to(out)).keys() == {"present"}
        assert_same_tree(manifest(out), copied)
