PYTHON ?= python3
BIN := .venv/bin
SUITE := -q -n auto --maxprocesses 4 --dist loadfile
DESIGNS := $(wildcard designs/*.py)

.PHONY: demo test strict coverage falsify lint docs bench wheel lowest

demo: .venv/base
	@set -e; for design in $(DESIGNS); do echo; echo "== $$design"; $(BIN)/python $$design --out reports; done
	@echo; echo "The reports are in $(CURDIR)/reports"

test: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SUITE) $(ARGS)

# The tests with warnings as errors. For another environment: make strict TESTED=path/to/python
# python-control 0.10.2 sets the shape of arrays, which NumPy 2.5 deprecates.
strict: $(if $(TESTED),,.venv/dev)
	OMP_NUM_THREADS=1 $(or $(TESTED),$(BIN)/python) -m pytest $(SUITE) -W error -W "ignore:Setting the shape:DeprecationWarning:control.statesp" $(ARGS)

coverage: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest $(SUITE) --cov --cov-report term --cov-report html $(ARGS)

# Attack the prover's verdicts on 2,000 random models.
falsify: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.proof.falsifier --models 2000 $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet
	@echo "The manual is in $(CURDIR)/site"

bench: .venv/bench
	$(BIN)/python -m compileall -q epicontrol
	$(BIN)/python -m tests.benchmarks $(ARGS)

wheel: .venv/dev
	sh .ci/wheel

# The tests again, on the oldest release of each dependency that pyproject.toml allows.
lowest: .venv/dev
	$(BIN)/uv venv -q --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install -q --compile-bytecode --python build/lowest --resolution lowest-direct -e '.[cluster,sbml]'
	$(BIN)/uv pip install -q --python build/lowest hypothesis markdown openpyxl pytest pytest-xdist
	OMP_NUM_THREADS=1 build/lowest/bin/pytest $(SUITE)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/dev .venv/bench: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	@touch $@ .venv/base
