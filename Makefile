PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run up test test-system test-quick lint setup lock

run: $(READY)  ## The daily job on a simulated portfolio
	@$(BIN)/flexcast demo

up: $(READY)  ## Airflow and MLflow, on your workspace or else the demo's
	@exec $(BIN)/flexcast up $(if $(FLEXCAST_HOME)$(wildcard flexcast-home),,--home flexcast-demo)

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m "not system"

test-system: $(READY)  ## Real servers, killed runs and a fresh install
	$(BIN)/pytest -n 2 -m system

test-quick: $(READY)
	$(BIN)/pytest -n 2 -m "not slow and not system"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/sqlfluff lint dbt/models dbt/tests

setup: $(READY)

lock:  ## Pin the dependencies again, after a change to pyproject.toml
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--quiet --no-header --no-annotate --output-file constraints.txt

$(READY): constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "flexcast needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Setting up .venv (about 1.3 GB, once)"
	@test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet --disable-pip-version-check uv; }
	@$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[dev]"
	@touch $@
