PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
EXTRAS := test lint basler genicam micromanager-demo slm formats ray browser docs

.PHONY: run test test-long test-all lint cameras extras reference docs figures clean

run: .venv/.run
	@$(BIN)/oamflow run hello

test: .venv/.test
	$(PYTEST)

test-long: .venv/.test
	$(PYTEST) -m long

test-all: .venv/.test
	$(PYTEST) -m "long or not long"

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

cameras: .venv/.basler .venv/.genicam .venv/.micromanager-demo

extras: cameras .venv/.slm .venv/.formats .venv/.ray .venv/.browser .venv/.docs

reference: .venv/.run
	$(BIN)/oamflow blocks --markdown > docs/reference/blocks.md
	$(BIN)/python docs/tools/python_reference.py > docs/reference/api.md

docs: reference .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html"

figures: .venv/.test
	$(BIN)/python docs/tools/figures.py
	$(BIN)/python docs/tools/notebook_outputs.py

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "oamflow needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(EXTRAS:%=.venv/.%): .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.run
