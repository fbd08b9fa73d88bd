# Each target first makes sure that .venv works: see tools/environment.sh.
BIN := .venv/bin

.PHONY: demo test lint benchmark environment

demo: environment
	$(BIN)/bsrcontrol solve examples/plate.toml --output results --plot

# Ranks that wait for each other spin, so the tests that start many of them get both cores.
test: environment
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not both_cores'
	$(BIN)/python -m pytest -m both_cores

# The types and the layers are checked in an installed copy, which also proves the packaging.
lint: environment
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	rm -rf build/lib build/types
	$(BIN)/python -m pip install --quiet --no-deps --target build/types .
	MYPYPATH=build/types $(BIN)/python -m mypy -p bsrcontrol
	$(BIN)/python tools/check_layers.py build/types

# The headline parts, or those of PARTS="square cube" or PARTS=all.
benchmark: environment
	$(BIN)/python benchmarks/run.py $(PARTS)

environment:
	@bash tools/environment.sh
