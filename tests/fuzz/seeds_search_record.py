# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeds for the fuzzer of a saved search's record: the fixtures."""

import shutil
import sys
from pathlib import Path

seeds = Path(sys.argv[1]) / "search_record"
seeds.mkdir(parents=True, exist_ok=True)
for fixture in (Path(__file__).parents[1] / "fixtures").glob("search-v*.json"):
    shutil.copy(fixture, seeds)
