PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PYTEST := -m pytest -n auto --maxprocesses 4
INSTALL := pip install --quiet --no-compile
INSTALLED_FROM := pyproject.toml setup.py $(wildcard tdtcli/native/*.[ch])

TESTS := test test-extras test-long-examples test-oldest test-oldest-jax test-sanitized

$(TESTS) scoreboard compare: export OPENBLAS_NUM_THREADS = 1
test-extras test-long-examples: export OMP_NUM_THREADS = 1

.PHONY: $(TESTS) demo docs environment scoreboard compare lint examples bench dist clean

demo: $(VENV)/.installed
	@mkdir -p out
	@echo "One command, after a run that had the plain wavelet:"
	$(BIN)/tdt inverse sample_data/uncorrected.segy --wavelet sample_data/wavelet.su \
		-o out/afterwards.segy --force
	$(BIN)/tdt compare out/afterwards.segy sample_data/reference.segy \
		--baseline sample_data/uncorrected.segy
	@echo "Or the pair, before and after the run:"
	$(BIN)/tdt forward sample_data/wavelet.su -o out/wavelet.ftdt.su --force
	$(BIN)/tdt inverse sample_data/shotgather.segy -o out/corrected.segy --force
	$(BIN)/tdt compare out/corrected.segy sample_data/reference.segy \
		--baseline sample_data/uncorrected.segy --plot out/demo.png --force

test: $(VENV)/.developing
	$(BIN)/python $(PYTEST) -m 'not extras'

# The tests that need heavy optional packages.
test-extras: $(VENV)/.extras
	$(BIN)/python $(PYTEST) -m 'extras and not slow'

# The slowest examples with Devito and Deepwave.
test-long-examples: $(VENV)/.extras
	$(BIN)/python $(PYTEST) -m 'extras and slow'

# The quick tests again, on the lowest version of each dependency that pyproject.toml allows,
# on the NumPy kernel, and without the larger data.
test-oldest: $(VENV)/oldest/.installed
	TDT_KERNEL=numpy TDT_TEST_DATA= $(abspath $(VENV))/oldest/bin/python $(PYTEST) \
		-m 'not extras and not slow'

# JAX's tests on its oldest version that works.
test-oldest-jax: $(VENV)/.extras
	$(BIN)/$(INSTALL) --upgrade --no-deps --target $(VENV)/jax jax==0.4.38 jaxlib==0.4.38
	PYTHONPATH=$(VENV)/jax $(BIN)/python $(PYTEST) -m extras -k jax tests/api tests/kernels

# The compiled kernel at each vector width, under GCC's address and undefined-behaviour sanitizers.
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
test-sanitized: $(VENV)/.developing
	CC=gcc CFLAGS='$(SANITIZE)' $(BIN)/python setup.py --quiet build --force --build-lib build/sanitized
	ls build/sanitized/tdtcli/native/*.so
	cd build/sanitized && LD_PRELOAD=$$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 \
		$(BIN)/python -m pytest --capture=sys $(CURDIR)/tests/kernels/test_kernels.py

# What tdt infers, on seeded cases whose truth is known, against scoreboard/limits.toml.
scoreboard: $(VENV)/.installed
	$(BIN)/python -m scoreboard

compare: $(VENV)/.installed
	$(if $(RELEASE),,$(error Name the commit to compare with, as in: make compare RELEASE=f278a91))
	$(BIN)/python -m scoreboard.compare $(RELEASE) $(if $(MOST),--most $(MOST))

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

docs: $(VENV)/.documenting
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

examples: $(VENV)/.extras
	$(BIN)/python examples/model_equation.py out
	$(BIN)/python examples/inversion.py
	$(BIN)/python examples/snapshot.py
	$(BIN)/python examples/deepwave_fwi.py
	$(BIN)/python examples/deepwave_rtm.py
	$(BIN)/python examples/deepwave_elastic.py
	$(BIN)/python examples/devito_acoustic.py
	$(BIN)/python examples/devito_waves.py --out out/elastic $(DEVITO)
	$(BIN)/python examples/devito_waves.py --viscoelastic --out out/viscoelastic $(DEVITO)

# An installed wheel has its bytecode, so start-up is measured with it.
bench: $(VENV)/.developing
	$(BIN)/python -m compileall -q tdtcli
	$(BIN)/python benchmarks/in_process.py
	$(BIN)/python benchmarks/solver_output.py
	$(BIN)/python benchmarks/files.py $(FILES)

# The source distribution, and on Linux a manylinux wheel for this processor's architecture.
dist: $(VENV)/.developing
	$(BIN)/$(INSTALL) auditwheel patchelf
	rm -rf dist
	$(BIN)/python -m build --outdir dist
	PATH=$(BIN):$$PATH auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

# Every optional package in one step, so that the kernel is compiled once.
environment: | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable '.[dev,docs,test-extras]'
	@for stamp in installed developing documenting extras; do touch $(VENV)/.$$stamp; done

clean:
	rm -rf out build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(INSTALLED_FROM) | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable .
	@touch $@

$(VENV)/.developing: $(INSTALLED_FROM) | $(BIN)/pip
	$(BIN)/$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.documenting: $(VENV)/.installed
	$(BIN)/$(INSTALL) --editable '.[docs]'
	@touch $@

$(VENV)/.extras: $(VENV)/.developing
	$(BIN)/$(INSTALL) --editable '.[dev,test-extras]'
	@touch $@

# With no compiler, so that a kernel which other tests have loaded is not replaced.
$(VENV)/oldest/.installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv $(@D)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(@D)/lowest.txt
	CC=false $(@D)/bin/$(INSTALL) --requirement $(@D)/lowest.txt --editable '.[test]'
	@touch $@
