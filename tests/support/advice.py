# SPDX-License-Identifier: GPL-3.0-or-later
"""Following the advice of a refusal, which `madrescue` does for every refusal in the suite.

Each command or flag that the message names is tried, as a dry run if it would write, so that the
test's own files stay as they are. It must be accepted, and must not end in the same refusal.
"""

import re
import shlex
import tempfile
from pathlib import Path

_TAKE_A_VALUE = {"--at", "--base", "--check", "--device", "--exclude", "--exclude-from", "--hash",
                 "--include", "--include-from", "--journal", "--mapfile", "--offset", "--output",
                 "-o", "--partition", "--path", "--period", "--report", "--store", "--to",
                 "--leave-out", "--look-at", "--sector-size", "--take", "--scheme"}
_CHOOSE_THE_VOLUME = ("--at", "--partition", "--offset", "--mapfile")


class _Call:
    def __init__(self, words, folder):
        self.command, *rest = words
        self.folder = folder
        self.operands, self.options = [], {}
        while rest:
            word = rest.pop(0)
            if word == "--":
                self.operands += rest
                break
            if word.startswith("-"):
                self.options[word] = rest.pop(0) if word in _TAKE_A_VALUE and rest else None
            else:
                self.operands.append(word)
        has_snapshot = self.command in ("verify", "restore", "table") and \
            "--search" not in self.options
        pair = has_snapshot or self.command in ("resume", "undo")
        self.snapshot = self.operands[0] if has_snapshot else None
        self.device = self.options.get("--device") or "".join(self.operands[pair:pair + 1])

    def kept(self, names):
        return [word for name, value in self.options.items() if name in names
                for word in (name, value) if word is not None]

    def again(self, *added, without=()):
        """The same call with other options, and nothing written outside the scratch folder."""
        dropped = {"--yes", "--report", "--output", "-o", *without, *added}
        harmless = {"restore": ["--dry-run"], "table": ["--dry-run"],
                    "snapshot": ["-o", self.folder / "new.mad"],
                    "salvage": ["-o", self.folder / "new.mad"]}.get(self.command, [])
        return [self.command, *self.kept(self.options.keys() - dropped), *added, *harmless, "--",
                *self.operands]


def _commands(call, said):
    """For each command in backquotes, the calls of which one must get further."""
    for quoted in re.findall(r"`madrescue ([^`]*)`", said):
        name, *flags = shlex.split(quoted)
        journal = ["--journal", call.options.get("--journal") or call.folder]
        if name == "resume":
            yield from ([[verb, *flags, "--dry-run"]] for verb in ("resume", "undo"))
        elif name == "table" and "--search" in flags and Path(call.device).exists():
            yield [[name, *flags, *call.kept(["--mapfile"]), *journal, "--dry-run", "--",
                    call.device]]
        elif name in ("table", "restore") and (flags or name == "table") and call.snapshot:
            flags = [call.folder / "out" if flag == "DIRECTORY" else flag for flag in flags]
            kept = call.kept(["--at"] if name == "table" else _CHOOSE_THE_VOLUME)
            yield [[name, *flags, *kept, *journal, "--dry-run", "--", call.snapshot, call.device]]
        elif name == "verify" and call.snapshot:
            yield [[name, *call.kept(_CHOOSE_THE_VOLUME), "--", call.snapshot, call.device]]
        elif name == "salvage" and Path(call.device).exists() and call.command != "list":
            yield [[name, "-o", call.folder / "found.mad", "--", call.device]]
        elif name == "scan" and Path(call.device).is_file():
            yield [[name, "--", call.device]]
        elif name == "history" and call.snapshot:
            yield [[name, "--", call.snapshot]]
        else:
            # It needs a snapshot, a store or a disk that this call did not have.
            yield [[name, *flags, "--help"]]


def _flags(call, said):
    """The same for the flags that are named outside quotes and brackets."""
    unquoted = re.sub(r"`[^`]*`|\([^)]*\)|(?<!\w)'[^']*'", "", said)
    named = set(re.findall(r"(?<!\S)--[a-z-]+", unquoted))
    tries = {
        "--journal": [["--journal", call.folder / "journals"]],
        "--to": [["--to", call.folder / "out"]],
        "--include": [["--exclude", "*"]],
        "--deleted": [["--deleted"]],
        "--dry-run": [["--dry-run"]],
        "--discard-current": [["--discard-current"]],
        "--partition": [["--partition", number] for number in (1, 2, 3, 5)],
    }
    for flag in sorted(named):
        # A mount point is no directory of files that a pattern could make fewer.
        if flag in tries and (flag != "--include" or call.command == "restore"):
            yield [call.again(*added, without=["--offset"] if flag == "--partition" else [])
                   for added in tries[flag]]
        else:
            yield [call.again(flag, *(["1"] if flag in _TAKE_A_VALUE else []), "--help")]


def follow(words, refusal, run):
    """`run` takes words, and gives a result whatever the exit code."""
    lines = refusal.stderr.splitlines()
    firsts = [at for at, line in enumerate(lines) if line.startswith("madrescue: ")
              and not line.startswith("madrescue: warning: ")]
    if not firsts or not words or words[0] == "auto":
        return
    cause, said = lines[firsts[-1]], " ".join(lines[firsts[-1] + 1:])
    with tempfile.TemporaryDirectory(prefix="madrescue-advice-") as folder:
        call = _Call(words, Path(folder))
        for choices in (*_commands(call, said), *_flags(call, said)):
            for choice in choices:
                result = run(choice)
                if result.returncode in (0, 1, 3) and cause not in result.stderr.splitlines():
                    break
            else:
                raise AssertionError(f"the advice leads nowhere:\n{cause}\n{said}\n"
                                     f"then {choice}:\n{result.stderr}")
