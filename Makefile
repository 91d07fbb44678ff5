PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test lint examples bench clean

demo: $(VENV)/.installed
	@mkdir -p out
	$(BIN)/tdt forward sample_data/wavelet.su -o out/wavelet.ftdt.su --force
	$(BIN)/tdt inverse sample_data/shotgather.segy -o out/corrected.segy --force
	$(BIN)/tdt compare out/corrected.segy sample_data/reference.segy \
		--baseline sample_data/uncorrected.segy --plot out/demo.png --force

test: $(VENV)/.developing
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(VENV)/.developing
	$(BIN)/python examples/model_equation.py out
	$(BIN)/python examples/inversion.py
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
