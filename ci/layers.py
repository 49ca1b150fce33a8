# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that the C sources keep to the order of directories in CONTRIBUTING.md.

A file may include and call only what is in its own directory or in one listed above it, and no
files may call each other in a circle. The front ends reach the engine through one header. Calls are
read from the object files, since a declaration in a low header can hide a call to a high directory.
"""

import argparse
import graphlib
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ENGINE = Path("recovery")
ENGINE_HEADER = ENGINE / "madrescue.h"
FRONT_ENDS = (ENGINE / "cli", Path("tui"))
# The screens of a menu-driven program lead to one another.
MAY_CALL_IN_A_CIRCLE = (Path("tui/screens"),)

Edges = dict[Path, dict[Path, str]]


def read_order(page: Path) -> dict[Path, int]:
    """The rank of each directory, from the table rows that start with `recovery/` or `tui/`."""
    rows = re.findall(r"^\| `((?:recovery|tui)/[\w/]*)` \|", page.read_text(), re.M)
    return {Path(directory): rank for rank, directory in enumerate(rows)}


def read_includes(sources: list[Path]) -> Edges:
    edges: Edges = {}
    for source in sources:
        names = re.findall(r'^\s*#\s*include "([^"]+)"', source.read_text(), re.M)
        edges[source] = {(ENGINE / name if (ENGINE / name).exists() else Path(name)): name
                         for name in names}
    return edges


def read_calls(sources: list[Path], objects: Path) -> Edges:
    """For each C file, the other files whose symbols it uses, with one such symbol."""
    defined: dict[str, list[Path]] = {}
    used: dict[Path, list[str]] = {}
    for source in sources:
        listing = subprocess.run(["nm", "--extern-only", "--portability",
                                  objects / source.with_suffix(".o")],
                                 check=True, stdout=subprocess.PIPE, text=True).stdout
        used[source] = []
        for symbol, kind, *_ in map(str.split, listing.splitlines()):
            if kind == "U":
                used[source].append(symbol)
            else:
                defined.setdefault(symbol, []).append(source)
    return {source: {owner: symbol for symbol in symbols for owner in defined.get(symbol, [])}
            for source, symbols in used.items()}


def front_end_of(path: Path) -> Path | None:
    return next((front_end for front_end in FRONT_ENDS if path.is_relative_to(front_end)), None)


def upward_edges(edges: Edges, verb: str, order: dict[Path, int]) -> Iterator[str]:
    for source, targets in edges.items():
        for target, name in targets.items():
            if target.parent not in order:
                yield f"{source} {verb} {name}, which is in no listed directory"
            elif order[target.parent] > order[source.parent]:
                yield f"{source} {verb} {name}, but {target.parent}/ is listed below its directory"


def includes_past_the_header(includes: Edges) -> Iterator[str]:
    for source, targets in includes.items():
        front_end = front_end_of(source)
        for target, name in targets.items():
            if front_end and target != ENGINE_HEADER and front_end_of(target) != front_end:
                yield f"{source} includes {name}; of the engine, only {ENGINE_HEADER} is for it"


def circles(calls: Edges) -> Iterator[str]:
    graph = {source: set(targets) for source, targets in calls.items()
             if source.parent not in MAY_CALL_IN_A_CIRCLE}
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
        steps = (f"{caller} ({calls[caller][callee]})"
                 for caller, callee in zip(circle, circle[1:]))
        yield "these call each other in a circle: " + " -> ".join(steps)
        graph[circle[0]].remove(circle[1])


def find_faults(objects: Path) -> list[str]:
    order = read_order(Path("CONTRIBUTING.md"))
    sources = sorted(path for top in (ENGINE, Path("tui")) for path in top.rglob("*.[ch]"))
    directories = {source.parent for source in sources}
    faults = [f"{path}/ is not listed" for path in sorted(directories - order.keys())]
    faults += [f"{path}/ is listed but has no source" for path in order if path not in directories]
    if faults:
        return faults
    includes = read_includes(sources)
    calls = read_calls([source for source in sources if source.suffix == ".c"], objects)
    return [*upward_edges(includes, "includes", order), *upward_edges(calls, "uses", order),
            *includes_past_the_header(includes), *circles(calls)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", type=Path, help="where the build keeps its object files")
    faults = find_faults(parser.parse_args().objects)
    for fault in faults:
        print(fault, file=sys.stderr)
    if faults:
        print("CONTRIBUTING.md has the order of the directories.", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
