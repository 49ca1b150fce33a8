# SPDX-License-Identifier: GPL-3.0-or-later
"""The suite's check of advice fails for advice that leads nowhere."""

import pytest

from support import MIB, blank_image, madrescue, make_volume, run_built
from support.advice import follow
from support.program import Result


@pytest.mark.parametrize("said", ["Pick a volume with --partition N.",
                                  "`madrescue table` writes the table back.",
                                  "`madrescue table --rebuild` helps."],
                         ids=["a flag that it lacks", "the same again", "no such flag"])
def test_useless_advice_is_caught(scratch, said):
    image = make_volume(scratch / "volume.img", "ext4", 8 * MIB)
    madrescue("snapshot", image, "-o", scratch / "s.mad")
    words = ["table", str(scratch / "s.mad"), str(blank_image(image, 8 * MIB)), "--yes"]
    cause = madrescue(*words, expect=1).stderr.splitlines()[-2]
    with pytest.raises(AssertionError, match="leads nowhere"):
        follow(words, Result(1, "", f"{cause}\n{said}\n"),
               lambda words: run_built("madrescue", *words, expect=None))
