# Each target installs what it needs into VENV, which is made with PYTHON (3.11 or later).
PYTHON ?= python3
VENV ?= .venv
# Which tests `make test-slow` runs, as a marker expression of pytest.
SLOW ?= slow

NATIVE = wgpfr_bayes/model/process/native
METADATA = pyproject.toml setup.py wgpfr_bayes/__init__.py $(wildcard $(NATIVE)/*.h $(NATIVE)/*.cc)
RUN = $(VENV)/bin/python
PYTEST = $(RUN) -m pytest -n 2 --dist loadfile --max-worker-restart 0

.PHONY: help demo test test-slow test-sanitized lint bench notebooks docs install

help:
	@echo "make demo       fit and forecast Atlantic storms"
	@echo "make test       run the quick tests"
	@echo "make test-slow  run the slow tests, and the code in the manual"
	@echo "make test-sanitized  run the solvers' tests under the address sanitizer"
	@echo "make lint       check style, types and the order of imports"
	@echo "make bench      measure speed"
	@echo "make notebooks  run the notebooks, and store their output"
	@echo "make docs       build the manual, notebooks and API reference in site/"
	@echo "make install    install everything that the targets above need"

demo: $(VENV)/.demo
	$(RUN) -m models.cyclones

# Tests compile the same programs many times.
test test-slow: export JAX_COMPILATION_CACHE_DIR ?= $(abspath $(VENV))/compiled
test test-slow: export JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS ?= 0.2

test: $(VENV)/.test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m "$(SLOW)" --durations 10

# In a copy, so that the checkout keeps its own build.
test-sanitized: $(VENV)/.test
	copy=$$(mktemp -d) && trap 'rm -rf $$copy' EXIT && python=$(abspath $(VENV))/bin/python \
	&& git ls-files | tar cf - -T - | tar xf - -C $$copy && cd $$copy \
	&& CXXFLAGS=-fsanitize=address LDFLAGS=-fsanitize=address \
		$$python -m pip install --quiet --no-deps --target built . && rm -r wgpfr_bayes \
	&& LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=built $$python -m pytest tests/model/test_solvers.py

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
