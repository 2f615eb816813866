PYTHON ?= python3
BIN := .venv/bin
SEEDS ?= 100000

.PHONY: help demo test lint format crds version simulate chaos fuzz bench e2e-kind
.DEFAULT_GOAL := help

help: ## List these tasks; ARGS="..." passes arguments to any of them
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  make %-9s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

demo: .venv/.run ## Two xApps share a subscription; ARGS=--keep leaves it up, ARGS=a1 shows the A1 service
	@$(BIN)/submgr demo $(ARGS)

test: .venv/.dev ## Unit and end-to-end tests
	@# The stories start hundreds of processes, and with PYTHONDONTWRITEBYTECODE each would compile the source anew.
	@$(BIN)/python -m compileall -q submgr_core operator submgr_lab
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: .venv/.dev ## ruff, mypy and the import contracts
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev ## Format the code
	$(BIN)/ruff format

crds: .venv/.run ## Generate crds/ from the models
	$(BIN)/python -m submgr_operator.resources crds

version: ## Copy the version from pyproject.toml to the chart and the Dockerfile
	version=$$(sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml) && \
	sed -i -E "s/^(version|appVersion): .*/\1: $$version/" manifests/chart/Chart.yaml && \
	sed -i -E "s/(image.version=)\"[^\"]*\"/\1\"$$version\"/" Dockerfile

simulate: .venv/.dev ## The deterministic simulation, SEEDS=100000 seeds
	$(BIN)/python -m tests.simulation 0 $(SEEDS)

chaos: .venv/.run ## Kill, pause and restart real processes under load
	$(BIN)/python -m submgr_lab.chaos $(ARGS)

fuzz: .venv/.dev ## Fuzz our parsers
	$(BIN)/python -m tests.fuzz $(ARGS)

bench: .venv/.dev ## The benchmark
	$(BIN)/submgr bench $(ARGS)

e2e-kind: .venv/.dev ## Build the image, install it in a kind cluster and run the stories there; needs Docker or podman
	scripts/e2e-kind $(BIN)/python

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/.run
