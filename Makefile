PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-oldest soak lint bench bytecode

demo: .venv/installed-base
	$(BIN)/sdeverify check specs/population-growth.yaml

test: .venv/installed-dev bytecode
	$(BIN)/pytest -n 2

test-quick: .venv/installed-dev bytecode
	$(BIN)/pytest -n 2 -m "not slow"

# A short suite on the lowest versions of the libraries that pyproject.toml allows.
test-oldest: .venv/installed-dev
	.ci/oldest

soak: .venv/installed-dev bytecode
	$(BIN)/python -m soak $(SOAK)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench bytecode
	$(BIN)/python -m benchmarks $(ONLY)

# An editable install has none, and under PYTHONDONTWRITEBYTECODE every process would compile the package anew.
bytecode: | $(BIN)/pip
	@$(BIN)/python -m compileall -q sdeverify

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sdeverify needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev .venv/installed-bench: .venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
