# Each target sets up what it needs in .venv. Pass arguments as in: make run ARGS="run.csv --port 8000"
# The first of these that is suitable makes .venv.
PYTHON ?= python3 python3.14 python3.13 python3.12 python3.11 python
BIN := .venv/bin
LOWEST := .venv/lowest
# A file stays on one core, so that its fixtures are made once. The slow files come first, and the cores end together.
IN_PARALLEL := --numprocesses logical --maxprocesses 8 --dist loadfile --no-loadscope-reorder

# uv is quicker. To use pip although uv is there: make run UV=
UV ?= $(shell command -v uv)
PIP := $(BIN)/python -m ensurepip --default-pip >/dev/null && $(BIN)/python -m pip install
INSTALL := $(if $(UV),"$(UV)" pip install --python $(BIN)/python --compile-bytecode,$(PIP)) --editable

PRINT_IF_SUITABLE := -c 'import sys, ensurepip; sys.exit(1) if sys.version_info < (3, 11) else print(sys.executable)'
# A .venv whose Python is too old, or has been removed, is made anew.
NEW_VENV := $(if $(shell $(BIN)/python $(PRINT_IF_SUITABLE) 2>/dev/null),,new-venv)

.PHONY: run test test-quick test-lowest lint docs new-venv

run: .venv/.installed
	$(BIN)/halobpm serve $(ARGS)

test: .venv/.installed-dev
	$(BIN)/python tests/ensure_browser.py
	$(BIN)/python -m pytest $(IN_PARALLEL) $(ARGS)

# It ends by naming any test that takes over a second, and so should be marked slow.
test-quick: .venv/.installed-dev
	$(BIN)/python -m pytest $(IN_PARALLEL) -m "not slow" --ignore tests/browser --durations 10 --durations-min 1 $(ARGS)

# The tests on the oldest Python and the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/.installed
	$(BIN)/python -m ensurepip --default-pip
	$(BIN)/pip install --quiet "uv>=0.8"
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --extra root --extra dask \
		pyproject.toml --output-file $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt --editable ".[dev]"
	$(LOWEST)/bin/python tests/ensure_browser.py
	$(LOWEST)/bin/python -m pytest $(IN_PARALLEL) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails it, such as that of a broken link.
docs: .venv/.installed-dev
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs site
	@echo "Open site/index.html"

# pyenv obeys .python-version even if it lacks that version, so each name is also tried outside this folder.
new-venv:
	@for name in $(PYTHON); do \
		found=$$("$$name" $(PRINT_IF_SUITABLE) 2>/dev/null || (cd / && "$$name" $(PRINT_IF_SUITABLE) 2>/dev/null)) \
			&& echo "Making .venv with $$found" && exec "$$found" -m venv --clear .venv; \
	done; \
	echo "halobpm needs Python 3.11 or later with its venv module, and none of these is one: $(PYTHON)." >&2; \
	echo "Install it (macOS: brew install python; Debian or Ubuntu: apt install python3-venv)," >&2; \
	echo "or name it, as in: make run PYTHON=/path/to/python3.12" >&2; \
	exit 1

.venv/.installed: pyproject.toml $(NEW_VENV)
	@echo "Installing halobpm in .venv. This happens once, and takes a minute or two with pip."
	@$(INSTALL) .
	@touch $@

.venv/.installed-dev: pyproject.toml $(NEW_VENV)
	@echo "Installing halobpm and its test tools in .venv"
	@$(INSTALL) ".[dev]"
	@touch $@ .venv/.installed
