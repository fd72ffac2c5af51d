PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint bench docs

demo: .venv/.installed
	$(BIN)/rtdecomp demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# make bench ARGS="pitch --data FOLDER"
bench: .venv/.installed-dev
	$(BIN)/python -m bench $(ARGS)

docs: .venv/.installed
	$(BIN)/rtdecomp nodes --markdown > docs/nodes.md

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
