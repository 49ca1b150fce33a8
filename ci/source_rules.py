# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks the conventions of CONTRIBUTING.md that neither the compiler nor clang-tidy knows.

Each source file names its licence. The engine's messages name no flag or command, since the TUI
shows them too. No code tests the text of a message.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from pathlib import Path

LICENCE = "SPDX-License-Identifier: GPL-3.0-or-later"
ENGINE = Path("recovery")
COMMAND_LINE = ENGINE / "cli"

# Comments and character constants are matched too, so that a quote in one starts no string.
TOKEN = re.compile(r"""/\*.*?\*/|'(?:\\.|[^'\\])+'|((?:"(?:\\.|[^"\\])*"\s*)+)""", re.S)
TEXT_TEST = re.compile(r"\bstr(?:n?cmp|n?casecmp|str|casestr)\([^;]*?(?:->|\.)(?:what|next)\b")


def line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def command_line_words() -> re.Pattern[str]:
    """Matches any of the command line's own flags and commands, but not those of other programs."""
    text = "".join(path.read_text() for path in COMMAND_LINE.glob("*.c"))
    flags = re.findall(r'\{"([a-z-]+)",\s+(?:NULL|")', text)
    commands = re.findall(r'\.name = "([a-z]+)"', text)
    return re.compile(rf"--(?:{'|'.join(flags)})(?![\w-])|[`']madrescue (?:{'|'.join(commands)})\b")


def flags_in_strings(path: Path, text: str, words: re.Pattern[str]) -> Iterator[str]:
    for token in TOKEN.finditer(text):
        found = words.search(re.sub(r'"\s*"', "", token[1] or ""))
        if found:
            yield (f"{path}:{line_of(text, token.start())}: the engine names {found[0]}; "
                   "give the error an action instead")


def find_faults(paths: list[Path]) -> Iterator[str]:
    words = command_line_words()
    for path in paths:
        text = path.read_text()
        if LICENCE not in "".join(text.splitlines()[:2]):
            yield f"{path}:1: the first two lines lack {LICENCE}"
        if path.suffix not in (".c", ".h") or path.is_relative_to("tests"):
            continue
        if path.is_relative_to(ENGINE) and not path.is_relative_to(COMMAND_LINE):
            yield from flags_in_strings(path, text, words)
        for test in TEXT_TEST.finditer(text):
            yield (f"{path}:{line_of(text, test.start())}: this tests the text of a message; "
                   "use the error's cause or actions")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", type=Path, nargs="+")
    faults = list(find_faults(parser.parse_args().sources))
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
