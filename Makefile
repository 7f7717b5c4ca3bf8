# Each target sets up what it needs. See scripts/with-environment.
RANKS ?= 2
ARGS ?=
# A worker for each core takes whole files, in the order of tests/conftest.py. ARGS="-n 0" uses none.
WORKERS = -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint docs bench

demo:
	@scripts/with-environment "" mpirun -n $(RANKS) python demos/run.py $(ARGS)

test:
	@scripts/with-environment dev python -m pytest $(WORKERS) -m "not slow" $(ARGS)

test-slow:
	@scripts/with-environment dev python -m pytest $(WORKERS) -m slow $(ARGS)

lint:
	@scripts/with-environment dev python -m ruff check .
	@scripts/with-environment dev python -m ruff format --check .
	@scripts/with-environment dev python -m mypy

docs:
	@scripts/with-environment docs python -m sphinx --fail-on-warning --fresh-env --quiet docs build/manual
	@echo "Open build/manual/index.html."

bench:
	@scripts/with-environment bench python -m benchmarks $(ARGS)
