PYTHON ?= python3
BIN := .venv/bin
INSTALL_INPUTS := setup.py $(shell find attitude_estimation -name '*.[ch]')

.PHONY: demo test test-all lint docs

demo: .venv/has-ros
	$(BIN)/attitude-sim launch nadir_pointing --speed max --out results/demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test-all: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/has-dev
	$(BIN)/python docs/settings_reference.py

# Where a ROS installation is sourced, its rclpy serves: the wheels must not lie on top of it.
ROS_EXTRA := $(if $(ROS_DISTRO),,ros)
COMMA := ,

$(BIN)/python:
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) .venv

.venv/has-ros: $(INSTALL_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(ROS_EXTRA),[ros])"
	touch $@

.venv/has-dev: $(INSTALL_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[dev,dask,telemetry$(if $(ROS_EXTRA),$(COMMA)ros)]"
	touch $@ .venv/has-ros
