PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test setup

demo: setup
	test -f demo/city/city.toml || $(BIN)/ebusplan example jiangyin-like demo/city
	$(BIN)/ebusplan solve demo/city --method surrogate --out demo/run --overwrite

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4

setup: .venv/installed

# In compat mode a user's own folder called `experiments` or `surrogate` cannot hide the packages.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]" \
		--config-settings editable_mode=compat
	touch $@
