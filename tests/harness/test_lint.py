# SPDX-License-Identifier: GPL-3.0-or-later
"""The project's own lint checks pass a small sound tree, and fail once it breaks a rule."""

import sys

import pytest

from support import ROOT, tool

LICENCE = "/* SPDX-License-Identifier: GPL-3.0-or-later */\n"
DIRECTORIES = ["recovery/base/", "recovery/disk/", "recovery/", "recovery/cli/"]
TREE = {
    "recovery/base/error.h": "int fail(void);",
    "recovery/base/error.c": "int fail(void) { return -1; }",
    "recovery/disk/probe.h": "int probe(void);",
    "recovery/disk/probe.c": '#include "base/error.h"\nint probe(void) { return fail(); }',
    "recovery/disk/scan.c": '#include "disk/probe.h"\nint scan(void) { return probe(); }\n'
                            '/* A "--to" in a comment. */ const char *other = "mdadm --scan";',
    "recovery/madrescue.h": '#include "disk/probe.h"',
    "recovery/cli/main.c": '#include "madrescue.h"\nconst char *to[] = {"to", "DIRECTORY"};\n'
                           'struct { const char *name; } scan_command = {.name = "scan"};',
}


def lint(folder, changes, licence=LICENCE):
    tree = {**TREE, **{name: f"{TREE.get(name, '')}\n{text}" for name, text in changes.items()}}
    (folder / "CONTRIBUTING.md").write_text("".join(f"| `{name}` | |\n" for name in DIRECTORIES))
    for name, text in tree.items():
        for path in (folder / name, folder / "obj" / name):
            path.parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(licence + text + "\n")
    for name in tree:
        if name.endswith(".c"):
            tool("cc", "-w", "-Irecovery", "-c", name, "-o", f"obj/{name[:-2]}.o", cwd=folder)
    results = [tool(sys.executable, ROOT / "ci" / script, *arguments, cwd=folder, expect=(0, 1))
               for script, arguments in (("layers.py", ["obj"]), ("source_rules.py", tree))]
    assert all(result.returncode == bool(result.stderr) for result in results)
    return "".join(result.stderr for result in results)


def test_a_sound_tree_passes(scratch):
    assert lint(scratch, {}) == ""


def test_a_file_must_name_its_licence(scratch):
    assert "lack SPDX" in lint(scratch, {}, licence="")


@pytest.mark.parametrize("name, addition, complaint", [
    ("recovery/base/error.c", '#include "disk/probe.h"', "includes disk/probe.h, but"),
    ("recovery/base/error.c", "int scan(void); int up(void) { return scan(); }", "uses scan, but"),
    ("recovery/disk/probe.c", "int scan(void); int back(void) { return scan(); }", "in a circle"),
    ("recovery/cli/main.c", '#include "base/error.h"', "only recovery/madrescue.h"),
    ("recovery/new/new.c", "int new;", "recovery/new/ is not listed"),
    ("recovery/disk/scan.c", 'const char *a = "Use -" "-to.";', "the engine names --to"),
    ("recovery/disk/scan.c", 'const char *a = "`madrescue scan`";', "names `madrescue scan"),
    ("recovery/cli/main.c", '#include <string.h>\nstruct e { char next[9]; };\n'
     'char *f(struct e *e) { return strstr(e->next, "x"); }', "tests the text of a message"),
])
def test_a_broken_rule_is_named(scratch, name, addition, complaint):
    assert complaint in lint(scratch, {name: addition})
