PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Without cached bytecode, each process that the tests start takes twice as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-firmware lint bench integration manifest

demo: $(VENV)/.base
	$(BIN)/zigpy-znp-alt run 'sim://cc2652?devices=3' --seconds 6

test: $(VENV)/.dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not slow"

# Emulated chips mostly wait for their clock, so several tests run at once. Real sticks take turns.
# The environment is apart because it has zigpy-znp, which would make `test` run the peer tests.
test-firmware:
	$(MAKE) VENV=$(VENV)-firmware $(VENV)-firmware/.dev $(VENV)-firmware/.bench
	$(VENV)-firmware/bin/pytest -rsfE $(if $(FIRMWARE_PORTS),,-n 4 --dist worksteal) \
		$(PYTEST_ARGS) tests/firmware

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# Both take the project's address from the git remote, or from URL=https://HOST/OWNER/NAME.
integration:
	$(PYTHON) custom_components/build.py --url '$(URL)'

manifest:
	$(PYTHON) custom_components/build.py --url '$(URL)' --manifest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
