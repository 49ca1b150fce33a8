# SPDX-License-Identifier: GPL-3.0-or-later
"""Sparse images of volumes and disks. Nothing here needs root. Offsets and sizes are in bytes."""

import contextlib
import errno
import hashlib
import os
import struct
import tempfile
from pathlib import Path

from .program import tool

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
# The kernel chooses a top-level directory's group by the hash of its name. mke2fs would seed that
# at random.
_HASH_SEED = "6d616472-6573-4375-a500-000000000002"


def blank_image(path, size):
    with open(path, "wb") as image:
        image.truncate(size)
    return Path(path)


def read_at(path, offset, size):
    with open(path, "rb") as image:
        image.seek(offset)
        return image.read(size)


def write_at(path, offset, data):
    with open(path, "r+b") as image:
        image.seek(offset)
        image.write(data)


def data_ranges(path, start=0, end=None):
    """The (offset, size) pieces, of at most 4 MiB, of the file that are not holes."""
    pieces = []
    with open(path, "rb") as image:
        end = os.path.getsize(path) if end is None else end
        while start < end:
            try:
                start = os.lseek(image.fileno(), start, os.SEEK_DATA)
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
                break
            stop = min(os.lseek(image.fileno(), start, os.SEEK_HOLE), end, start + 4 * MIB)
            if start < stop:
                pieces.append((start, stop - start))
            start = stop
    return pieces


def copy_range(source, source_offset, target, target_offset, size):
    """Copies the data in a range. Where the source has a hole, the target stays as it is."""
    for offset, length in data_ranges(source, source_offset, source_offset + size):
        write_at(target, target_offset + offset - source_offset, read_at(source, offset, length))


def copy_image(source, target):
    tool("cp", "--sparse=always", source, target)
    return Path(target)


def digest(path):
    """A hash of the image's bytes, in time that follows its data. Zeros and holes hash alike."""
    block = 64 * KIB
    size = os.path.getsize(path)
    total = hashlib.sha1(struct.pack("<Q", size))
    numbers = {number for offset, length in data_ranges(path)
               for number in range(offset // block, (offset + length - 1) // block + 1)}
    zeros = bytes(block)
    with open(path, "rb") as image:
        for number in sorted(numbers):
            data = os.pread(image.fileno(), block, number * block)
            if data != zeros[:len(data)]:
                total.update(struct.pack("<Q", number))
                total.update(data)
    return total.hexdigest()


@contextlib.contextmanager
def _as_whole_file(path, offset, size, write_back):
    """Presents a range of an image as a file, for the programs that take no offset."""
    if offset == 0 and size == os.path.getsize(path):
        yield path
        return
    with tempfile.NamedTemporaryFile(prefix="madrescue-part-") as part:
        part.truncate(size)
        copy_range(path, offset, part.name, 0, size)
        yield part.name
        if write_back:
            copy_range(part.name, 0, path, offset, size)


def _option(flag, value):
    return [] if value is None else [flag, value]


def _format_command(kind, offset, cluster, sector, label):
    if kind == "ntfs":
        return ["mkntfs", "-Q", "-F", "-q", "-s", sector, "-p", offset // sector, "-H", 255,
                "-S", 63, *_option("-c", cluster), *_option("-L", label)]
    if kind == "exfat":
        return ["mkfs.exfat", *_option("-c", cluster), *_option("-L", label)]
    width = {"fat": None, "fat12": 12, "fat16": 16, "fat32": 32}[kind]
    return ["mkfs.fat", "-S", sector, *_option("-F", width),
            *_option("-s", cluster and cluster // sector), *_option("-n", label)]


def _renew_serial(volume, sector):
    """mkntfs draws the serial number from the clock, so two formats in one second share theirs."""
    serial = os.urandom(8)
    for at in (0, int.from_bytes(read_at(volume, 0x28, 8), "little") * sector):
        if read_at(volume, at + 3, 4) == b"NTFS":
            write_at(volume, at + 0x48, serial)


def format_volume(path, kind, offset=0, size=None, *, cluster=None, sector=512, label=None,
                  options=(), extended=()):
    """Quick-formats a range of an image (default: to its end), with no discard.

    kind is ntfs, ext2, ext3, ext4, exfat, fat, fat12, fat16 or fat32. options go to the
    formatter as they are; extended holds further words for the -E of mke2fs.
    """
    size = os.path.getsize(path) - offset if size is None else size
    if kind.startswith("ext"):
        settings = ["nodiscard", "lazy_itable_init=1", f"offset={offset}", *extended]
        tool("mke2fs", "-q", "-F", "-t", kind, "-b", cluster or 4096, "-E", ",".join(settings),
             *_option("-L", label), *options, path, f"{size // KIB}k")
        return
    with _as_whole_file(path, offset, size, write_back=True) as part:
        tool(*_format_command(kind, offset, cluster, sector, label), *options, part)
        if kind == "ntfs":
            _renew_serial(part, sector)


def make_volume(path, kind, size=64 * MIB, *, extended=(), **options):
    """A new image that holds one empty volume. The options are those of format_volume."""
    format_volume(blank_image(path, size), kind, extended=[f"hash_seed={_HASH_SEED}", *extended],
                  **options)
    return Path(path)


def make_disk(path, size, partitions, table="dos"):
    """Writes a "dos" or "gpt" table, to a new image unless size is None. Formats nothing.

    partitions holds (offset, size) or (offset, size, sfdisk type); on "dos", those that follow
    one of type "5" and lie inside it are logical.
    """
    if size is not None:
        blank_image(path, size)
    script = [f"label: {table}"]
    for offset, length, *code in partitions:
        script.append(f"start={offset // 512}, size={length // 512}, type={(code or ['L'])[0]}")
    tool("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", "--wipe=never",
         "--wipe-partitions=never", path, stdin="\n".join(script) + "\n")
    return Path(path)


def volume_kind(path, offset=0):
    """"ntfs", "ext" or None, going by the signature."""
    head = read_at(path, offset, 2048)
    if head[3:11] == b"NTFS    ":
        return "ntfs"
    return "ext" if head[1080:1082] == b"\x53\xef" else None


def fsck(path, offset=0):
    """Asks e2fsck or ntfsresize, read-only. Returns their complaint, or None if they have none."""
    kind = volume_kind(path, offset)
    if kind is None:
        return "neither NTFS nor ext"
    if kind == "ext":
        result = tool("e2fsck", "-fn", f"{path}?offset={offset}" if offset else path, expect=None)
        # Wrong summary counts are offered for repair without changing the exit code.
        clean = result.returncode == 0 and "? no" not in result.stdout
    else:
        boot = read_at(path, offset, 512)
        size = (struct.unpack_from("<Q", boot, 40)[0] + 1) * struct.unpack_from("<H", boot, 11)[0]
        with _as_whole_file(path, offset, size if offset else os.path.getsize(path), False) as part:
            result = tool("ntfsresize", "--info", "--force", "--no-progress-bar", part, expect=None)
        # A full volume fails only afterwards, for want of room to shrink.
        clean = result.returncode == 0 or "Volume is full" in result.stdout
    return None if clean else result.stdout + result.stderr


def assert_clean(path, offset=0):
    complaint = fsck(path, offset)
    assert complaint is None, complaint
