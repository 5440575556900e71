BIN := .venv/bin
DEMOS := brazil_section brazil_basin

# Threads only slow the solvers down; parallel runs use MPI.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Containers run as root, which OpenMPI refuses without these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: env test test-slow demo $(DEMOS:%=demo-%)

env:
	bash docker/install.sh

test: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: env
	$(BIN)/pytest -n 2 -m slow

demo: $(DEMOS:%=demo-%)

$(DEMOS:%=demo-%): demo-%: env
	@mkdir -p demo
	$(BIN)/abyssfem run experiments/$*.toml -o demo/$*.nc --overwrite
	$(BIN)/abyssfem plot demo/$*.nc -o demo/$*.png
