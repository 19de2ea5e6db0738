# `make demo` and `make test` set up .venv first. They need Python 3.11+, and a C++17 compiler.
PYTHON ?= python3
BIN := .venv/bin
TUNING := src/wibreath/kernels/tuning.py tools/tuning_header.py
NATIVE := setup.py pyproject.toml tools/package_metadata.py $(TUNING) $(shell find csrc src -name '*.cpp' -o -name '*.h' ! -name tuning.h -o -name '*.pyx' -o -name '*.pxi')

export ORT_DISABLE_TELEMETRY := 1

.PHONY: test-other-seeds test-home-assistant test-systemd demo test lint clean

demo: .venv/core
	$(BIN)/wibreath demo

test: .venv/test
	$(BIN)/pytest -q -n auto

SHIFT ?= 1
test-other-seeds: .venv/test
	SEED_SHIFT=$(SHIFT) PYTHONPATH="$(CURDIR)/tests/other_seeds" $(BIN)/pytest -q -n auto

test-home-assistant: .venv/test
	tests/home_assistant/run.sh $(BIN)/pytest

test-systemd:
	tests/systemd/run.sh

lint: .venv/test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

clean:
	rm -rf .venv build csrc/tuning.h dist src/*.egg-info
	find src -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# Asked by name, pip keeps the installed package and only adds what its extra needs. The first line
# makes sure that there is one, or pip would look for it in the index.
.venv/test: pyproject.toml | .venv/core
	$(BIN)/python -m pip show -q wibreath
	$(BIN)/python -m pip install -q 'wibreath[test]'
	touch $@
