import importlib.util

import numpy as np
import pytest

SOURCE = """
from numpy import int64
from decrement.models.compiling import compiled, given

@compiled(given(int64))
def last(values):
    return values[len(values) - 1]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kept"))
    (tmp_path / "loop.py").write_text(SOURCE)

    def function():
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.last

    return function


@pytest.mark.parametrize("kept", ["*.nbi", "*.nbc"])
def test_code_that_was_kept_and_is_damaged_is_compiled_again(tmp_path, load, kept):
    load()
    (file,) = (tmp_path / "kept").rglob(kept)
    file.write_bytes(file.read_bytes()[:40])
    assert load()(np.arange(5)) == 4


def test_other_types_are_refused_and_not_compiled_for(load):
    with pytest.raises(TypeError):
        load()(np.arange(5.0))
