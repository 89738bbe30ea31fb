PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS := plot,dask,examples,test
# The environments hold exactly these versions; `make pins` refreshes them.
PINS := constraints.txt

.PHONY: demo test test-slow test-seeds docs pictures test-bounds test-oldest test-newest pins bench

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto -m slow

# The suite as another machine would run it: every seed moved by SHIFT, and the kernels compiled for
# a generic processor, in a cache of their own. GENERIC=0 keeps this machine's kernels, and
# TESTS='-m slow' or TESTS=tests/methods chooses other tests.
SHIFT ?= 1
GENERIC ?= 1
TESTS ?= -m "not slow"
PROCESSOR := $(if $(filter 1,$(GENERIC)),NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=$(CURDIR)/build/generic)
test-seeds: $(VENV)/.dev
	SKMIXED_SEED_SHIFT=$(SHIFT) $(PROCESSOR) $(BIN)/pytest -q -n auto $(TESTS)

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -E -W docs build/docs

pictures: $(VENV)/.examples
	MPLBACKEND=agg $(BIN)/python docs/draw_pictures.py

# Compiled code with bounds checking, in a cache of its own.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/checked $(BIN)/pytest -q -n auto \
		tests/contract/test_properties.py tests/contract/test_inputs.py \
		tests/methods/spatial/test_spatial.py

# The oldest versions that pyproject.toml allows. They need Python 3.11 or 3.12.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -q uv
	.venv-oldest/bin/uv pip install -q --python .venv-oldest --resolution lowest-direct \
		-e ".[$(EXTRAS)]"
	NUMBA_CACHE_DIR=build/oldest .venv-oldest/bin/pytest -q -n auto

test-newest: .venv-newest
	NUMBA_CACHE_DIR=build/newest .venv-newest/bin/pytest -q -n auto

# Run it with the oldest Python allowed, whose versions the later ones can install too.
pins: .venv-newest
	.venv-newest/bin/python -m pip list --format=freeze --exclude-editable \
		--exclude pip --exclude setuptools > $(PINS)

bench: $(VENV)/.examples
	$(BIN)/python -m examples.benchmarks

.PHONY: .venv-newest
.venv-newest:
	$(PYTHON) -m venv --clear $@
	$@/bin/python -m pip install -q -e ".[$(EXTRAS),dev]"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.examples: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install -q -c $(PINS) -e ".[examples]"
	touch $@

$(VENV)/.dev: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install -q -c $(PINS) -e ".[$(EXTRAS),dev]"
	touch $@
