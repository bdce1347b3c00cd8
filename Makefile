PYTHON ?= python3
BIN := .venv/bin
LINKS := build/links/shelfcast

.PHONY: install demo test lint types layers links

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/shelfcast demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: install links
	$(BIN)/mypy

layers: install links
	PYTHONPATH=$(dir $(LINKS)) $(BIN)/lint-imports

# mypy and import-linter cannot follow setuptools' package-dir, so they read the package through symbolic links.
links:
	@mkdir -p $(LINKS)
	@find $(LINKS) -maxdepth 1 -type l -delete
	@ln -sf $(abspath $(filter-out %/__pycache__,$(wildcard core/*)) models data_checks assets pipelines) $(LINKS)
