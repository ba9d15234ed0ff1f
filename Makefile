# Each target makes its own virtual environment. PYTHON must be 3.11 or newer.
PYTHON ?= python3

.PHONY: demo test lint docs

demo: .venv/demo/ready
	.venv/demo/bin/worstcase run models/dyke.toml --out output/demo --overwrite

test: .venv/dev/ready
	OMP_NUM_THREADS=1 .venv/dev/bin/python -m pytest -n 2

lint: .venv/dev/ready
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy
	.venv/dev/bin/lint-imports --no-cache

docs: .venv/docs/ready
	OMP_NUM_THREADS=1 .venv/docs/bin/python -m mkdocs build --strict

.venv/docs/ready: EXTRAS = [docs]
.venv/dev/ready: EXTRAS = [dev]
.venv/%/ready: pyproject.toml
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@
