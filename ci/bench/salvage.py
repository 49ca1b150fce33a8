# SPDX-License-Identifier: GPL-3.0-or-later
"""Rescue without a snapshot: its times, and the scoreboard against its peers. Needs root."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

from datasets import BenchError
from salvage_files import digest
from salvage_scenes import Stage, copy
from salvage_times import Timing
from scoreboard import Scoreboard
from volumes import say

SHORT_ROWS = "Real.*deletion|Samples"


def run(arguments: argparse.Namespace, work: Path) -> None:
    program = arguments.program.resolve()
    stage = Stage(work)
    pattern = arguments.rows or (SHORT_ROWS if arguments.short else "")
    rows = [row for row in stage.rows() if re.search(pattern, row.title, re.IGNORECASE)]
    if not rows:
        titles = "\n".join(row.title for row in stage.rows())
        raise BenchError(f"no row matches {pattern}. The rows are:\n{titles}")
    if arguments.save:
        copy(rows[0].stage().disk, arguments.save)
        return
    if not arguments.rows:
        Timing(program, work, 3 if arguments.short else 7, stage.volume("ntfs", is_real=False),
               {path: digest(content) for path, content in stage.made.items()}).print_table()
    if not arguments.times_only:
        Scoreboard(program, work, runs_peers=not arguments.no_peers).print_tables(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True, help="a directory with 11 GB free")
    parser.add_argument("--short", action="store_true", help="fewer samples, and only deletions")
    parts = parser.add_mutually_exclusive_group()
    parts.add_argument("--times-only", action="store_true", help="leave out the scoreboard")
    parts.add_argument("--rows", metavar="REGEX", help="only the rows that match, and no times")
    parser.add_argument("--no-peers", action="store_true", help="score madrescue alone")
    parser.add_argument("--save", type=Path, metavar="IMAGE",
                        help="only make the disk of the first row, and keep it there")
    arguments = parser.parse_args()
    # mtools and the FUSE drivers spell names by the locale.
    os.environ["LC_ALL"] = "C.UTF-8"

    with tempfile.TemporaryDirectory(prefix="salvage-", dir=arguments.work.resolve()) as work:
        try:
            run(arguments, Path(work))
        except BenchError as error:
            say(f"salvage.py: {error}")
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
