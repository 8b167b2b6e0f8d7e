PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# A file's tests stay on one worker, so that its fits are made once.
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-floors lint docs bench study study-several

$(READY): pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "frbsim needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/frbsim campaign configs/demo.toml --out results/demo --force

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

# The tests with every dependency at the oldest version that pyproject.toml allows.
FLOORS := .venv-floors
TESTS ?= --numprocesses 2

test-floors:
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/pip install --quiet --editable '.[dev]' \
		$$(grep -oE '[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/')
	$(FLOORS)/bin/pytest --quiet $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

DOCS_READY := .venv/.docs-installed

$(DOCS_READY): $(READY)
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

# Every page is read afresh, because Sphinx repeats no warning of a page that it has cached.
docs: $(DOCS_READY)
	$(BIN)/sphinx-build --quiet -W --keep-going --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

bench: $(READY)
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.run
	$(BIN)/python -m benchmarks.against_release
	$(BIN)/python -m benchmarks.logs
	$(BIN)/python -m benchmarks.other_samplers

# The validation study. It resumes where it stopped, so a larger count runs only the new trials.
# FRBSIM_DATA names the real catalogues.
STUDY := results/study
TRIALS ?= 30
SEVERAL_TRIALS ?= 20
KEY_TRIALS ?= 100
FIELD_TRIALS ?= 200
CALIBRATION_TRIALS ?= 200
FAST_CALIBRATION_TRIALS ?= 30
KEY_CAMPAIGNS := field-stated epochs sessions injections edges spectral boundary
CAMPAIGNS := energy-functions changed-epochs flexible flexible-stress kinds gaps flexible-sbc \
	bands sample-size sliding min-bandwidth stress-observer stress-source through-spectra \
	two-components
RUN = for name in $(2); do \
	$(BIN)/frbsim campaign configs/$$name.toml --trials $(1) --out $(STUDY)/$$name --no-report || exit; done
CALIBRATE = $(BIN)/frbsim reconstruct --method all --calibrate
FAST_TABLE = $(FRBSIM_DATA)/All_Drifting_Burst-Cluster_Table.xlsx

study: $(READY)
	$(call RUN,$(FIELD_TRIALS),field)
	$(call RUN,$(KEY_TRIALS),$(KEY_CAMPAIGNS))
	$(call RUN,$(TRIALS),$(CAMPAIGNS))
	table=$$($(BIN)/frbsim fetch blinkverse) && for name in arecibo-2016 nancay-2022; do \
		$(CALIBRATE) $(CALIBRATION_TRIALS) "$$table" --survey $$name --out $(STUDY)/$$name || exit; done && \
		$(CALIBRATE) $(FAST_CALIBRATION_TRIALS) "$$table" --survey fast-2022 --out $(STUDY)/fast-2022
	if [ -f "$(FAST_TABLE)" ]; then \
		$(CALIBRATE) $(FAST_CALIBRATION_TRIALS) "$(FAST_TABLE)" --survey fast-2024 --out $(STUDY)/fast-2024; \
	else echo "Skipping fast-2024: its table is not in FRBSIM_DATA (docs/catalogues.md)."; fi
	$(call RUN,$(TRIALS),real-bursts sbc)
	$(BIN)/python -m study.calibration $(STUDY)/calibration.csv
	$(BIN)/python -m study.published
	$(BIN)/python -m study.spectral_shapes
	$(BIN)/python -m study.write $(STUDY)

study-several: $(READY)
	$(call RUN,$(SEVERAL_TRIALS),several sharing forecasts)
	$(BIN)/python -m study.write $(STUDY)
