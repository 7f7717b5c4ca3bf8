# Each target sets up what it needs. See scripts/with-environment.
RANKS ?= 2
ARGS ?=
# A worker for each core takes whole files, in the order of tests/conftest.py. ARGS="-n 0" uses none.
WORKERS = -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

.PHONY: demo test lint bench

demo:
	@scripts/with-environment "" mpirun -n $(RANKS) python demos/run.py $(ARGS)

test:
	@scripts/with-environment dev python -m pytest $(WORKERS) $(ARGS)

lint:
	@scripts/with-environment dev python -m ruff check .
	@scripts/with-environment dev python -m ruff format --check .
	@scripts/with-environment dev python -m mypy

bench:
	@scripts/with-environment bench python -m benchmarks $(ARGS)
