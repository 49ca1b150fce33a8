# SPDX-License-Identifier: GPL-3.0-or-later
"""Scoring what each program brings back, and printing the tables of docs/scoreboard.md."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from salvage_files import digest
from salvage_limit import count_survivors
from salvage_scenes import Row, Scene
from salvage_tools import PEERS, Finds, madrescue
from volumes import say

MEASURES = ("content", "name", "path")


class Score(NamedTuple):
    content: int
    name: int
    path: int
    wrong: int


class Judge:
    def __init__(self, scene: Scene) -> None:
        self.wanted = {(path, digest(content)) for path, content in scene.wanted.items()}
        self.names = {sha1: Path(path).name for path, sha1 in self.wanted}
        self.known = {*self.names, *map(digest, [b"", *scene.others])}

    def wrong(self, finds: Finds) -> int:
        """The file system's own files, such as $MFT, are not held against anyone."""
        return len({sha1 for path, sha1 in finds if sha1 not in self.known
                    and not Path(path).name.startswith("$") and not path.startswith("$Extend/")})

    def misnamed(self, finds: Finds) -> int:
        return sum(Path(path).name != self.names[sha1] for path, sha1 in finds
                   if sha1 in self.names)

    def score(self, finds: Finds) -> Score:
        return Score(len({sha1 for _, sha1 in finds if sha1 in self.names}),
                     len({sha1 for path, sha1 in finds if self.names.get(sha1) == Path(path).name}),
                     len(self.wanted & set(finds)), self.wrong(finds))


def _line(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _heading(*titles: str) -> str:
    return f"\n{_line(*titles)}\n{'|---' * len(titles)}|"


def _percent(count: int, total: int) -> str:
    """Only none is 0, and only all is 100."""
    if count in (0, total):
        return f"{count * 100 // total}"
    share = round(count * 100 / total, 1)
    return f"{max(share, 0.1) if count > total else min(max(share, 0.1), 99.9)}"


def _cell(score: Score | None, total: int) -> str:
    return " / ".join(_percent(count, total) for count in score) if score else ""


def _best(tries: list[Score]) -> Score | None:
    """Each measure by the try that does best in it, and the wrong files of the best by content."""
    if not tries:
        return None
    first = max(tries, key=lambda score: (score.content, score.name, -score.wrong))
    return first._replace(name=max(score.name for score in tries),
                          path=max(score.path for score in tries))


@dataclass
class Scoreboard:
    program: Path
    work: Path
    runs_peers: bool
    carving: list[str] = field(default_factory=list)
    behind: list[str] = field(default_factory=list)

    def _play(self, row: Row) -> str:
        say(row.title)
        scene = row.stage()
        judge, total = Judge(scene), len(scene.wanted)
        found = madrescue(self.program, scene, self.work)
        by_records, ours = map(judge.score, (found.by_records, found.by_records + found.carved))
        peers = {name: _best([judge.score(finds) for finds in peer(scene, self.work)])
                 if self.runs_peers else None for name, peer in PEERS.items()}
        for name, score in peers.items():
            self.behind += [f"{row.title}: by {measure}, {mine} against {name}'s {theirs}"
                            for measure, mine, theirs in zip(MEASURES, ours, score or ())
                            if mine < theirs]
        if found.carved:
            self.carving.append(_line(
                row.title, ours.content - by_records.content, len(found.inferred),
                judge.misnamed(found.inferred), judge.wrong(found.carved),
                judge.wrong(found.proven)))
        return _line(row.title, f"{total:,}",
                     _percent(count_survivors(scene.disk, scene.wanted), total),
                     *(_cell(score, total) for score in (ours, by_records, *peers.values())))

    def print_tables(self, rows: list[Row]) -> None:
        print("\nPercent of the files: right by content / by name / by path / wrong")
        print(_heading("Row", "Files", "Limit", "madrescue", "By records alone", *PEERS))
        for row in rows:
            print(self._play(row), flush=True)
        print(_heading("Row", "Added by carving", "Names inferred", "Of them wrong",
                       "Wrong files", "Of them called proven"), *self.carving, sep="\n")
        if self.runs_peers:
            print("\nBehind a peer:" if self.behind else "\nIn no row is madrescue behind a peer.",
                  *self.behind, sep="\n- ")
