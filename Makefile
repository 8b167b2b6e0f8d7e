PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# A file's tests stay on one worker, so that its fits are made once.
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-floors lint docs bench study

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
	$(BIN)/python -m benchmarks.other_samplers

# The validation study. Its first four parts are what the manual shows, and the rest is for
# study/README.md. Each part ends by writing the tables. It resumes where it stopped, so a larger
# count runs only the new trials. FRBSIM_DATA names the real catalogues.
STUDY := results/study
PARTS := study-field study-samples study-real-bursts study-calibration study-ranks study-other \
	study-several
FIELD_TRIALS ?= 400
KEY_TRIALS ?= 100
CALIBRATION_TRIALS ?= 200
CATALOGUES ?= 100
TRIALS_PER_CATALOGUE ?= 45
TRIALS ?= 30
SEVERAL_TRIALS ?= 20
OTHER_CAMPAIGNS := energy-functions flexible flexible-stress edges injections sessions epochs \
	changed-epochs kinds gaps spectral boundary two-components bands sample-size sliding \
	min-bandwidth stress-observer stress-source through-spectra
RUN = for name in $(2); do \
	$(BIN)/frbsim campaign configs/$$name.toml --trials $(1) --out $(STUDY)/$$name --no-report || exit; done
CALIBRATE = $(BIN)/frbsim reconstruct --calibrate $(CALIBRATION_TRIALS)
FAST_TABLE = $(FRBSIM_DATA)/All_Drifting_Burst-Cluster_Table.xlsx
WRITE = $(BIN)/python -m study.write $(STUDY)

.PHONY: $(PARTS)

study: $(PARTS)

study-field: $(READY)
	$(call RUN,$(FIELD_TRIALS),field)
	$(call RUN,$(KEY_TRIALS),field-stated)
	$(WRITE)

study-samples: $(READY)
	$(BIN)/python -m study.published $(STUDY)
	table=$$($(BIN)/frbsim fetch blinkverse) && for name in arecibo-2016 nancay-2022 fast-2022; do \
		$(CALIBRATE) "$$table" --survey $$name --out $(STUDY)/$$name || exit; done
	if [ -f "$(FAST_TABLE)" ]; then \
		$(CALIBRATE) "$(FAST_TABLE)" --survey fast-2024 --out $(STUDY)/fast-2024; \
	else echo "Skipping fast-2024: its table is not in FRBSIM_DATA (frbsim/presets/fast-2024.toml)."; fi
	$(WRITE)

# Its truth is the fit to fast-2022.
study-real-bursts: study-samples
	$(call RUN,$(KEY_TRIALS),real-bursts)
	$(WRITE)

study-calibration: $(READY)
	$(BIN)/python -m study.calibration $(STUDY) --catalogues $(CATALOGUES) --trials $(TRIALS_PER_CATALOGUE)
	$(WRITE)

study-ranks: $(READY)
	$(call RUN,$(KEY_TRIALS),flexible-sbc sbc)
	$(WRITE)

study-other: $(READY)
	$(call RUN,$(TRIALS),$(OTHER_CAMPAIGNS))
	$(BIN)/python -m study.spectral_shapes $(STUDY)
	$(WRITE)

study-several: $(READY)
	$(call RUN,$(SEVERAL_TRIALS),several sharing forecasts)
	$(WRITE)
