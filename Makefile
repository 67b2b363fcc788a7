PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test docs notebooks floors setup

demo: setup
	test -f demo/city/city.toml || $(BIN)/ebusplan example jiangyin-like demo/city
	$(BIN)/ebusplan solve demo/city --out demo/run --overwrite \
		--set planning.rules=operational --set planning.service_budget=1

# Tests run side by side, and start many interpreters that would each compile the source again.
test: export OPENBLAS_NUM_THREADS := 1
test: export PYTHONDONTWRITEBYTECODE :=
test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4

docs: setup
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

# Runs them in an empty folder, and keeps their output for the manual.
notebooks: export PYTHONWARNINGS := ignore:IProgress not found
notebooks: setup
	rm -rf build/notebooks && mkdir -p build/notebooks && cp docs/start/*.ipynb build/notebooks
	cd build/notebooks && PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace *.ipynb
	cp build/notebooks/*.ipynb docs/start

# The main job, with each dependency at the lowest version that pyproject.toml admits.
FLOORS := build/floors
floors: export EBUSPLAN_STORE := $(FLOORS)/work/store
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) tests/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint constraints.txt --constraint $(FLOORS)/floors.txt \
		--editable . --config-settings editable_mode=compat
	$(FLOORS)/bin/ebusplan solve --help > /dev/null
	$(FLOORS)/bin/ebusplan solve; test $$? = 2
	$(FLOORS)/bin/ebusplan example tiny $(FLOORS)/work/city
	$(FLOORS)/bin/ebusplan solve $(FLOORS)/work/city --out $(FLOORS)/work/run --set planning.rules=operational
	$(FLOORS)/bin/ebusplan verify $(FLOORS)/work/run
	$(FLOORS)/bin/ebusplan report $(FLOORS)/work/run --figures png
	$(FLOORS)/bin/ebusplan study paper --city $(FLOORS)/work/city --out $(FLOORS)/work/study --workers 1

setup: .venv/installed

# In compat mode a user's own folder called `experiments` or `surrogate` cannot hide the packages.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]" \
		--config-settings editable_mode=compat
	touch $@
