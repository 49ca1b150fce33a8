# SPDX-License-Identifier: GPL-3.0-or-later
"""Helpers for the tests of copy-out."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from .filling import filling
from .images import MIB, make_volume
from .program import madrescue


@dataclass
class Source:
    image: Path
    snapshot: Path

    def copy_to(self, directory, *options, expect=0):
        return madrescue("restore", self.snapshot, self.image, "--to", directory, "--json",
                         *options, expect=expect)

    def extents(self, path, stream=None):
        entries = madrescue("list", self.snapshot, "--json", "--extents").json_lines
        entry = next(entry for entry in entries if entry["path"] == path)
        if stream:
            entry = next(named for named in entry["streams"] if named["name"] == stream)
        return entry["extents"]


@contextlib.contextmanager
def new_source(directory, kind, size=32 * MIB, *, mount=(), snapshot=(), **format_options):
    """Yields a Source and its mounted root. The snapshot is taken on leaving."""
    source = Source(Path(directory) / f"source.{kind}", Path(directory) / f"source-{kind}.mad")
    with filling(make_volume(source.image, kind, size, **format_options), options=mount) as root:
        yield source, root
    madrescue("snapshot", source.image, "-o", source.snapshot, *snapshot)


def findings(result, kind):
    """Maps each path among the report's "problems" or "notes" to all that is said of it."""
    said = {}
    for finding in result.json[kind]:
        said[finding["path"]] = said.get(finding["path"], "") + " ".join(map(str, finding.values()))
    return said


def counts(result):
    """The report's counts that are not zero."""
    return {state: count for state, count in result.json["counts"].items() if count}
