# SPDX-License-Identifier: GPL-3.0-or-later
"""A run that is cut off at any point can be finished, and can be taken back."""

import functools
import random
import signal
from collections import Counter

import pytest

from support import fsck
from support.faults import after_power_cut
from support.runs import RUNS, record_run


@pytest.fixture(scope="module")
def runs(module_scratch):
    return functools.cache(lambda name: record_run(name, module_scratch))


def steps_of(run):
    """The events as words, with repeats dropped."""
    names = {run.disk: "disk", run.journals: "directory"}
    words = [f"{event.kind} {names.get(event.path, 'journal')}" for event in run.events]
    return [word for word, before in zip(words, [None, *words]) if word != before]


@pytest.mark.parametrize("name", ["ntfs", "ext4", "table", "found-gpt", "found-mbr"])
def test_the_order_of_writes_and_flushes(runs, name):
    run = runs(name)
    assert steps_of(run) == ["write journal", "flush journal", "rename journal", "flush directory",
                             "write disk", "flush disk", "write disk", "flush disk",
                             "write journal", "flush journal"]
    assert sum(event.kind == "flush" for event in run.events) == 5
    # The simulated cuts mean something only if the recording misses nothing.
    replayed = after_power_cut({run.disk: run.before}, run.events)
    complete = replayed == {run.disk: run.after, run.journal: run.journal_bytes}
    assert complete


def cut_points(events, count, rng):
    """Just before and just after every flush, then at random."""
    points = [index + after for index, event in enumerate(events) if event.kind == "flush"
              for after in (0, 1)]
    return points + [rng.randrange(len(events) + 1) for _ in range(count - len(points))]


def assert_goes_both_ways(run, files, what):
    for verb, expected in (("resume", run.after), ("undo", run.before)):
        run.lay_out(files)
        run.replay(verb)
        assert run.holds(expected), f"{verb} after {what}"


def survive_cuts(run, files, events, count, rng):
    """Returns how many cuts left the disk in each kind of state."""
    outcomes = Counter()
    for point in cut_points(events, count, rng):
        left = after_power_cut(files, events[:point], rng)
        what = f"a cut at event {point} of {len(events)}"
        state = {run.before: "unchanged", run.after: "complete"}.get(bytes(left[run.disk]), "mixed")
        if run.journal in left:
            assert_goes_both_ways(run, left, what)
        else:
            assert state == "unchanged", f"{what} changed the disk and left no journal"
            run.lay_out(left)
            assert "no journal" in run.replay("resume", expect=1)[0].stderr
            run.watch(*run.command, expect=(0, 3))
            assert fsck(run.disk, run.offset) is None, f"a new run after {what}"
            assert [path.suffix for path in run.journals.iterdir()] == [".journal"]
            state = "no journal"
        outcomes[state] += 1
    return outcomes


def survive_cuts_of_replay(run, verb, count, rng):
    """The power fails in the run, and again in the resume or the undo."""
    flushes = [index for index, event in enumerate(run.events)
               if event.kind == "flush" and event.path == run.disk]
    point = flushes[0] if verb == "resume" else len(run.events)
    files = after_power_cut({run.disk: run.before}, run.events[:point], rng)
    run.lay_out(files)
    return survive_cuts(run, files, run.replay(verb)[1], count, rng)


@pytest.mark.parametrize("name", ["ntfs", "ext4", "table", "found-gpt", "found-mbr"])
def test_some_power_cuts(runs, name):
    run = runs(name)
    outcomes = survive_cuts(run, {run.disk: run.before}, run.events, 16, random.Random(name))
    assert outcomes.keys() >= {"no journal", "mixed", "complete"}


@pytest.mark.parametrize("verb", ["resume", "undo"])
def test_some_power_cuts_in_a_replay(runs, verb):
    assert survive_cuts_of_replay(runs("ext4"), verb, 10, random.Random(verb))["mixed"]


