# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the first inputs of each fuzzer: seeds.py DIRECTORY MADRESCUE. Needs no root."""

import gzip
import lzma
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
SAMPLES = Path("/usr/share/forensics-samples/original-files")
REPARSE_SYMLINK = (struct.pack("<IHH4HI", 0xa000000c, 20, 0, 0, 4, 4, 4, 1)
                   + "abab".encode("utf-16-le"))
EXTENDED_ATTRIBUTE = struct.pack("<IBBH", 20, 0, 6, 4) + b"$LXUID\0" + bytes(5)


def run(*command, stdin=None):
    subprocess.run([str(word) for word in command], input=stdin, check=True, text=True,
                   stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def blank(path, size):
    path.write_bytes(bytes(size))
    return path


def ntfs_volume(work):
    image = blank(work / "ntfs.img", 4 << 20)
    run("mkntfs", "-Q", "-F", "-q", image)
    source = work / "source"
    for name, content, options in [
            ("small", b"resident", []), ("large", b"x" * 20_000, []),
            ("small", b"stream", ["-N", "Zone.Identifier"]), ("link", b"", []),
            ("link", REPARSE_SYMLINK, ["-a", 0xc0]), ("small", EXTENDED_ATTRIBUTE, ["-a", 0xe0]),
            ("many", b"", []), *(("many", b"y" * 300, ["-N", f"s{n}"]) for n in range(4))]:
        source.write_bytes(content)
        run("ntfscp", *options, image, source, name)
    return image


def ext_volume(work):
    tree = work / "tree"
    (tree / "folder").mkdir(parents=True)
    (tree / "folder" / "file").write_bytes(b"z" * 5000)
    (tree / "inline").write_bytes(b"inline")
    os.link(tree / "inline", tree / "folder" / "again")
    os.symlink("inline", tree / "link")
    image = blank(work / "ext.img", 1 << 20)
    run("mke2fs", "-q", "-F", "-t", "ext4", "-O", "inline_data", "-I", 256, "-d", tree, image)
    return image


def cut_records(image, directory):
    data = image.read_bytes()
    for at in range(0, len(data), 1024):
        if data[at:at + 4] == b"FILE" and data[at + 22] & 1:
            (directory / f"record-{at}").write_bytes(data[at:at + 1024])
            (directory / f"records-{at}").write_bytes(data[at:at + 2048])
        elif data[at:at + 4] == b"INDX":
            (directory / f"index-{at}").write_bytes(data[at:at + 4096])


def make_tables(directory):
    for name, script in [("mbr", "label: dos\n1,4\n6,24,5\n8,4\n14,4\n"),
                         ("gpt", "label: gpt\ntable-length: 4\nfirst-lba: 3\n3,4\n8,4\n")]:
        run("sfdisk", "--no-reread", "--no-tell-kernel", blank(directory / name, 16384),
            stdin=script)


def make_documents(directory):
    text = Path(__file__).read_bytes()
    (directory / "gzip").write_bytes(gzip.compress(text, mtime=0))
    (directory / "xz").write_bytes(lzma.compress(text))
    with zipfile.ZipFile(directory / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("stored"), text[:100])
        archive.writestr(zipfile.ZipInfo("deflated"), text, zipfile.ZIP_DEFLATED)
    for number, path in enumerate([Path("/bin/true"), *sorted(SAMPLES.glob("*/*"))]):
        data = path.read_bytes()
        (directory / str(number)).write_bytes(data if len(data) < 16384
                                              else data[:12288] + data[-4096:])


def main():
    top, madrescue = map(Path, sys.argv[1:])
    for name in ("snapshot", "journal", "ntfs_record", "table", "testimony"):
        (top / name).mkdir(parents=True, exist_ok=True)
    for suffix, name in ((".mad", "snapshot"), (".journal", "journal")):
        for fixture in FIXTURES.glob(f"*{suffix}"):
            shutil.copy(fixture, top / name)
    make_tables(top / "table")
    make_documents(top / "testimony")
    with tempfile.TemporaryDirectory() as work:
        ntfs = ntfs_volume(Path(work))
        cut_records(ntfs, top / "ntfs_record")
        for image, options in ((ntfs, []), (ext_volume(Path(work)), ["--keep-small"])):
            run(madrescue, "snapshot", image, "-o", Path(work) / f"{image.stem}.mad", *options)
            shutil.copy(Path(work) / f"{image.stem}.mad", top / "snapshot")


if __name__ == "__main__":
    main()
