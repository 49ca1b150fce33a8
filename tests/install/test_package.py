# SPDX-License-Identifier: GPL-3.0-or-later
"""What debhelper makes of debian/. test_install.py builds the whole package."""

import shutil

import pytest

from support import ROOT, tool


@pytest.fixture(scope="module")
def package(module_scratch):
    """The package's tree, with the units and the maintainer's scripts but no programs."""
    shutil.copytree(ROOT / "debian", module_scratch / "debian")
    tree = module_scratch / "debian/madrescue"
    tool("dh_installdirs", cwd=module_scratch)
    shutil.copytree(ROOT / "systemd", tree / "lib/systemd/system")
    tool("make", "-f", "debian/rules", "override_dh_installsystemd", cwd=module_scratch,
         env={"MAKEFLAGS": ""})
    tool("dh_installdeb", cwd=module_scratch)
    return tree


def orders_to_systemd(package, scratch, *calls):
    """Runs the scripts as if systemd were running, with nothing on the path but a recorder."""
    for name in ("deb-systemd-invoke", "deb-systemd-helper", "systemctl"):
        (scratch / name).write_text(f'#!/bin/sh\necho {name} "$@" >>"{scratch}/log"\n')
        (scratch / name).chmod(0o755)
    for name, *arguments in calls:
        script = package / "DEBIAN" / name
        if script.exists():
            tool("/bin/sh", "-c", script.read_text().replace("/run/systemd/system", str(scratch)),
                 name, *arguments, env={"PATH": str(scratch)})
    return {words[1] for words in map(str.split, (scratch / "log").read_text().splitlines())
            if words[0] == "deb-systemd-invoke" and "madrescue-prune.timer" in words}


def test_it_has_the_directory_for_the_settings(package):
    assert (package / "etc/madrescue").is_dir()


def test_installing_starts_nothing(package, scratch):
    assert not orders_to_systemd(package, scratch, ["preinst", "install"],
                                 ["postinst", "configure"])


def test_an_upgrade_leaves_the_prune_timer_running_if_it_was(package, scratch):
    assert orders_to_systemd(package, scratch, ["prerm", "upgrade", "2"],
                             ["preinst", "upgrade", "1"], ["postrm", "upgrade", "2"],
                             ["postinst", "configure", "1"]) == {"try-restart"}
