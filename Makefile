# Each target builds the environment that it needs in .venv, from requirements.lock.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench docs lock test-lowest

demo: .venv/has-package
	test -f demo/study.toml || $(BIN)/decrement example flchain demo
	$(BIN)/decrement run demo/study.toml

test: .venv/has-test
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs R with survival, data.table, mgcv and gnm. BENCH="--huge" adds 100 million records.
bench: .venv/has-package
	$(BIN)/python -m compileall -q decrement
	$(BIN)/python benchmarks/bench_extracts.py $(BENCH)
	$(BIN)/python benchmarks/bench_snapshots.py
	$(BIN)/python benchmarks/bench_startup.py
	$(BIN)/python benchmarks/bench_publish.py
	$(BIN)/python benchmarks/bench_graduation.py
	$(BIN)/python benchmarks/bench_grid.py
	$(BIN)/python benchmarks/bench_surface.py
	$(BIN)/python benchmarks/bench_forecast.py

# Rewrites the reference pages from the code.
docs: .venv/has-package
	$(BIN)/python docs/reference/generate.py

lock: .venv/has-lint
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml --output-file requirements.lock

# The tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv/has-lint
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --compile-bytecode --python build/lowest \
		--resolution lowest-direct --editable ".[test]"
	build/lowest/bin/python -m pytest -n auto --dist worksteal

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# Python's byte code and numba's machine code are made here, and not in a first run.
.venv/has-package: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable .
	$(BIN)/python -m compileall -q decrement
	$(BIN)/python -c 'import decrement.inputs.files.scanning, decrement.models.lexis.walking, decrement.models.lexis.strata'
	touch $@

.venv/has-%: .venv/has-package
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[$*]"
	touch $@
