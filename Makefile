PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin
# Each worker has a core, so more threads for linear algebra would only get in its way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-bounds lint docs benchmark

run: $(VENV)/installed
	$(BIN)/consensus-ed run

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow $(TESTS)

# With these checks, an index beyond an array of the compiled agents raises an error.
test-bounds: $(VENV)/installed-dev
	NUMBA_BOUNDSCHECK=1 $(PYTEST) $(or $(TESTS),-m bounds)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

# uv installs in seconds what pip takes minutes for.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/installed: setup.cfg | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable .
	touch $@

$(VENV)/installed-docs: setup.cfg | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[docs]"
	touch $@

$(VENV)/installed-dev: setup.cfg | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[dev]"
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps midas-mosaik midas-powergrid pysimmods
	touch $@

# With the newest midas and all that it requires, which is mosaik 3.5.
$(VENV)/installed-with-midas: setup.cfg | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[dev]" "midas-mosaik>=2.1.1" midas-powergrid pysimmods
	touch $@ $(VENV)/installed-dev
