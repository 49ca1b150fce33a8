# SPDX-License-Identifier: GPL-3.0-or-later
"""The units are valid, and their commands run. No test starts them under systemd itself."""

import re
import subprocess
import time

from support.images import make_volume
from support.mounts import mounted
from support.program import BUILD, ROOT, tool
from support.stores import history

UNITS = ROOT / "systemd"


def test_systemd_accepts_the_units(scratch):
    for unit in UNITS.iterdir():
        (scratch / unit.name).write_text(
            re.sub(r"Documentation=.*", "", unit.read_text()).replace("/usr/bin", str(BUILD)))
    result = tool("systemd-analyze", "verify",
                  *(scratch / unit.name.replace("@", "@home") for unit in UNITS.iterdir()))
    assert "madrescue" not in result.stderr


def command_of(name, point, **variables):
    """ExecStart as systemd expands it: ${NAME} is one word, and $NAME any number."""
    text = (UNITS / name).read_text()
    variables = {**dict(re.findall(r'^Environment="?(\w+)=([^"\n]*)', text, re.M)), **variables}
    words = []
    for word in re.search(r"^ExecStart=/usr/bin/(.*)", text, re.M)[1].split():
        if re.fullmatch(r"\$\w+", word):
            words += variables.get(word[1:], "").split()
        else:
            words.append(re.sub(r"\$\{(\w+)}", lambda match: str(variables[match[1]]),
                                word.replace("%f", str(point))))
    return [BUILD / words[0], *words[1:]]


def test_their_commands_run(scratch):
    settings = {"STORE": scratch / "a store", "RUNTIME_DIRECTORY": scratch,
                "OPTIONS": "--keep-small --exclude *.tmp"}
    with mounted(make_volume(scratch / "volume", "ext4")) as root:
        tool(*command_of("madrescue-snapshot@.service", root, **settings))
        with subprocess.Popen(command_of("madrescue-watch@.service", root, **settings)) as watch:
            deadline = time.monotonic() + 120
            while not (scratch / "status.json").exists() and time.monotonic() < deadline:
                assert watch.poll() is None
                time.sleep(0.02)
            watch.terminate()
        assert watch.returncode == 0
    assert "2 kept" in tool(*command_of("madrescue-prune.service", "", **settings)).stdout
    assert len(history(settings["STORE"])) == 2
