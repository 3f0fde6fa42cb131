# Each target builds .venv and installs what it needs. `make test PYTHON=python3.13` picks the
# interpreter for a new .venv.
PYTHON ?= python3
PAGES ?= README.md $(wildcard docs/*.md)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

# The matrices are small, so more BLAS threads only compete with the parallel workers.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MKL_NUM_THREADS := 1

define EXAMPLE
from multistage import Model, Stage, datasets

model = Model(
    "fail ~ fta + unemployed + drug + violent",
    stages=[Stage("vpraI ~ race"), Stage("judge ~ race", depends_on=...)],
)
res = model.fit(datasets.pretrial())
print(res.summary())
endef
export EXAMPLE

.PHONY: demo test lint docs notebooks refresh images bench study validate

# Fit the example and print its summary.
demo: .venv/installed
	@$(BIN)/python -c "$$EXAMPLE"

# The tests, the docstrings' examples, the manual's code and the lessons.
test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal --quiet

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Build the manual in site/. It runs the lessons, unless the tests have done so on the same code.
docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Write the lessons as notebooks in notebooks/, and with their answers in notebooks/answers/.
notebooks: .venv/installed-dev
	$(BIN)/python tests/course.py notebooks

# Rewrite the output and the pictures that pages show: make refresh PAGES=docs/tables.md
refresh: .venv/installed-dev
	$(BIN)/python tests/manual.py $(PAGES)

images: PAGES = docs/plots.md
images: refresh

# The figures of docs/performance.md.
bench: .venv/installed-bench
	$(BIN)/python tests/benchmarks/speed.py
	$(BIN)/python tests/benchmarks/sampling.py

# The paper's simulations. It rewrites tests/validation/paper_study.md.
study: .venv/installed-dev
	$(BIN)/python tests/validation/paper_study.py

# The other figures of docs/validation.md, and those of docs/labels.md.
validate: .venv/installed-dev
	$(BIN)/python tests/validation/coefficients.py
	$(BIN)/python tests/validation/intervals.py
	$(BIN)/python tests/validation/thin_cells.py
	$(BIN)/python tests/validation/checks.py
	$(BIN)/python tests/validation/ratings.py
	$(BIN)/python tests/validation/verified.py
	$(BIN)/python tests/validation/compas.py
	$(BIN)/python tests/validation/imputation.py
	$(BIN)/python tests/validation/predictions.py
	$(BIN)/python tests/validation/class_tests.py
	$(BIN)/python tests/validation/judges.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
