# SPDX-License-Identifier: GPL-3.0-or-later
"""What a user does on a volume after its snapshot, chosen by a seed."""

import os
import random
import shutil

from .real_files import documents


class Work:
    """Each public method but `run` is one kind of deed. They stay inside `top`."""

    def __init__(self, top, seed):
        self.top, self.rng, self.count = top, random.Random(seed), 0

    def _files(self):
        return sorted(path for path in self.top.rglob("*")
                      if path.is_file() and not path.is_symlink())

    def _file(self):
        return self.rng.choice(self._files())

    def _folders(self):
        return sorted(path for path in self.top.rglob("*")
                      if path.is_dir() and not path.is_symlink())

    def _new_path(self, ending=""):
        self.count += 1
        return self.rng.choice([self.top, *self._folders()]) / f"later-{self.count}{ending}"

    def _text(self):
        return b"a line that was written later\n" * self.rng.choice([1, 10, 400])

    def create(self):
        source = self.rng.choice(documents())
        shutil.copyfile(source, self._new_path(source.suffix))

    def edit(self):
        with open(self._file(), "r+b") as file:
            file.write(b"EDITED %d" % self.rng.getrandbits(32))

    def append(self):
        with open(self._file(), "ab") as file:
            file.write(self._text())

    def cut(self):
        path = self._file()
        os.truncate(path, path.stat().st_size // 2)

    def save_by_rename(self):
        path = self._file()
        draft = path.with_name("draft.tmp")
        draft.write_bytes(path.read_bytes() + self._text())
        draft.rename(path)

    def move(self):
        path = self._file()
        path.rename(self._new_path(path.suffix))

    def delete(self):
        self._file().unlink()

    def link(self):
        path = self._file()
        os.link(path, self._new_path(path.suffix))

    def symlink(self):
        os.symlink("somewhere/else", self._new_path())

    def chmod(self):
        os.chmod(self._file(), 0o640)

    def make_folder(self):
        self._new_path().mkdir()

    def move_folder(self):
        folder, target = self.rng.choice(self._folders()), self._new_path()
        if folder not in target.parents:
            folder.rename(target)

    def delete_folder(self):
        folder = self.rng.choice(self._folders())
        if sum(folder in path.parents for path in self._files()) < len(self._files()) // 4:
            shutil.rmtree(folder)
            if self.rng.random() < 0.5:
                folder.mkdir()

    def run(self, count):
        deeds = [self.create] * 6 + [self.edit, self.append, self.save_by_rename, self.move,
                                     self.delete] * 2
        deeds += [self.cut, self.link, self.symlink, self.chmod, self.make_folder,
                  self.move_folder, self.delete_folder]
        for _ in range(count):
            self.rng.choice(deeds)()
            if self.rng.random() < 0.1:
                descriptor = os.open(self.top, os.O_RDONLY)
                os.fsync(descriptor)
                os.close(descriptor)
