# Each target sets up what it needs in .venv. Pass arguments as in: make run ARGS="run.csv --port 8000"
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

run: .venv/.installed
	$(BIN)/halobpm serve $(ARGS)

test: .venv/.installed-dev
	$(BIN)/python tests/ensure_browser.py
	$(BIN)/python -m pytest $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing halobpm in .venv"
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing halobpm and its test tools in .venv"
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/.installed
