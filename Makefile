PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SUITS = import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))

.PHONY: run test lint setup

run: setup
	$(BIN)/python scripts/train.py $(ARGS)

# Each of the two workers has a core, so idle BLAS threads would only spin against the other.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -rfEs -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c '$(SUITS)' || { echo "pse-torch needs Python 3.11 to 3.13. Name one, as in: make PYTHON=python3.12" >&2; exit 1; }
	@# An environment that another Python made keeps that Python, so it is made afresh.
	$(BIN)/python -c '$(SUITS)' 2>/dev/null && test -x $(BIN)/pip || $(PYTHON) -m venv --clear $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