@pytest.mark.campaign
@pytest.mark.parametrize("name", RUNS)
def test_many_power_cuts(runs, name):
    run = runs(name)
    rng = random.Random(f"campaign {name}")
    outcomes = survive_cuts(run, {run.disk: run.before}, run.events, 180, rng)
    for verb in ("resume", "undo"):
        outcomes += survive_cuts_of_replay(run, verb, 35, rng)
    print(f"\n{name}: {outcomes.total()} cuts: {dict(outcomes)}")
    assert outcomes.total() == 250 and outcomes["mixed"]


@pytest.mark.parametrize("name", ["ntfs", "ext4"])
def test_the_volume_is_sound_until_its_own_blocks_are_written(runs, name):
    run = runs(name)
    first_flush = next(index for index, event in enumerate(run.events)
                       if event.kind == "flush" and event.path == run.disk)
    run.lay_out(after_power_cut({run.disk: run.before}, run.events[:first_flush]))
    assert not run.holds(run.before)
    assert fsck(run.disk) is None


def first_disk_write(run):
    return next(index for index, event in enumerate(run.events) if event.path == run.disk)


def stop_at(run, step, action):
    """Stops a run at one event, and checks that it says what state the disk is in."""
    run.reset()
    codes = {"kill": -signal.SIGKILL, "interrupt": (0, 1), "eio": (0, 1), "enospc": (0, 1)}
    result, events = run.watch(*run.command, step=step, action=action, expect=codes[action])
    wrote = any(event.path == run.disk for event in events)
    journals = list(run.journals.glob("*.journal"))
    what = f"{action} at event {step}: {result.stderr}"
    if result.returncode == 1 and not journals:
        assert "Nothing was written" in result.stderr and not list(run.journals.iterdir()), what
    elif result.returncode == 1:
        assert f"madrescue resume {journals[0]}" in " ".join(result.stderr.split()), what
    if result.returncode == 1 and "--json" in run.command:
        assert result.json["disk_changed"] == bool(journals), what
        assert ("resume" in result.json["actions"]) == bool(journals), what
    if action == "interrupt":
        assert (result.returncode == 0) == wrote, what
    if not journals:
        assert not wrote and run.holds(run.before), what
        return "untouched"
    left = {path: path.read_bytes() for path in (run.disk, *journals)}
    run.replay("resume")
    assert result.returncode != 0 or run.holds(left[run.disk]), what
    run.assert_restored()
    run.lay_out(left)
    run.replay("undo")
    assert run.holds(run.before), what
    return "finished" if result.returncode == 0 else "resumed"


@pytest.mark.parametrize("action, outcomes", [
    ("kill", ["untouched", "resumed", "resumed"]),
    ("interrupt", ["untouched", "finished", "finished"]),
    ("eio", ["untouched", "resumed", "finished"]),
    ("enospc", ["untouched", "resumed", "finished"]),
])
def test_a_run_that_is_stopped(runs, action, outcomes):
    run = runs("ext4")
    steps = [0, first_disk_write(run) + 1, len(run.events) - 2]
    assert [stop_at(run, step, action) for step in steps] == outcomes


@pytest.mark.campaign
@pytest.mark.parametrize("action", ["kill", "interrupt", "eio", "enospc"])
@pytest.mark.parametrize("name", ["ntfs", "ext4", "table", "found-gpt", "found-mbr"])
def test_a_run_that_is_stopped_at_each_step(runs, name, action):
    run = runs(name)
    outcomes = Counter(stop_at(run, step, action) for step in range(len(run.events)))
    print(f"\n{name}, {action}: {outcomes.total()} steps: {dict(outcomes)}")
    assert len(outcomes) > 1


def test_a_write_error_in_an_undo_leaves_the_journal_unfinished(runs):
    run = runs("ext4")
    run.finish()
    events = run.replay("undo")[1]
    step = [index for index, event in enumerate(events)
            if event.kind == "write" and event.path == run.disk][1]
    run.finish()
    result, _ = run.replay("undo", step=step, action="eio", expect=1)
    assert "partly written" in result.stderr and str(run.journal) in result.stderr
    assert "unfinished" in run.watch(*run.command, expect=1)[0].stderr
    run.replay("undo")
    assert run.holds(run.before)
