PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint benchmarks gpu

demo: $(VENV)/base
	$(BIN)/ppgtorch demo

test: $(VENV)/dev
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/dev
	$(BIN)/python -m benchmarks

# The CPU-against-CUDA tests, then the benchmarks on the GPU, as a table to send us.
# In an environment that you already have: python -m benchmarks check --device cuda
gpu: $(VENV)/dev
	$(BIN)/pytest --quiet -k cuda > gpu.md 2>&1; tests=$$?; \
	$(BIN)/python -m benchmarks --device cuda check gpu >> gpu.md 2>&1; \
	benchmarks=$$?; cat gpu.md; exit $$((tests || benchmarks))

# The figures in the docs were measured with this torch.
$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/dev: $(VENV)/base
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
