PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint check

demo: .venv/.runtime
	$(BIN)/streamcpd demo

# One process runs the Kafka tests, which mostly wait, while the other starts on the rest.
test: .venv/.test
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# What to run before each commit: no servers, no commands, no long simulations.
QUICK := streamcpd tests/files tests/records tests/offline/test_scan.py \
	$(addprefix tests/engine/test_,$(addsuffix .py,decide events habit observations short_lists snapshots sums tails twins))

check: lint
	$(BIN)/pytest -q --numprocesses 2 -m "not broker" $(QUICK)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/.runtime
