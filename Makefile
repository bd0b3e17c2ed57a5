PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python

.PHONY: run test lint

run: $(VENV)/.core
	$(BIN)/erm-gpu solve plaquette --size 6x6

test: $(VENV)/.test .cupy-wheel
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --backend numpy --backend jax --backend fake-cupy

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/.core: pyproject.toml | $(BIN)/uv
	$(INSTALL) -e .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/uv
	$(INSTALL) -e ".[$*]"
	touch $@

# The real CuPy, kept off the path: a test reads its names and keywords. Only Linux has the wheel.
.cupy-wheel: | $(BIN)/uv
ifeq ($(shell uname),Linux)
	$(INSTALL) --no-deps --target $@ cupy-cuda12x cuda-pathfinder "cuda-bindings>=12.9,<13"
endif
