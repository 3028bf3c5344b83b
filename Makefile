# Each target makes the virtual environment and installs what it needs. PYTHON and VENV choose another pair.
# LOWEST=1 installs the lowest versions that pyproject.toml allows. SEED=1 runs the tests with other random numbers.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(if $(LOWEST),$(VENV)/floors.txt)
INSTALL := $(BIN)/python -m pip install --quiet --only-binary :all: $(PIP_OPTIONS) $(FLOORS:%=--constraint %) --editable
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal
PYTEST += $(SEED:%=--reseed=%)
# Without the cached bytecode, each of the tests' many processes would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo dev test test-long test-slow lint bench docs

demo: $(VENV)/.installed
	$(BIN)/spmlm demo

dev: $(VENV)/.installed-dev

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not long and not slow"

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m "long and not slow"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow and not slowest" || failed=1; $(PYTEST) -m slowest && [ -z "$$failed" ]

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	TINY=$(TINY) $(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --conf-dir docs/site . build/site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/floors.txt: pyproject.toml | $(BIN)/python
	grep -oE '"[A-Za-z][^"]*>=[0-9.]+' $< | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > $@

$(VENV)/.installed: pyproject.toml $(FLOORS) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(FLOORS) | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/.installed
