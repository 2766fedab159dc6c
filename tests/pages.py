"""Does what a page of the docs shows, block by block, in the current folder.

- A block with `title="NAME"` is saved under that name. A `diff` of a file that is there edits it.
- A `toml` block must be a valid part of a study. If it starts `# in NAME`, that file has its lines.
- A `python` block is run.
- Of a `sh` block, `cd`, `cp` and `decrement` are run, but for commands that never end or that start
  a Prefect server. Each must succeed, unless its comment says `ends with status N`.
- The lines of an `output` block must be among those that the last `sh` block printed, whatever the
  spacing. Three dots stand for anything.
"""

import io
import os
import re
import shlex
import shutil
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import matplotlib

from decrement.cli import main
from decrement.config.loading import parse_study

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def follow(page):
    matplotlib.use("agg")
    names, printed = {"__name__": "docs"}, ""
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            _save(Path(title), language, text)
        if language == "toml":
            _check_study(text, page)
        elif language == "python" and not title:
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            printed = "".join(map(_run, text.replace("\\\n", " ").splitlines()))
        elif language == "output":
            _check_output(text, printed)


def _save(file, language, text):
    if language == "diff" and file.exists():
        old, new = ("\n".join(re.findall(f"^[{sign}](.*)", text, re.MULTILINE)) for sign in "-+")
        text = file.read_text(encoding="utf-8")
        assert old in text, f"{file} has no {old}"
        text = text.replace(old, new)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, encoding="utf-8")


def _check_study(text, page):
    if excerpt := re.match(r"# in (\S+)\n", text):
        missing = _settings(text) - _settings(Path(excerpt[1]).read_text(encoding="utf-8"))
        assert not missing, f"{excerpt[1]} lacks {missing}"
        return
    keys = tomllib.loads(text)
    keys["input"] = {"path": "input.csv", "kind": "records"} | keys.get("input", {})
    parse_study(keys, Path.cwd(), page.name)


def _settings(text):
    return {line.partition("#")[0].strip() for line in text.splitlines()}


def _run(line):
    program, *arguments = shlex.split(line, comments=True) or [""]
    through_prefect = arguments[:1] == ["run"] and "--direct" not in arguments
    printed, status = io.StringIO(), 0
    if program == "cd":
        os.chdir(arguments[0])
    elif program == "cp":
        for file in Path().glob(arguments[0]):
            shutil.copy(file, arguments[1])
    elif program == "decrement" and arguments[0] != "serve" and not through_prefect:
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                main(arguments)
        except SystemExit as ending:
            status = ending.code or 0
        expected = re.search(r"#.* ends with status (\d)", line)
        assert status == (int(expected[1]) if expected else 0), f"{line}\n{printed.getvalue()}"
    return printed.getvalue()


def _check_output(text, printed):
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    for shown in text.splitlines():
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
        assert any(re.fullmatch(pattern, line) for line in lines), f"{shown}\nis not in\n{printed}"
