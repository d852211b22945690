# Each target sets up what it needs. Labs need root; without it, `make demo` computes instead and
# `make test` leaves out the tests that run real routers.

BIN := .venv/bin

.PHONY: demo quick test test-vm lint format lock

demo:
	@.ci/setup demo
	@$(BIN)/sidestep demo

# The decisions that keep traffic flowing, with no lab: about a minute on two cores.
quick: lint
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal tests/test_layers.py \
		$(addprefix tests/core/,detector control fib repair) tests/simulation/test_scenarios.py

test: lint
	$(BIN)/pytest -m 'not alone' -n $$(($$(nproc) + 1)) --maxprocesses 8 --dist loadfile
	$(BIN)/pytest -m alone

test-vm:
	@.ci/setup vm
	@tests/vm/run

lint:
	@.ci/setup test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

format:
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

lock:
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt
