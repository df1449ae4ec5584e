PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the libraries anew.
unexport PYTHONDONTWRITEBYTECODE

# A library's idle threads would only spin on the cores that the other workers need.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal
QUICK := alerts ingest storage released estimators/kernels estimators/risk monitor/api \
	monitor/books monitor/config monitor/cli/test_commands.py monitor/cycle/test_cycle.py \
	monitor/cycle/test_together.py monitor/intake/test_store.py monitor/models/contagion
# The samplers' statistical tests, and long stories of whole workspaces.
LONG := estimators/contagion estimators/integration estimators/regional estimators/synchronization \
	monitor/cli/test_demo.py monitor/cli/test_killed_commands.py monitor/cycle/test_any_sequence.py \
	monitor/models/test_cluster.py monitor/service/test_kills.py test_real_data.py test_real_shocks.py

.PHONY: demo docs test test-long test-quick test-slow lint lock setup system-packages

demo: .venv/installed
	$(BIN)/spillwatch demo

test: setup
	$(PYTEST) $(addprefix --ignore=tests/,$(LONG))

test-long: setup
	$(PYTEST) $(addprefix tests/,$(LONG))

test-quick: .venv/installed-dev
	$(PYTEST) $(addprefix tests/,$(QUICK))

test-slow: setup
	$(BIN)/pytest -m slow

setup:
	@$(MAKE) --no-print-directory --jobs=2 system-packages .venv/installed-dev

system-packages:
	@tests/system-packages

docs: .venv/installed-dev
	$(BIN)/python docs/reference/generate.py
	$(BIN)/mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One file for every system, and every Python from 3.11. Pins that still fit stay, unless RENEW=1.
lock: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --system-certs --universal --python-version 3.11 \
		--all-extras --no-annotate --custom-compile-command 'make lock' \
		--output-file constraints.txt $(if $(RENEW),--upgrade)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --no-compile --editable '.[dev]'
	touch $@ .venv/installed
