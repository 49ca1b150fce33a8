# SPDX-License-Identifier: GPL-3.0-or-later
"""Installing, packaging and completion, outside the checkout."""

import os
import re

import pytest

from support import BUILD, ROOT, SANITIZED, fill_tree, manifest, need_program, tool

pytestmark = pytest.mark.skipif(SANITIZED, reason="only the plain build is installed")


def make(*words, cwd=ROOT):
    return tool("make", *words, cwd=cwd, env={"MAKEFLAGS": ""}, timeout=1800)


def check_installed(prefix, scratch):
    """Has the installed program rescue some files, and looks for what should be beside it."""
    files, image = scratch / "files", scratch / "disk.img"
    fill_tree(files, files=10, max_size=70000)
    tool("mke2fs", "-q", "-t", "ext4", "-d", files, image, "16M")
    program = prefix / "bin/madrescue"
    tool(program, "snapshot", image, "-o", "disk.mad", cwd=scratch)
    tool("mke2fs", "-q", "-F", "-t", "ext4", "-E", "nodiscard", image)
    tool(program, "restore", "disk.mad", image, "--to", "copy", cwd=scratch)
    assert manifest(scratch / "copy") == manifest(files)
    assert "Usage" in tool(prefix / "bin/madrescue-tui", "--help").stdout
    for name in ("madrescue", "madrescue-tui"):
        assert list(prefix.glob(f"share/man/man1/{name}.1*"))
        assert (prefix / "share/bash-completion/completions" / name).exists()


def test_make_install_follows_prefix_and_destdir_and_uninstall_leaves_no_file(scratch):
    where = [f"DESTDIR={scratch}/staged here", "PREFIX=/opt/rescue"]
    make("install", *where)
    prefix = scratch / "staged here/opt/rescue"
    check_installed(prefix, scratch)
    units = "".join(path.read_text() for path in prefix.glob("lib/systemd/system/*.service"))
    assert set(re.findall(r"^ExecStart=(\S+)", units, re.M)) == {"/opt/rescue/bin/madrescue"}
    make("uninstall", *where)
    assert {entry["type"] for entry in manifest(prefix).values()} == {"directory"}


@pytest.mark.parametrize("line, offered", [
    ("madrescue re", "restore resume"),
    ("madrescue restore a b --in-p", "--in-place"),
    ("madrescue verify --check ", "full quick"),
    ("madrescue snapshot disk --o", "--offset --output"),
    ("madrescue restore ", ""),
    ("madrescue-tui --re", "--rescue"),
])
def test_bash_completes(line, offered):
    script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _madrescue; '
              'echo "${COMPREPLY[*]}"')
    result = tool("bash", "-c", script, ROOT / "completion/madrescue", *line.split(" "),
                  env={"PATH": f"{BUILD}:{os.environ['PATH']}"})
    assert sorted(result.stdout.split()) == offered.split()


def clone(directory):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    tool("git", "clone", "--quiet", ROOT.as_uri(), directory)
    return directory


@pytest.mark.campaign
def test_the_package_built_from_a_clone_is_lintian_clean_and_works(scratch):
    need_program("lintian")
    source = clone(scratch / "source")
    make("deb", cwd=source)
    package, = source.glob("build/madrescue_*.deb")
    tool("lintian", "--allow-root", "--fail-on", "error,warning", package)
    assert not tool("git", "status", "--porcelain", cwd=source).stdout
    tool("dpkg-deb", "--extract", package, scratch / "root")
    check_installed(scratch / "root/usr", scratch)
    assert (scratch / "root/etc/madrescue").is_dir()


@pytest.mark.campaign
def test_a_clone_elsewhere_builds_the_same_initramfs_and_iso(scratch):
    if tool("git", "status", "--porcelain", cwd=ROOT).stdout:
        pytest.skip("the checkout has changes that a clone would lack")
    make("image")
    source = clone(scratch / "another place")
    make("image", f"DOWNLOADS={ROOT}/build/downloads", cwd=source)
    for product in ("build/pxe/initramfs", "build/madrescue.iso"):
        tool("cmp", ROOT / product, source / product)
