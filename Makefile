PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
# A worker more than there are cores, as some tests mostly wait for their servers. tests/conftest.py sets the order.
WORKERS = -n $(shell $(PYTHON) -c "import os; print(min(os.cpu_count() + 1, 4))") --dist loadfile --no-loadscope-reorder

.PHONY: demo test lint floors

demo: .venv/.installed
	$(BIN)/cpstream demo

test: .venv/.installed-dev
	$(BIN)/pytest $(WORKERS) --durations 10 -rsfE

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests, with each library at the oldest release that pyproject.toml allows, and all others at their newest.
floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '"[[:alnum:]_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet --disable-pip-version-check -c build/floors/pins.txt -e ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/build/floors/kernels build/floors/bin/pytest $(or $(TESTS),$(WORKERS))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e ".[dev]"
	touch $@ .venv/.installed
