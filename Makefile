PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
ROUNDS ?= 6

.PHONY: demo test bench soak lint kafka schemas pins

# The dashboard takes port 8080 if that is free, and else any.
demo: $(VENV)/.installed
	@port=8080; $(BIN)/python -c "import socket; socket.create_server(('127.0.0.1', $$port))" 2>/dev/null || port=0; \
	$(BIN)/fxladder demo --port $$port

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# One at a time, on a quiet machine. docs/figures.md has the results, and the longer benchmarks.
bench: $(VENV)/.bench-installed
	$(BIN)/python -m benchmarks.in_process
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.backlog
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.startup

# Each round kills one of three brokers, and then the leading engine.
soak: $(VENV)/.dev-installed
	FXLADDER_REQUIRE_KAFKA=1 FXLADDER_SOAK_ROUNDS=$(ROUNDS) $(BIN)/pytest --capture=no tests/soak/test_soak.py

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) ops/kafka/launcher.py

schemas: $(VENV)/.installed
	$(BIN)/python ops/generate_schemas.py

# Run on the oldest Python that is supported, so that the pins suit every later one.
pins:
	rm -rf $(VENV)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[all,bench,dev]'
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fxladder needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[all,dev]'
	touch $@

$(VENV)/.bench-installed: $(VENV)/.dev-installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[all,bench,dev]'
	touch $@
