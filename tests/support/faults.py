# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the command line with tests/faults/faults.c preloaded, and simulating power cuts."""

import select
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from .program import BUILD, madrescue

SECTOR = 512
_PRELOAD = {"LD_PRELOAD": str(BUILD / "tests/faults/libfaults.so"),
            "ASAN_OPTIONS": "exitcode=99:verify_asan_link_order=0"}


@dataclass
class Event:
    kind: str  # write, flush, rename or unreadable
    path: Path
    offset: int
    data: bytes


def _read_events(log):
    events = []
    while line := log.readline():
        kind, offset, length, path = line.decode().rstrip("\n").split(" ", 3)
        data = log.read(int(length)) if kind == "write" else b""
        # A journal's draft is the same file as the journal.
        events.append(Event(kind, Path(path.removesuffix(".partial")), int(offset), data))
    return events


def with_bad_sectors(disk, bad):
    """The environment in which a program cannot read these (start, end) ranges of the disk."""
    return {**_PRELOAD, "FAULTS_LOG": "/dev/null", "FAULTS_DISK": str(disk),
            "FAULTS_BAD": ",".join(f"{start}-{end}" for start, end in bad)}


def watched(*arguments, disk, journals=None, step=None, action=None, bad=(), **options):
    """Runs madrescue, and returns its result and the events on the disk and in journals.

    action (kill, interrupt, eio or enospc) happens at the event numbered step. bad holds the
    (start, end) ranges of the disk that cannot be read.
    """
    with tempfile.NamedTemporaryFile(prefix="madrescue-events-") as log:
        env = {**_PRELOAD, "FAULTS_DISK": str(disk), **(with_bad_sectors(disk, bad) if bad else {}),
               "FAULTS_LOG": log.name}
        if journals:
            env["FAULTS_JOURNALS"] = str(journals)
        if action:
            env.update(FAULTS_STEP=str(step), FAULTS_ACTION=action)
        result = madrescue(*arguments, env=env, **options)
        return result, _read_events(log)


def cut_off(*arguments, call, nth, action, one_thread=False, **options):
    """Runs madrescue. action happens at the nth of these calls, counted from 1 over all threads."""
    env = {**_PRELOAD, "FAULTS_CALL": call, "FAULTS_NTH": str(nth), "FAULTS_ACTION": action}
    if one_thread:
        env["FAULTS_ONE_THREAD"] = "1"
    return madrescue(*arguments, env=env, **options)


def held_up(*arguments, call, meanwhile, nth=None, **options):
    """Runs madrescue, and holds it before the nth of these calls, or each, while meanwhile runs."""
    with tempfile.TemporaryDirectory(prefix="madrescue-hold-") as folder, \
            ThreadPoolExecutor(1) as pool, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        env = {**_PRELOAD, "FAULTS_CALL": call, "FAULTS_SOCKET": f"{folder}/socket"}
        if nth:
            env["FAULTS_NTH"] = str(nth)
        running, held = pool.submit(madrescue, *arguments, env=env, **options), False
        while not running.done():
            if select.select([listener], [], [], 0.02)[0]:
                with listener.accept()[0]:
                    meanwhile()
                held = True
    result = running.result()
    assert held, f"madrescue never came to {call}: {result.stderr}"
    return result


def _apply(content, offset, data):
    content.extend(bytes(max(0, offset + len(data) - len(content))))
    content[offset:offset + len(data)] = data


def _surviving_pieces(writes, rng):
    """What is left of unflushed writes: each is lost, whole or torn, and they land in any order."""
    lost, torn = rng.choice([(0, 0), (1, 0), (0.5, 0), (0, 1), (0.3, 0.5), (0.3, 0.5)])
    pieces = []
    for write in writes:
        if rng.random() < lost:
            continue
        if rng.random() >= torn:
            pieces.append((write.offset, write.data))
            continue
        end = write.offset + len(write.data)
        for sector in range(write.offset // SECTOR * SECTOR, end, SECTOR):
            start = max(sector, write.offset)
            if rng.random() < 0.5:
                pieces.append((start, write.data[start - write.offset:
                                                 sector + SECTOR - write.offset]))
    rng.shuffle(pieces)
    return pieces


def after_power_cut(files, events, rng=None):
    """The files, as a map from path to bytes, after the power fails at the end of events.

    A write is certain only once its file has been flushed, and a new name once its directory has.
    With no rng, everything survives.
    """
    contents = {path: bytearray(data) for path, data in files.items()}
    names = dict.fromkeys(files, "certain")
    unflushed = {}
    for event in events:
        if event.kind == "write":
            unflushed.setdefault(event.path, []).append(event)
        elif event.kind == "rename":
            names[event.path] = "uncertain"
        elif event.kind == "flush":
            for write in unflushed.pop(event.path, []):
                _apply(contents.setdefault(event.path, bytearray()), write.offset, write.data)
            names.update({path: "certain" for path in names if path.parent == event.path})
    for path, writes in unflushed.items():
        whole = [(write.offset, write.data) for write in writes]
        for offset, data in _surviving_pieces(writes, rng) if rng else whole:
            _apply(contents.setdefault(path, bytearray()), offset, data)
    survivors = {}
    for path, content in contents.items():
        named = names.get(path) == "certain" or (path in names and (not rng or rng.random() < 0.5))
        survivors[path if named else Path(f"{path}.partial")] = content
    return survivors
