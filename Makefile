PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
SAMPLE := --matrix 96x80 --slices 2 --coils 6 --acceleration 3 --centre 16 --noise 0.02 --overwrite

.PHONY: demo test test-slow bench reproduce samples clean

demo: $(READY)
	$(BIN)/mrrecon simulate -o demo/scan.h5 --matrix 256x216 --acceleration 4 --noise 0.02 --truth demo/truth.nii.gz --overwrite
	$(BIN)/mrrecon recon demo/scan.h5 -o demo/zero-filled.nii.gz -c zero-filled --overwrite
	$(BIN)/mrrecon recon demo/scan.h5 -o demo/mrrecon.nii.gz --overwrite
	$(BIN)/mrrecon compare demo/zero-filled.nii.gz demo/mrrecon.nii.gz demo/truth.nii.gz --picture demo/comparison.png --overwrite
	$(BIN)/mrrecon report demo/zero-filled.nii.gz demo/mrrecon.nii.gz -o demo/report.html --overwrite

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 -m 'not slow'

test-slow: $(READY)
	$(BIN)/pytest -m slow

bench: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed $(SCANS)
	$(BIN)/python -m benchmarks.sizes
	$(BIN)/python -m benchmarks.iteration

reproduce: $(READY)
	@$(BIN)/python -m benchmarks.papers $(SCANS)

samples: $(READY)
	$(BIN)/mrrecon simulate -o sample_data/head-ismrmrd.h5 $(SAMPLE)
	$(BIN)/mrrecon simulate -o sample_data/head-plain.h5 --format hdf5 $(SAMPLE)
	$(BIN)/python -m benchmarks.misfit_picture
	$(BIN)/python -m benchmarks.walkthrough

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache build demo dist

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("mrrecon needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	$(BIN)/python -m compileall -q mrrecon
	touch $@
