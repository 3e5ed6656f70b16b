PYTHON ?= python3
BIN := .venv/bin

.PHONY: run serve test test-quick test-cluster bench platforms figures pins

run: .venv/installed
	$(BIN)/mprk run examples/paper.yaml

serve: .venv/installed
	$(BIN)/mprk serve

# Three processes, since many tests wait for servers. The tests of a file share fixtures.
test: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-logo
	$(BIN)/pytest -q --numprocesses 3 --dist loadfile

# Leaves out the tests that start a process or a browser, and a few that compute for long.
test-quick: .venv/installed-test
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile -m 'not slow and not cluster'

# Needs root, SLURM and network namespaces.
test-cluster: .venv/installed-test
	$(BIN)/pytest -q -m cluster

# Needs gcc and Chromium. ONLY=kernel runs one part.
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

# Needs Debian on x86-64, root or sudo, and micromamba. ONLY=windows runs one part.
platforms: .venv/installed-test
	$(BIN)/python -m platforms $(ONLY)

figures: .venv/installed
	$(BIN)/python docs/make_figures.py

# The versions that both images install.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet '.[tls]'
	build/pins/bin/pip freeze --exclude mprk-service > constraints.txt

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --prefer-binary --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --prefer-binary --editable '.[$*]'
	touch $@
