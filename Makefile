PYTHON ?= python3
BIN := .venv/bin
COLLEGE := src/sickbay/examples/college

.PHONY: demo serve test lint docs bench reproduce

demo: .venv/base
	$(BIN)/sickbay analyse $(COLLEGE)/cases.csv --population 8000 --new cases --disease influenza --intervention 2025-01-29 --out sickbay-demo

serve: .venv/web
	$(BIN)/sickbay serve

test: .venv/dev
	$(BIN)/python tests/compile_first.py
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs
	$(BIN)/mkdocs build

bench: .venv/bench
	$(BIN)/python benchmarks/speed.py

reproduce: .venv/dev
	$(BIN)/python benchmarks/reproduce.py

# Python compiles the few modules that a job imports much sooner than pip would compile them all,
# as long as it may keep them.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install --quiet --no-compile -c constraints.txt

.venv/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/web .venv/dev .venv/docs: .venv/base
	$(INSTALL) -e ".[$(@F)]"
	touch $@

# JiTCDDE needs the system's C compiler.
.venv/bench: .venv/dev
	$(INSTALL) -e ".[bench]"
	touch $@
