# SPDX-License-Identifier: GPL-3.0-or-later
"""The driver of `make test`: builds, runs every suite whatever fails, and prints one total."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

UNIT_TIMEOUT_SECONDS = 600


class Tally:
    def __init__(self):
        self.counts = Counter(passed=0, failed=0, skipped=0)
        self.failures = []

    def add(self, outcome, name):
        self.counts[outcome] += 1
        if outcome == "failed":
            self.failures.append(name)

    def add_suite(self, suite, cases, exit_code):
        """A suite that crashes, leaks or runs nothing fails, even if none of its cases did."""
        for outcome, name in cases:
            self.add(outcome, f"{suite}: {name}")
        if (exit_code != 0 or not cases) and all(outcome != "failed" for outcome, _ in cases):
            self.add("failed", f"{suite}: exit {exit_code} after {len(cases)} tests")


def make(*words):
    print("== make", *words, flush=True)
    command = [os.environ.get("MAKE", "make"), "--no-print-directory", *words]
    return subprocess.run(command, close_fds=False).returncode == 0


def run_unit(tally, program):
    print("==", program, flush=True)
    try:
        done = subprocess.run([program], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                              text=True, errors="replace", timeout=UNIT_TIMEOUT_SECONDS,
                              env={**os.environ, "CMOCKA_MESSAGE_OUTPUT": "TAP"})
    except (OSError, subprocess.TimeoutExpired) as error:
        tally.add("failed", f"{program}: {error}")
        return
    cases = [("skipped" if "# SKIP" in name else "failed" if negated else "passed", name)
             for negated, name in re.findall(r"^(not )?ok \d+ (?:- )?(.*)", done.stdout, re.M)]
    if done.returncode != 0 or any(outcome != "passed" for outcome, _ in cases):
        print(done.stdout, flush=True)
    tally.add_suite(program, cases, done.returncode)


def junit_outcome(case):
    tags = {child.tag for child in case}
    if tags & {"failure", "error"}:
        return "failed"
    return "skipped" if "skipped" in tags else "passed"


def run_scenarios(tally, build, markers):
    print(f"== scenarios against {build}: {markers}", flush=True)
    with tempfile.TemporaryDirectory() as directory:
        report = Path(directory) / "report.xml"
        done = subprocess.run([sys.executable, "-m", "pytest", "-q", "-n", "2", "-m", markers,
                               "--continue-on-collection-errors", f"--junitxml={report}"],
                              env={**os.environ, "MADRESCUE_BUILD": build})
        cases = ElementTree.parse(report).iter("testcase") if report.exists() else []
        outcomes = [(junit_outcome(case), f"{case.get('classname')}.{case.get('name')}")
                    for case in cases]
    tally.add_suite(build, outcomes, done.returncode)


def build_all(tally, jobs, *goals):
    if not make("-s", "-k", f"-j{jobs}", *goals):
        tally.add("failed", f"make {' '.join(goals)}")


def run_tests(tally, jobs):
    build_all(tally, jobs, "SANITIZE=1", "test-programs")
    build_all(tally, jobs, "SANITIZE=", "image")
    for build in ("build", "build/sanitize"):
        for source in sorted(Path("tests/unit").glob("test_*.c")):
            run_unit(tally, f"{build}/tests/unit/{source.stem}")
    run_scenarios(tally, "build", "not campaign")
    run_scenarios(tally, "build/sanitize", "not campaign and not boot")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaign", action="store_true", help="run the long tests instead")
    parser.add_argument("--jobs", default="1", help="compilers at a time")
    parser.add_argument("goals", nargs="*", help="further make goals, each counted as one test")
    arguments = parser.parse_args()

    tally = Tally()
    build_all(tally, arguments.jobs, "SANITIZE=", "test-programs")
    if arguments.campaign:
        run_scenarios(tally, "build", "campaign")
    else:
        run_tests(tally, arguments.jobs)
    for goal in arguments.goals:
        tally.add("passed" if make(goal) else "failed", f"make {goal}")
    for failure in tally.failures:
        print("FAILED", failure)
    if tally.counts["skipped"]:
        print(f"Skipped, for the reasons given above: {tally.counts['skipped']}")
    print(f"{tally.counts['passed']} passed, {tally.counts['failed']} failed")
    return 1 if tally.failures else 0


if __name__ == "__main__":
    sys.exit(main())
