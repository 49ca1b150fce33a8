# SPDX-License-Identifier: GPL-3.0-or-later
"""--include and --exclude as people type them. unit/test_select.c has the rules one by one."""

import codecs
import fnmatch
import os
import random

import pytest

from support import madrescue
from support.copying import new_source
from support.pipes import endless_file, signalled_while_waiting

PHOTO, LETTER, CACHED = "Users/Zoë/Pictures/a.JPG", "Users/Zoë/letter.doc", "Windows/Temp/b.jpg"


@pytest.fixture(scope="module")
def source(module_scratch):
    with new_source(module_scratch, "ntfs") as (made, root):
        for path in (PHOTO, LETTER, CACHED, "pagefile.sys"):
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(path.encode() * 500)
    return made


def files_of(result):
    return {entry["path"] for entry in result.json_lines if entry["type"] == "file"}


@pytest.mark.parametrize("options, expected", [
    ([], {PHOTO, LETTER, CACHED}),
    (["--include", "c:\\users\\ZOË\\"], {PHOTO, LETTER}),
    (["--include", "*.jpg", "--exclude", "temp/"], {PHOTO}),
    (["--include", "*.doc", "--include", "/Windows"], {LETTER, CACHED}),
    (["--include", "*"], {PHOTO, LETTER, CACHED}),
    (["--include", "pagefile.sys"], {"pagefile.sys"}),
])
def test_patterns_choose_what_is_protected(source, scratch, options, expected):
    assert "matches" not in madrescue("snapshot", source.image, "-o", scratch / "part.mad",
                                      *options).stderr
    listed = madrescue("list", scratch / "part.mad", "--json", "--include", "*",
                       "--include", "pagefile.sys")
    assert files_of(listed) == expected


@pytest.mark.parametrize("mark, encoding", [(codecs.BOM_UTF8, "utf-8"),
                                            (codecs.BOM_UTF16_LE, "utf-16-le")])
def test_lists_from_notepad_choose_what_is_restored(source, scratch, mark, encoding):
    (scratch / "yes.txt").write_bytes(mark + '"C:\\Users\\Zoë"\r\n\r\n'.encode(encoding))
    (scratch / "no.txt").write_bytes(mark + "*.DOC".encode(encoding))
    source.copy_to(scratch / "out", "--include-from", scratch / "yes.txt",
                   "--exclude-from", scratch / "no.txt")
    assert list((scratch / "out").rglob("*.*")) == [scratch / "out" / PHOTO]
    assert not (scratch / "out/Windows").exists()


def test_a_pattern_that_chooses_nothing_gets_a_warning(source):
    result = madrescue("list", source.snapshot, "--json", "--include", "*.doc",
                       "--include", "*.xls", "--include", "b.jpg", "--exclude", "Windows")
    assert files_of(result) == {LETTER}
    assert '"*.xls" matches nothing' in result.stderr and "*.doc" not in result.stderr
    assert '"b.jpg" matches only what is excluded' in result.stderr


def test_a_list_in_a_code_page_is_refused_with_the_cure(source, scratch):
    (scratch / "ansi.txt").write_bytes("Users\\Zoë\r\n".encode("cp1252"))
    result = madrescue("list", source.snapshot, "--exclude-from", scratch / "ansi.txt", expect=2)
    assert "UTF-8" in result.stderr and not result.stdout


def test_a_disk_image_given_as_a_list_is_refused_before_its_end(source, scratch):
    with endless_file(scratch / "image", b"\xeb\x52\x90NTFS\0\0\0") as path:
        assert "not text" in madrescue("list", source.snapshot, "--include-from", path,
                                       expect=2).stderr


def test_a_list_may_come_through_a_pipe_and_a_signal_ends_the_wait_for_one(source, scratch):
    assert files_of(madrescue("list", source.snapshot, "--json", "--include-from", "/dev/stdin",
                              stdin="*.doc\n")) == {LETTER}
    os.mkfifo(scratch / "list")
    result = signalled_while_waiting("list", source.snapshot, "--include-from", scratch / "list")
    assert result.returncode == 1 and "cancel" in result.stderr


def test_thousands_of_wildcard_patterns_choose_what_fnmatch_does(scratch):
    rng = random.Random(1)
    names = {"".join(rng.choices("abcé.[", k=rng.randrange(5, 12))) for _ in range(400)}
    pieces = [*"aabbccé.", "*", "?", "[ab]", "[!c]", "abcabca"]
    patterns = ["*" + "".join(rng.choices(pieces, k=rng.randrange(6, 10))) for _ in range(2000)]
    patterns += ["????[[]", "*c[b", "[é][é]*"]
    (scratch / "list").write_text("\n".join(patterns))
    with new_source(scratch, "ext4") as (made, root):
        for name in names:
            (root / name).touch()
    expected = {name for pattern in patterns for name in fnmatch.filter(names, pattern)}
    assert 50 < len(expected) < len(names) - 50
    assert files_of(madrescue("list", made.snapshot, "--json",
                              "--include-from", scratch / "list")) == expected
