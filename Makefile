PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-quick test-cluster lint docs reference bench calibration constraints

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "eegsweep needs Python 3.11 to 3.14. Name one: make PYTHON=python3.12")'
	@echo "Installing into $(VENV). This takes some minutes, once."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/eegsweep demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-quick: install
	$(BIN)/pytest -m "not slow and not cluster"

test-cluster: install
	$(BIN)/pytest -m cluster

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build

# Writes docs/reference and the spec's JSON Schema from the code.
reference: install
	$(BIN)/python -m tools.reference

bench: install
	$(BIN)/python -m tests.benchmarks $(ONLY)

calibration: install
	$(BIN)/python -m tests.calibration

# Pins what the venv holds. A build's suffix is cut, so that torch==X fits the CPU and the CUDA builds alike.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt
