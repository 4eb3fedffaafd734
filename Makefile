# Each target installs what it needs into VENV, which is made with PYTHON (3.11 or later).
PYTHON ?= python3
VENV ?= .venv
# Which tests `make test-slow` runs, as a marker expression of pytest.
SLOW ?= slow

NATIVE = wgpfr_bayes/model/process/native
METADATA = pyproject.toml setup.py wgpfr_bayes/__init__.py $(wildcard $(NATIVE)/*.h $(NATIVE)/*.cc)
RUN = $(VENV)/bin/python
PYTEST = $(RUN) -m pytest -n 2 --dist loadfile --max-worker-restart 0

.PHONY: help demo test test-slow lint bench notebooks docs install

help:
	@echo "make demo       fit and forecast Atlantic storms"
	@echo "make test       run the quick tests"
	@echo "make test-slow  run the slow tests, and the code in the manual"
	@echo "make lint       check style, types and the order of imports"
	@echo "make bench      measure speed"
	@echo "make notebooks  run the notebooks, and store their output"
	@echo "make docs       build the manual, notebooks and API reference in site/"
	@echo "make install    install everything that the targets above need"

demo: $(VENV)/.demo
	$(RUN) -m models.cyclones

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m "$(SLOW)" --durations 10

lint: $(VENV)/.dev
	$(RUN) -m ruff check
	$(RUN) -m ruff format --check
	$(RUN) -m mypy
	$(VENV)/bin/lint-imports --no-cache

bench: $(VENV)/.test
	$(RUN) -m benchmarks.speed

notebooks: $(VENV)/.dev
	$(RUN) notebooks/run.py notebooks/*.ipynb

docs: $(VENV)/.dev
	$(RUN) -m sphinx --fail-on-warning --quiet --conf-dir docs . site

install: $(VENV)/.dev

$(RUN):
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Set PYTHON= to Python 3.11 or later.")'
	$(PYTHON) -m venv $(VENV)

# A stamp file records each set of extras. A larger set covers the smaller ones.
$(VENV)/.demo: $(METADATA) | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[datasets,plots]"
	@touch $@

$(VENV)/.test: $(METADATA) | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[test]"
	@touch $@ $(VENV)/.demo

$(VENV)/.dev: $(METADATA) | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.test $(VENV)/.demo
