"""Follows CONTRIBUTING.md in a copy of the package.

A `python` block is added to the file in its title. In a `diff` block, each line with a plus goes
after the line that starts like the one above it.
"""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from decrement import open_release
from tests.pages import BLOCK, ROOT

STUDY = """
input = { path = "cells.arrow", kind = "exposures" }
estimate = { method = "half-exposed" }
graduate = { method = "rayleigh" }
years_lost = { limit = 62 }
publish = { formats = ["arrow", "csv"] }
"""


def patched(text, diff):
    lines, at = text.split("\n"), 0
    for line in diff.splitlines():
        if line.startswith("+"):
            lines.insert(at := at + 1, line[1:])
        else:
            at = next(n for n in range(at, len(lines)) if lines[n].startswith(line[1:]))
    return "\n".join(lines)


def test_a_law_a_method_a_reader_a_format_and_a_stage_are_added_as_shown(tmp_path):
    shutil.copytree(ROOT / "decrement", tmp_path / "decrement")
    for language, title, text in BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text("utf-8")):
        file = tmp_path / title
        file.parent.mkdir(exist_ok=True)
        before = file.read_text("utf-8") if file.exists() else ""
        file.write_text(patched(before, text) if language == "diff" else before + text, "utf-8")
    # The force is 0.001 x, whose mean in each year of age is that at its middle.
    cells = pd.DataFrame({"age": [60, 61, 62], "events": [60.5, 61.5, 62.5], "exposure": 1000})
    cells.to_feather(tmp_path / "cells.arrow")
    (tmp_path / "study.toml").write_text(STUDY)
    command = [sys.executable, "-m", "decrement", "run", ".", "--direct"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}, check=True)

    table = open_release(tmp_path / "out").squeeze().compute()
    assert table.q_independent[0] == pytest.approx(60.5 / 1030.25)
    assert table.law_parameter.item() == pytest.approx(0.001)
    lost = pd.read_feather(tmp_path / "out" / "latest" / "years_lost.arrow")["years_lost"]
    assert lost.tolist() == [60.5 * 1.5 + 61.5 * 0.5]
