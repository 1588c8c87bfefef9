# Each target sets up what it needs in .venv. The machine needs only Python 3.11 or later and make.
PYTHON ?= python3
BIN := .venv/bin
# Some images set this, and each of the many processes that the tests start would compile afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint reference fixtures clean

demo: .venv/has-all  ## Simulate a city and query it. FILE=events.csv uses a real file.
	@$(BIN)/pyquad demo $${FILE:+"$$FILE"}
	@echo "To have pyquad on your PATH: . $(BIN)/activate"

test: .venv/has-dev  ## PYQUAD_DATA=folder adds the tests on real exports.
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo --no-cache

reference: .venv/has-dev  ## Write docs/reference/ again from the code. It needs PostGIS.
	$(BIN)/python -m tests.release.reference

fixtures: .venv/has-dev  ## Write this release's dump and pickles. Run it only before the release.
	$(BIN)/python -m tests.release.stored_formats
	$(BIN)/python -m tests.release.pickles

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml setup.py | $(BIN)/python
	@echo "Installing pyquad and its libraries into .venv, which takes a few minutes the first time."
	@$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[$*]'
	@touch $@
