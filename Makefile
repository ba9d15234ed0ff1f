# Each target makes its own virtual environment. PYTHON must be 3.11 or newer.
PYTHON ?= python3

.PHONY: demo test lint docs

demo: .venv/demo/ready
	.venv/demo/bin/worstcase run models/dyke.toml --out output/demo --overwrite

# The tests start many processes, which would each compile the source without cached bytecode.
# With these sizes, glibc reuses the memory of large arrays in place of mapping it afresh.
test: export PYTHONDONTWRITEBYTECODE =
test: export MALLOC_MMAP_THRESHOLD_ = 33554432
test: export MALLOC_TRIM_THRESHOLD_ = 536870912
test: .venv/dev/ready
	OMP_NUM_THREADS=1 .venv/dev/bin/python -m pytest -n 2 --dist worksteal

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
