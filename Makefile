PYTHON ?= python3
BIN = .venv/bin
TOO_OLD = rtdecomp needs Python 3.11 or later. Name one with PYTHON=, or let uv fetch it: uv run rtdecomp demo

.PHONY: demo test lint bench docs

demo: .venv/.installed
	$(BIN)/rtdecomp demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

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
	$(call install,.)

.venv/.installed-dev: pyproject.toml
	$(call install,".[dev]")
	touch .venv/.installed

# An environment that uv made has no pip.
define install
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "$(TOO_OLD)")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/pip || $(BIN)/python -m ensurepip --default-pip >/dev/null
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable $(1)
	touch $@
endef
