# SPDX-License-Identifier: GPL-3.0-or-later
"""In CI a missing tool fails its test. What cannot be installed is a skip everywhere."""

import os
import sys

import pytest

from support import ROOT, tool

NEEDS = {
    "program": 'support.tool("madrescue-absent")',
    "image": 'from support import qemu; qemu.ISO /= "absent"; qemu.need_image()',
    "firmware": 'from support import qemu; qemu.machine.OVMF /= "absent"; qemu.uefi(None)',
    "module": 'sys.modules["pyte"] = None; from support import qemu',
    "root": 'os.geteuid = lambda: 1; support.loop_device("absent").__enter__()',
    "corpus": 'support.corpus_image("win-gpt-tiny", ".")',
}


@pytest.mark.parametrize("ci", ["true", ""], ids=["in CI", "elsewhere"])
@pytest.mark.parametrize("need, said, installable", [
    ("program", "madrescue-absent is not installed", True),
    ("image", "make image", True),
    ("firmware", "ovmf is not installed", True),
    ("module", "python3-pyte is not installed", True),
    ("root", "needs root", False),
    ("corpus", "docs/corpus.md", False),
])
def test_what_is_missing_is_named(scratch, ci, need, said, installable):
    (scratch / "test_needy.py").write_text(
        f"import os, sys, support\ndef test_needy():\n    {NEEDS[need]}\n")
    fails = bool(ci) and installable
    output = tool(sys.executable, "-m", "pytest", "-q", "-rs", "test_needy.py", cwd=scratch,
                  env={"CI": ci, "PYTHONPATH": str(ROOT / "tests"), "PYTEST_ADDOPTS": "",
                       "MADRESCUE_CORPUS": str(scratch)}, expect=int(fails)).stdout
    assert said in output and ("1 failed" if fails else "1 skipped") in output


def test_the_ci_script_counts_as_ci_wherever_it_is_run(scratch):
    (scratch / "make").write_text('#!/bin/sh\necho "CI=$CI"\n')
    (scratch / "make").chmod(0o755)
    output = tool("env", "--unset=CI", ROOT / ".ci/run",
                  env={"PATH": f"{scratch}:{os.environ['PATH']}"}).stdout
    assert set(output.split()) == {"CI=true"}
