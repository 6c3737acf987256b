PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Quoted by the shell, so that paths may hold spaces and brackets.
export FIXED MOVING

.PHONY: demo test lint check-package benchmark system

demo: system $(VENV)/app.installed
	@set --; if [ -n "$$FIXED$$MOVING" ]; then set -- "$$FIXED" "$$MOVING"; fi; \
	if sh scripts/has-display.sh; then $(BIN)/gpureg demo "$$@"; \
	else sh scripts/with-display.sh $(BIN)/gpureg demo "$$@" --output demo-output; fi

test: system $(VENV)/dev.installed
	sh scripts/with-display.sh $(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-package: system $(VENV)/dev.installed
	sh scripts/check-package.sh "$(abspath $(BIN))/python"

benchmark: system $(VENV)/dev.installed
	sh scripts/with-display.sh $(BIN)/python -m benchmarks $(ARGS)

system:
	@sh scripts/system-packages.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/app.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[app]"
	touch $@

$(VENV)/dev.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[app,test,lint]"
	touch $@ $(VENV)/app.installed
