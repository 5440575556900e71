BIN := .venv/bin
DEMOS := brazil_section brazil_basin

# Threads only slow the solvers down; parallel runs use MPI.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Containers run as root, which OpenMPI refuses without these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: env test test-slow docs demo $(DEMOS:%=demo-%)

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

docs: env
	$(BIN)/python docs/tools/generate.py
	$(BIN)/mkdocs build --strict

demo: $(DEMOS:%=demo-%)
	@echo "The figures are $(DEMOS:%=demo/%.png)"

# The results are not named after the cases, because brazil_basin.nc is the bathymetry.
$(DEMOS:%=demo-%): demo-%: env
	@mkdir -p demo
	cd demo && ../$(BIN)/abyssfem example $* --overwrite
	$(BIN)/abyssfem run demo/$*.toml -o demo/$*_result.nc --overwrite
	$(BIN)/abyssfem plot demo/$*_result.nc -o demo/$*.png
