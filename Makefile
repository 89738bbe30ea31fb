PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test docs test-bounds test-oldest bench

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -E -W docs build/docs

# Compiled code with bounds checking, in a cache of its own.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked $(BIN)/pytest -q -n auto \
		tests/test_properties.py tests/test_inputs.py tests/test_spatial.py

# The oldest versions that pyproject.toml allows. They need Python 3.11 or 3.12.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -q uv
	.venv-oldest/bin/uv pip install -q --python .venv-oldest --resolution lowest-direct \
		-e ".[plot,dask,examples,test]"
	NUMBA_CACHE_DIR=build/oldest .venv-oldest/bin/pytest -q -n auto

bench: $(VENV)/.examples
	$(BIN)/python -m examples.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.examples: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[examples]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[plot,dask,examples,test,dev]"
	touch $@
