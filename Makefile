PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test system-test lint demo bench

run: .venv/installed
	$(BIN)/twistd -n --pidfile= mom-gateway $(ARGS)

test: .venv/installed
	$(BIN)/pytest -q -n 3 $(ARGS)

# These need Chromium and systemd, which .ci/system-packages installs.
system-test: .venv/installed
	$(BIN)/pytest -q system_tests $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

demo: .venv/installed
	$(BIN)/mom-gateway demo $(ARGS)

bench: .venv/installed
	$(BIN)/python -m bench $(ARGS)

.venv/installed: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
