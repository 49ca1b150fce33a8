# SPDX-License-Identifier: GPL-3.0-or-later
"""Running our programs and other people's."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from . import advice

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("MADRESCUE_BUILD", "build")
SANITIZED = BUILD.name == "sanitize"

_SANITIZER_REPORT = re.compile(r"(ERROR|SUMMARY): \w+Sanitizer|: runtime error: ")
# A sanitizer's own exit code is 1, which would pass for a refusal.
_SANITIZER_OPTIONS = {"ASAN_OPTIONS": "exitcode=99",
                      "UBSAN_OPTIONS": "exitcode=99:print_stacktrace=1"}


@dataclass
class Result:
    returncode: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)

    @property
    def json_lines(self):
        return [json.loads(line) for line in self.stdout.split("\n") if line]


def _run(command, expect, timeout, stdin, env, cwd):
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, timeout=timeout, cwd=cwd,
                          env={**os.environ, **env}, encoding="utf-8", errors="surrogateescape")
    result = Result(done.returncode, done.stdout, done.stderr)
    account = (f"{' '.join(words)}\nexit {done.returncode}\n"
               f"stdout: {done.stdout[-3000:]}\nstderr: {done.stderr[-6000:]}")
    if _SANITIZER_REPORT.search(done.stderr):
        raise AssertionError(f"sanitizer report: {account}")
    allowed = (expect,) if isinstance(expect, int) else expect
    if allowed is not None and done.returncode not in allowed:
        raise AssertionError(f"expected exit {expect}: {account}")
    return result


def run_built(name, *arguments, expect=0, timeout=300, stdin="", env=None, cwd=None):
    """Runs a program of the build under test. expect is an exit code, several, or None for any."""
    return _run([BUILD / name, *arguments], expect, timeout, stdin,
                {**_SANITIZER_OPTIONS, **(env or {})}, cwd)


def madrescue(*arguments, **options):
    """Runs the command line, with no terminal. The options are those of run_built.

    If it refuses, its advice is followed too.
    """
    result = run_built("madrescue", *arguments, **options)
    if result.returncode == 1:
        # A fault that was injected is not met again.
        env = {name: value for name, value in (options.get("env") or {}).items()
               if not name.startswith("FAULTS_") and name != "LD_PRELOAD"}
        advice.follow([str(word) for word in arguments], result,
                      lambda words: run_built("madrescue", *words, expect=None, env=env,
                                              cwd=options.get("cwd")))
    return result


def not_installed(reason):
    """Ends a test for want of something that `make test` installs or builds.

    In CI that is a failure: a skip would let a test go unrun for ever, with nobody the wiser.
    """
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason}, and CI=true allows no skip for that; see ci/packages.txt",
                    pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def need_program(name):
    if shutil.which(name) is None:
        not_installed(f"{name} is not installed")


def tool(name, *arguments, expect=0, timeout=300, stdin="", env=None, cwd=None):
    """Runs an installed program; if there is none, see not_installed."""
    need_program(name)
    return _run([name, *arguments], expect, timeout, stdin,
                {"LC_ALL": "C.UTF-8", **(env or {})}, cwd)
