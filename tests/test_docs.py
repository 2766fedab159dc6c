"""Runs what the docs show.

On each page, in order and in one empty folder: a block with `title="NAME"` is saved under that
name, a `toml` block must be a valid part of a study, a `python` block is run, and so is each
`decrement` command of a `sh` block, but those that never end or that start a Prefect server.
"""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import matplotlib
import pytest

from decrement.cli import main
from decrement.config.loading import parse_study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        through_prefect = arguments[:1] == ["run"] and "--direct" not in arguments
        if program == "decrement" and arguments[0] != "serve" and not through_prefect:
            try:
                main(arguments)
            except SystemExit as ending:
                if ending.code:
                    pytest.fail(f"{line} ended with status {ending.code}")


@by_page
@pytest.mark.filterwarnings("ignore::decrement.TableWarning")
def test_what_a_page_shows_works(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "docs"}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text, encoding="utf-8")
        if language == "toml":
            keys = tomllib.loads(text)
            keys["input"] = {"path": "input.csv", "kind": "records"} | keys.get("input", {})
            parse_study(keys, tmp_path, page.name)
        elif language == "python" and not title:
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            run_commands(text)


@by_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []


def test_the_reference_pages_say_what_the_code_says():
    generate = runpy.run_path(str(ROOT / "docs" / "reference" / "generate.py"))
    for page, text in generate["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "Run make docs."
