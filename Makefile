PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := pytest -q --numprocesses 2 --dist loadfile

.PHONY: install run test test-slow test-lowest test-newest lint bench

install: .venv/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "macrosweep needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runnable: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	touch $@

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	touch .venv/.runnable $@

run: .venv/.runnable
	$(BIN)/macrosweep run examples/matching.toml

test: install
	$(BIN)/$(PYTEST)

test-slow: install
	$(BIN)/pytest -q -m slow

# Each floor in pyproject.toml becomes an exact pin, so floors that cannot be installed together fail here.
test-lowest: install
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-lowest
	sed -nE 's/.*"([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv-lowest/floors.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/floors.txt --editable '.[dev]'
	.venv-lowest/bin/$(PYTEST)

# The newest release of every package, on the Python that you name: make test-newest PYTHON=python3.13
test-newest: install
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-newest
	$(BIN)/uv pip install --quiet --python .venv-newest --editable '.[dev]'
	.venv-newest/bin/$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks $(ONLY)
