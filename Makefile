PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test bench reproduce samples clean

demo: $(READY)
	$(BIN)/mrrecon recon sample_data/head-ismrmrd.h5 -o demo/zero-filled.nii.gz -c zero-filled --overwrite
	$(BIN)/mrrecon recon sample_data/head-ismrmrd.h5 -o demo/head.nii.gz --overwrite

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

bench: $(READY)
	$(BIN)/python -m benchmarks.iteration
	$(BIN)/python -m benchmarks.speed $(SCAN)

reproduce: $(READY)
	@$(BIN)/python -m benchmarks.papers $(SCANS)

samples: $(READY)
	$(BIN)/python -m mrrecon.evaluation.samples sample_data

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache build demo dist

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mrrecon needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	$(BIN)/python -m compileall -q mrrecon
	touch $@
