# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixtures for every scenario. The helpers are in support/."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")
os.environ["PATH"] += ":/usr/sbin:/sbin"


@contextlib.contextmanager
def _scratch_directory():
    path = Path(tempfile.mkdtemp(prefix="madrescue-test-"))
    try:
        yield path
    finally:
        if os.environ.get("MADRESCUE_KEEP"):
            print(f"kept {path}")
        else:
            shutil.rmtree(path, ignore_errors=True)


@pytest.fixture
def scratch():
    """A directory that is removed after the test, unless MADRESCUE_KEEP is set."""
    with _scratch_directory() as path:
        yield path


@pytest.fixture(scope="module")
def module_scratch():
    """Like scratch, for images that the tests of one file share."""
    with _scratch_directory() as path:
        yield path
