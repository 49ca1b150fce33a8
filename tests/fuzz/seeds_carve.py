# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeds for the carve fuzzers: a report that PhotoRec wrote, and blocks with directory entries."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PICTURES = Path("/usr/share/forensics-samples/original-files/pic1")


def run(*command, cwd):
    subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL, cwd=cwd)


def main():
    top = Path(sys.argv[1])
    for name in "carve_report", "carve_entries":
        (top / name).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        shutil.copytree(PICTURES, work / "files/many")
        (work / "files/few").mkdir()
        (work / "files/few/a.txt").write_text("text")
        run("truncate", "-s", "32M", "ntfs.img", cwd=work)
        run("mkntfs", "-Q", "-F", "-q", "ntfs.img", cwd=work)
        run("wimcapture", "files", "files.wim", "--compress=none", cwd=work)
        run("wimapply", "files.wim", "ntfs.img", cwd=work)
        run("photorec", "/d", "found", "/cmd", "ntfs.img", "partition_none,search", cwd=work)
        shutil.copy(work / "found.1/report.xml", top / "carve_report")
        data = (work / "ntfs.img").read_bytes()
    blocks = [data[at:at + 4096] for at in range(0, len(data), 4096)]
    (top / "carve_entries/ntfs").write_bytes(b"".join(
        block for block in blocks if block[:4] in (b"INDX", b"FILE")
        and any(word.encode("utf-16-le") in block for word in ("few", ".jpg", "a.txt")))[:16384])


if __name__ == "__main__":
    main()
