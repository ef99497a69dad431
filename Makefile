PYTHON ?= python3
BIN := .venv/bin
LAYOUT := .venv/layout
INSTALL := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test soak bench thesis lint clean

demo: .venv/product
	$(BIN)/streamdmo demo $(ARGS)

# The source and the kernels are compiled first, so that the many processes that tests start find them cached.
test: .venv/tools
	$(BIN)/python -m compileall -q streamdmo adapters
	$(BIN)/streamdmo compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 3 $(ARGS)

# The long versions of the endurance tests: about half an hour.
soak: .venv/tools
	SOAK=1 REQUIRE_REAL_PARTS=1 $(BIN)/pytest --quiet --capture=no tests/adapters/daemon/test_endurance.py $(ARGS)

# Every figure in the manual: about three hours, on an idle machine. SOLAR_HOME is the path of public data.
bench: .venv/tools
	-$(INSTALL) pygmo
	$(BIN)/streamdmo compile
	$(if $(SOLAR_HOME),$(BIN)/python benchmarks/solar_home.py $(SOLAR_HOME))
	$(BIN)/python benchmarks/water_tower.py
	$(BIN)/python benchmarks/closed_loop.py
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/daemon.py
	$(BIN)/python benchmarks/busy_sensors.py
	$(BIN)/python benchmarks/structure.py
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/industrial.py
	$(BIN)/python benchmarks/spelling.py
	$(BIN)/python benchmarks/network.py
	$(BIN)/python benchmarks/steadiness.py
	$(BIN)/python benchmarks/executors.py
	$(BIN)/python benchmarks/tracking.py
	$(BIN)/python benchmarks/black_boxes.py
	$(BIN)/python benchmarks/slow_models.py
	$(MAKE) thesis soak

# Every figure in docs/thesis.md, into results/.
thesis: .venv/tools
	for study in overall frequency-severity immune-response digde; do $(BIN)/streamdmo bench $$study || exit; done

# import-linter reads a copy laid out as the package installs, with adapters/ inside streamdmo/.
lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
	rm -rf $(LAYOUT) && mkdir -p $(LAYOUT) && cp -R streamdmo $(LAYOUT) && cp -R adapters $(LAYOUT)/streamdmo
	cd $(LAYOUT) && $(CURDIR)/$(BIN)/lint-imports --no-cache --no-logo $(CURDIR)/pyproject.toml

clean:
	rm -rf .venv build dist *.egg-info .*_cache

.venv/product: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/tools: .venv/product
	$(INSTALL) --editable ".[dev]"
	touch $@
