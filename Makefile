PYTHON ?= python3
HOMES ?= 100000
DATA ?= $(FLEXCAST_REAL_DATA)
BIN := .venv/bin
export NO_MKDOCS_2_WARNING := 1
export UV_COMPILE_BYTECODE ?= 1
READY := .venv/.ready
SECRETS := POSTGRES_PASSWORD REDIS_PASSWORD AIRFLOW_PASSWORD AIRFLOW_SECRET_KEY AIRFLOW_JWT_SECRET \
	MLFLOW_PASSWORD MLFLOW_SECRET_KEY
PYTEST := $(BIN)/pytest --dist loadgroup --no-loadscope-reorder
# mypy has an environment of its own, because dbt needs an older pathspec than mypy does.
MYPY = $(BIN)/uv tool run --quiet --python $(BIN)/python --with $(shell grep -o '^pydantic==[0-9.]*' constraints.txt) \
	mypy@2.5.0 --python-executable $(BIN)/python

.PHONY: run up test test-system test-all test-quick lint docs setup lock benchmark benchmark-speed benchmark-scale .env

run: $(READY)  ## The daily job on a simulated portfolio
	@$(BIN)/flexcast demo

up: $(READY)  ## The dashboard, Airflow and MLflow, on your workspace or else the demo's
	@exec $(BIN)/flexcast up $(if $(FLEXCAST_HOME)$(wildcard flexcast-home),,--home flexcast-demo)

test: $(READY)
	$(PYTEST) -n 2 -m "not system"

test-system: $(READY)  ## Real servers, killed runs and a fresh install
	$(PYTEST) -n 2 -m system

test-all: $(READY)  ## Both. A third worker uses the time that the others spend waiting for servers
	$(PYTEST) -n 3

test-quick: $(READY)
	$(PYTEST) -n 2 -m "not slow and not system"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MYPY)
	$(BIN)/lint-imports --no-cache
	$(BIN)/sqlfluff lint dbt/models dbt/tests
	$(BIN)/mkdocs build --quiet

benchmark: $(READY)  ## Accuracy beside peers; DATA holds the real portfolios of docs/reference/data-sets.md
	@test -d "$(DATA)" || { echo "Name the real portfolios' folder: make benchmark DATA=FOLDER"; exit 2; }
	@$(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e ".[peers]"
	$(BIN)/python -m benchmarks.accuracy "$(DATA)"
	$(BIN)/python -m benchmarks.solar "$(DATA)"
	$(BIN)/python -m benchmarks.batteries "$(DATA)"
	$(BIN)/python -m benchmarks.outlook "$(DATA)"
	$(BIN)/python -m benchmarks.bids "$(DATA)/london-trial"
	$(BIN)/python -m benchmarks.bids "$(DATA)/london-homes"

benchmark-speed: $(READY)
	@$(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e ".[peers]"
	$(BIN)/python -m benchmarks.speed forecast
	$(BIN)/python -m benchmarks.speed baselines
	$(BIN)/python -m benchmarks.speed regression
	$(BIN)/python -m benchmarks.speed trees
	$(BIN)/python -m benchmarks.speed offers
	$(BIN)/python -m benchmarks.scheduling
	$(BIN)/python -m benchmarks.flexiscore speed
	$(BIN)/python -m benchmarks.substations simulated
	$(BIN)/python -m benchmarks.read_csv --rows 50000000

benchmark-scale: $(READY)
	$(BIN)/python -m benchmarks.scale --homes $(HOMES)

.env:  ## Add the secrets that docker-compose.yml needs, and keep any that are there
	@umask 077; touch $@; test -z "$$(tail -c 1 $@)" || echo >> $@
	@for name in $(SECRETS); do grep -Eq "^ *(export +)?$$name *[=:]" $@ || \
		$(PYTHON) -c "import secrets; print('$$name=' + secrets.token_hex(32))" >> $@ || exit; done
	@grep -Eq "^ *(export +)?AIRFLOW_FERNET_KEY *[=:]" $@ || \
		$(PYTHON) -c 'import secrets; print(f"AIRFLOW_FERNET_KEY={secrets.token_urlsafe(32)}=")' >> $@

docs: $(READY)  ## Write the reference pages from the code, and build the site in site/
	$(BIN)/python -m docs.generate
	$(BIN)/mkdocs build --quiet

setup: $(READY)

lock:  ## Pin the dependencies again, after a change to pyproject.toml
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11.4 \
		--quiet --no-header --no-annotate --output-file constraints.txt

$(READY): constraints.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11, 4) <= sys.version_info < (3, 14) else "flexcast needs Python 3.11.4 to 3.13: make PYTHON=python3.13")'
	@echo "Setting up .venv (about 1.3 GB, once)"
	@test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet --disable-pip-version-check uv; }
	@$(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e ".[dev]"
	@touch $@
