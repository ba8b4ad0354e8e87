PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-netem test-compose test-ros test-aarch64 lint picture clean

demo: .venv/.installed
	$(BIN)/v2vd demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist loadgroup

test-slow: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m "slow and not docker"

# On Debian's kernel in QEMU, since many machines that run CI have no netem. Imports are slow there, so
# plugins are left out and the package is compiled first.
NETEM_TESTS := env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/pytest -p pytest_timeout -p no:cacheprovider \
	-m netem -rP --confcutdir tests/lab/chaos --ignore tests/lab/chaos/test_clocks.py tests/lab/chaos
test-netem: .venv/.installed-dev
	$(BIN)/python -m compileall -q v2vd
	.ci/netem $(NETEM_TESTS)

# Builds the images and runs them, on a Docker engine of its own.
test-compose: .venv/.installed-dev
	.ci/compose $(BIN)/pytest -n 2 --dist loadfile -m docker -raP tests/deploy

# Builds the ROS 2 package, and runs it with real ROS 2, a robot simulator and real daemons.
test-ros: .venv/.installed-dev
	PYTHON=$(BIN)/python .ci/ros2 $(BIN)/pytest -raP tests/deploy/ros2/live

test-aarch64: .venv/.installed-dev
	.ci/aarch64 tests/core tests/wire

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file deploy/ros2/mypy.ini
	$(BIN)/lint-imports

# The manual's pictures: the tops of two real runs' reports.
CHROMIUM ?= chromium
# Of the run in out/$(1), and $(2) pixels high.
define picture
	$(BIN)/v2vd report out/$(1)
	$(CHROMIUM) --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
		--disable-component-update --disable-sync $$(test "$$(id -u)" != 0 || echo --no-sandbox) \
		--user-data-dir=out/$(1)/chromium --hide-scrollbars --window-size=1280,$(2) \
		--virtual-time-budget=5000 --screenshot=docs/$(1).png "file://$(CURDIR)/out/$(1)/report.html"
endef
picture: .venv/.installed-dev
	$(BIN)/v2vd sumo --scenario town --out out/town
	$(call picture,town,816)
	$(BIN)/v2vd sim blackout --out out/crossing
	$(call picture,crossing,845)

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("v2vd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.installed
