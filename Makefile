PYTHON ?= python3
BIN := .venv/bin
SCHOOL := src/sickbay/examples/boarding-school

.PHONY: demo test lint bench reproduce

demo: .venv/dev
	$(BIN)/sickbay analyse $(SCHOOL)/counts.csv --population 763 --census in_bed --census convalescent --total 512 --out sickbay-demo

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

.venv/dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

# R and a C compiler come from the system: on Debian, apt-get install r-cran-desolve gcc.
.venv/bench: .venv/dev
	$(BIN)/pip install --quiet -c constraints.txt -e ".[bench]"
	touch $@
