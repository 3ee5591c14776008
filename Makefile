PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench

demo: .venv/has-core
	$(BIN)/python examples/demo.py

test: .venv/has-dev
	$(BIN)/python -m pytest -q -rfEs --numprocesses 2

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

# Every page is read afresh, so that no warning is hidden. An example runs again only if it has changed.
docs: .venv/has-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --jobs auto --doctree-dir build/doctrees docs build/docs
	@echo "The manual is at build/docs/index.html"

# One row alone: make bench ROWS=kanban4. With the public models: make bench SUITE=folder
bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(if $(SUITE),--suite $(SUITE)) $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
