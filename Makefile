BIN := .venv/bin
INSTALLED := .venv/installed
# Without bytecode, each command that a test starts takes twice as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test lint format chaos soak fuzz docs surface kernels kafka postgres bench truth scorecard constraints

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@sh infra/make-venv.sh .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/undertow demo --db out/demo.duckdb
	$(BIN)/undertow report --db out/demo.duckdb --out out/demo.html

.PHONY: check
check: lint
	$(BIN)/pytest --quick --numprocesses 2 --dist loadfile -r fE $(ARGS)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

chaos: setup
	$(BIN)/pytest tests/cli/test_chaos.py tests/cli/test_postgres_chaos.py --kills 20

soak: setup
	$(BIN)/python -m tests.soak $(ARGS)

fuzz: setup
	$(BIN)/python -m tests.fuzz $(ARGS)

docs: setup
	$(BIN)/python -m infra.reference_docs

surface: setup
	$(BIN)/python -m infra.public_surface

kernels: setup
	$(BIN)/python -m infra.kernel_listing

kafka: setup
	$(BIN)/python -m infra.kafka.broker $(ARGS)

postgres: setup
	$(BIN)/python -m infra.postgres.server $(ARGS)

bench: setup
	$(BIN)/python -m bench $(ARGS)

truth: setup
	$(BIN)/python -m bench.truth $(ARGS)

scorecard: setup
	$(BIN)/python -m bench.scorecard $(ARGS)

# Pins the newest versions that pyproject.toml allows.
constraints:
	rm -rf out/pins && sh infra/make-venv.sh out/pins
	out/pins/bin/python -m pip install --quiet --editable '.[dev]'
	out/pins/bin/python -m pip freeze --exclude-editable > constraints.txt
	rm -rf out/pins
