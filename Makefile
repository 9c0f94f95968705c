PYTHON ?= python3
BIN := .venv/bin
SCHOOL := src/sickbay/examples/boarding-school

.PHONY: demo serve test lint bench reproduce

demo: .venv/base
	$(BIN)/sickbay analyse $(SCHOOL)/counts.csv --population 763 --census in_bed --census convalescent --total 512 --out sickbay-demo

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

bench: .venv/bench
	$(BIN)/python benchmarks/speed.py

reproduce: .venv/dev
	$(BIN)/python benchmarks/reproduce.py

# Python compiles the few modules that a job imports much sooner than pip would compile them all.
INSTALL := $(BIN)/pip install --quiet --no-compile -c constraints.txt

.venv/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/web .venv/dev: .venv/base
	$(INSTALL) -e ".[$(@F)]"
	touch $@

# R and a C compiler come from the system: on Debian, apt-get install r-cran-desolve gcc.
.venv/bench: .venv/dev
	$(INSTALL) -e ".[bench]"
	touch $@
