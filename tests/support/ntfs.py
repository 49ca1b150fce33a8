# SPDX-License-Identifier: GPL-3.0-or-later
"""The bytes of an NTFS image, to plant faults in and to say what a format has hit.

It shares nothing with the engine. It knows volumes whose $MFT needs no extension record.
"""

import contextlib
import struct

from .images import read_at, write_at

MFT, MIRROR, LOG, VOLUME, ATTRDEF, ROOT, BITMAP, BOOT, BAD, SECURE, UPCASE, EXTEND = range(12)
STANDARD, LIST, NAME, SECURITY = 0x10, 0x20, 0x30, 0x50
DATA, INDEX_ROOT, INDEX_BLOCKS, MAP = 0x80, 0x90, 0xa0, 0xb0
NUMBER_MASK = (1 << 48) - 1


class Block(bytearray):
    """A record or an index block, with its fix-ups undone."""

    def __init__(self, raw):
        super().__init__(raw)
        self.array = self.get(4, 2)
        for slot, end in self._strides():
            self[end - 2:end] = self[slot:slot + 2]

    def _strides(self):
        return [(self.array + 2 * n, 512 * n) for n in range(1, len(self) // 512 + 1)]

    def as_stored(self):
        raw = bytearray(self)
        for slot, end in self._strides():
            raw[slot:slot + 2] = raw[end - 2:end]
            raw[end - 2:end] = raw[self.array:self.array + 2]
        return bytes(raw)

    def get(self, at, size):
        return int.from_bytes(self[at:at + size], "little")

    def put(self, at, size, value):
        self[at:at + size] = (value % (1 << 8 * size)).to_bytes(size, "little")

    def add(self, at, size, amount):
        self.put(at, size, self.get(at, size) + amount)

    def text(self, at, units):
        return self[at:at + 2 * units].decode("utf-16-le", "surrogatepass")

    def entries(self, header=0x18):
        """Where each entry of an index starts, but the last."""
        at = header + self.get(header, 4)
        found = []
        while not self.get(at + 12, 2) & 2:
            found.append(at)
            at += self.get(at + 8, 2)
        return found

    def entry_name(self, at):
        return self.text(at + 0x52, self[at + 0x50])


class Record(Block):
    @property
    def in_use(self):
        return self[:4] == b"FILE" and bool(self[0x16] & 1)

    def attributes(self):
        at = self.get(0x14, 2)
        while self.get(at, 4) != 0xffffffff:
            yield at
            at += self.get(at + 4, 4)

    def find(self, kind, name=""):
        """Where the first such attribute starts, or None."""
        for at in self.attributes():
            found = self.get(at, 4), self.text(at + self.get(at + 10, 2), self[at + 9])
            if found == (kind, name):
                return at
        return None

    def value(self, at):
        return at + self.get(at + 0x14, 2)

    def names(self):
        """(parent's number, name) of each name but 8.3 ones."""
        values = [self.value(at) for at in self.attributes() if self.get(at, 4) == NAME]
        return [(self.get(at, 6), self.text(at + 0x42, self[at + 0x40]))
                for at in values if self[at + 0x41] != 2]

    def runs(self, at):
        """(first cluster or None for a hole, count) of each run; none if resident."""
        if not self[at + 8]:
            return []
        at += self.get(at + 0x20, 2)
        runs, cluster = [], 0
        while self[at]:
            count_size, step_size = self[at] & 15, self[at] >> 4
            step = self[at + 1 + count_size:at + 1 + count_size + step_size]
            cluster += int.from_bytes(step, "little", signed=True)
            runs.append((cluster if step_size else None, self.get(at + 1, count_size)))
            at += 1 + count_size + step_size
        return runs

    def set_runs(self, at, runs):
        """Rewrites an attribute's runs, moving what follows it if they need more room."""
        def field(value):
            return value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True)

        packed, previous = b"", 0
        for cluster, count in runs:
            step = b"" if cluster is None else field(cluster - previous)
            previous = previous if cluster is None else cluster
            packed += bytes([len(step) << 4 | len(field(count))]) + field(count) + step
        start, end = at + self.get(at + 0x20, 2), at + self.get(at + 4, 4)
        growth = max(0, -(-(len(packed) + 1 - (end - start)) // 8) * 8)
        self[start:end] = packed.ljust(end - start + growth, b"\0")
        del self[len(self) - growth:]
        self.add(at + 4, 4, growth)
        self.add(0x18, 4, growth)


class Volume:
    """Where things lie is learnt once, so it stays usable after the volume has been damaged."""

    def __init__(self, image, offset=0):
        self.image, self.offset = image, offset
        boot = read_at(image, offset, 512)
        sector, per_cluster = struct.unpack_from("<HB", boot, 11)
        self.cluster = sector * (per_cluster if per_cluster <= 128 else 1 << 256 - per_cluster)
        sectors, self.mft, self.mirror, per_record = struct.unpack_from("<QQQb", boot, 0x28)
        self.size = (sectors + 1) * sector
        self.cluster_count = sectors * sector // self.cluster
        self.record_size = per_record * self.cluster if per_record > 0 else 1 << -per_record
        first = Record(read_at(image, offset + self.mft * self.cluster, self.record_size))
        self.mft_runs = first.runs(first.find(DATA))
        self.record_count = first.get(first.find(DATA) + 0x38, 8) // self.record_size

    def locate(self, runs, position):
        """The offset in the image of a position in an attribute."""
        for cluster, count in runs:
            if position < count * self.cluster:
                return self.offset + cluster * self.cluster + position
            position -= count * self.cluster
        raise IndexError(position)

    def record_offset(self, number):
        return self.locate(self.mft_runs, number * self.record_size)

    def record(self, number):
        return Record(read_at(self.image, self.record_offset(number), self.record_size))

    def runs(self, number, kind=DATA, name=""):
        record = self.record(number)
        return record.runs(record.find(kind, name))

    @contextlib.contextmanager
    def editing(self, number):
        record = self.record(number)
        yield record
        write_at(self.image, self.record_offset(number), record.as_stored())

    @contextlib.contextmanager
    def editing_index(self, number, block=0):
        offset = self.locate(self.runs(number, INDEX_BLOCKS, "$I30"), block * 4096)
        content = Block(read_at(self.image, offset, 4096))
        yield content
        write_at(self.image, offset, content.as_stored())

    def flip_bit(self, runs, index):
        offset = self.locate(runs, index // 8)
        write_at(self.image, offset, bytes([read_at(self.image, offset, 1)[0] ^ 1 << index % 8]))

    def free_cluster(self):
        """The first of eight free ones, from the end."""
        runs = self.runs(BITMAP)
        return 8 * next(at for at in reversed(range(self.cluster_count // 8 - 1))
                        if read_at(self.image, self.locate(runs, at), 1) == b"\0")

    def paths(self):
        """Maps each path, the volume's own files included, to its record's number."""
        names = {}
        for number in range(self.record_count):
            record = self.record(number)
            if record.in_use and number != ROOT:
                names.setdefault(record.get(0x20, 6) or number, []).extend(record.names())

        def path(parent, name):
            return name if parent == ROOT else f"{path(*names[parent][0])}/{name}"

        return {path(*link): number for number, links in names.items() for link in links}

    def ranges(self, number):
        """(offset, size) in the image of a record and of its content, up to its valid length."""
        record = self.record(number)
        found = [(self.record_offset(number), self.record_size)]
        data = record.find(DATA)
        left = record.get(data + 0x38, 8) if data else 0
        for cluster, count in record.runs(data) if data else []:
            if cluster is not None and left > 0:
                size = min(left, count * self.cluster)
                found.append((self.offset + cluster * self.cluster, size))
            left -= count * self.cluster
        return found
