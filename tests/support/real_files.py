# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that people made, from Debian's packages, and volumes filled with them."""

import functools
import random
import shutil
from pathlib import Path

from .program import not_installed

SAMPLES = Path("/usr/share/forensics-samples")
_DOCUMENTS = Path("/usr/share/doc")


def need_samples(name):
    if not (SAMPLES / name).exists():
        not_installed(f"{SAMPLES / name} is not installed")
    return SAMPLES / name


def _files_under(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())


@functools.cache
def documents():
    return [path for path in _files_under(_DOCUMENTS) if path.stat().st_size < 1 << 20]


def media():
    """Pictures, sound, films and office files: 33 MiB."""
    return _files_under(need_samples("original-files"))


def copy_real_files(root, count, seed=1, with_media=True):
    """Copies a seeded choice of documents, or all there are, into folders of 40.

    Each has a name of its own, with its true ending. Returns the paths relative to root.
    """
    rng = random.Random(seed)
    chosen = rng.sample(documents(), min(count, len(documents()))) + (media() if with_media else [])
    rng.shuffle(chosen)
    paths = []
    for number, source in enumerate(chosen):
        path = Path(f"folder-{number // 400}", f"folder-{number // 40}", f"{number}")
        path = path / source.name if not source.suffix else Path(f"{path}-{source.name}")
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, root / path)
        paths.append(str(path))
    return paths
