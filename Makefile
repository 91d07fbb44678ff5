PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PYTEST := -m pytest -n auto --maxprocesses 4

test test-extras test-oldest: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-extras test-oldest lint examples bench clean

demo: $(VENV)/.installed
	@mkdir -p out
	$(BIN)/tdt forward sample_data/wavelet.su -o out/wavelet.ftdt.su --force
	$(BIN)/tdt inverse sample_data/shotgather.segy -o out/corrected.segy --force
	$(BIN)/tdt compare out/corrected.segy sample_data/reference.segy \
		--baseline sample_data/uncorrected.segy --plot out/demo.png --force

test: $(VENV)/.developing
	$(BIN)/python $(PYTEST) -m 'not extras'

# The tests that need heavy optional packages.
test-extras: $(VENV)/.extras
	$(BIN)/python $(PYTEST) -m extras

# The tests again, on the lowest version of each dependency that pyproject.toml allows.
test-oldest: $(VENV)/oldest/.installed
	$(abspath $(VENV))/oldest/bin/python $(PYTEST) -m 'not extras'

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(VENV)/.extras
	$(BIN)/python examples/model_equation.py out
	$(BIN)/python examples/inversion.py
	$(BIN)/python examples/snapshot.py
	$(BIN)/python examples/deepwave_fwi.py
	$(BIN)/python examples/deepwave_elastic.py
	$(BIN)/python examples/devito_acoustic.py
	$(BIN)/python examples/devito_waves.py --out out/elastic $(DEVITO)
	$(BIN)/python examples/devito_waves.py --viscoelastic --out out/viscoelastic $(DEVITO)

# An installed wheel has its bytecode, so start-up is measured with it.
bench: $(VENV)/.developing
	$(BIN)/python -m compileall -q tdtcli
	$(BIN)/python benchmarks/in_process.py
	$(BIN)/python benchmarks/files.py $(FILES)

clean:
	rm -rf out build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(VENV)/.extras: $(VENV)/.developing
	$(BIN)/pip install --quiet --editable '.[dev,test-extras]'
	@touch $@

$(VENV)/oldest/.installed: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv $(@D)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(@D)/lowest.txt
	$(@D)/bin/pip install --quiet --requirement $(@D)/lowest.txt --editable '.[test]'
	@touch $@
