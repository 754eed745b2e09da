PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests start many processes, which would each compile their imports afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check docs examples reference bench validate mutate clean

demo: $(VENV)/.base
	$(BIN)/climstat demo out/demo --jobs 2
	$(BIN)/climstat gmrf-cost out/demo/runs/* --obs out/demo/obs \
		--var tas --var psl --var pr --var ua@200 --season JJA --weights area \
		--params out/demo/params.csv -o out/demo/cost.nc
	@echo "The report is out/demo/scores/index.html"

test: check
	$(BIN)/pytest -n 2 --dist worksteal

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/manual
	@echo "The manual is build/manual/index.html"

examples: $(VENV)/.base
	$(BIN)/python -m docs.examples $(ONLY)

reference: $(VENV)/.base
	$(BIN)/python -m docs.reference

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

validate: $(VENV)/.base
	$(BIN)/python -m validation $(ONLY)

mutate: $(VENV)/.dev
	$(BIN)/python -m validation.mutations $(ONLY)

clean:
	rm -rf out build dist benchmarks/data

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.base

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.base $(VENV)/.docs
