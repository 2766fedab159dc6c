from types import SimpleNamespace

import pytest

from decrement.cli import main


@pytest.fixture
def decrement(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments)])
        return SimpleNamespace(status=stop.value.code, **capsys.readouterr()._asdict())

    return command
