# Each target sets up what it needs. See scripts/with-environment.
RANKS ?= 2
ARGS ?=

.PHONY: demo test lint bench

demo:
	@scripts/with-environment "" mpirun -n $(RANKS) python demos/run.py $(ARGS)

test:
	@scripts/with-environment dev python -m pytest $(ARGS)

lint:
	@scripts/with-environment dev python -m ruff check .
	@scripts/with-environment dev python -m ruff format --check .
	@scripts/with-environment dev python -m mypy

bench:
	@scripts/with-environment bench python -m benchmarks $(ARGS)
