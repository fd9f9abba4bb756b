PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
DEMO := leung-4-1 --device willow_pink --wait 0 2us 5us 10us 20us --repetitions 50000 --seed 1

.PHONY: demo test lint docs bench figures

demo: $(VENV)/.installed
	rm -rf out/demo-qvm out/demo-feed-forward
	$(BIN)/adcodes run $(DEMO) --sampler qvm --out out/demo-qvm
	$(BIN)/adcodes run $(DEMO) --rounds 1 --control feed-forward --out out/demo-feed-forward
	@echo
	@echo "Open out/demo-qvm/report.html (0 rounds, on Google's virtual machine)"
	@echo "and out/demo-feed-forward/report.html (1 round, beyond what Willow accepts)."

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build
	@echo "Open out/manual/index.html"

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/run.py

figures: $(VENV)/.installed
	for script in experiments/[a-z]*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@ $(VENV)/.installed
