# `make demo` and `make test` need only Python 3.10 to 3.13. Both set up .venv.
PYTHON ?=
VENV ?= .venv
# ROS 2 has wheels for x86-64 Linux only. Elsewhere, or with ROS=no, we run what needs none.
ROS ?= $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),yes,no)
# A sourced ROS would shadow the one in the virtual environment.
ISOLATED = env -u PYTHONPATH -u AMENT_PREFIX_PATH -u LD_LIBRARY_PATH -u ROS_DISTRO -u RMW_IMPLEMENTATION
# Without cached bytecode each node would compile its imports at every start.
RUN = $(ISOLATED) -u PYTHONDONTWRITEBYTECODE $(VENV)/bin/python -m
SUITS = import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))
NODE_TESTS = $(patsubst %,test/nodes/test_%.py,nodes ros_habits recorder wire)
JAZZY = ros,jazzy,test,lint
DEV = ros,test,dev
LINT = test,lint
NO_ROS = ROS 2 has no wheels for this computer

.PHONY: demo test lint compile install-jazzy test-jazzy node-tests

ifeq ($(ROS),yes)
demo: $(VENV)/.has-ros
	$(RUN) perception_ctrl fly --simulator plant $(ARGS)

lint: $(VENV)/.has-ros,test,dev

# Jazzy installs beside the linters, but after Kilted: both installs write into this folder.
test: $(VENV)/.has-ros,test,dev
	$(MAKE) -j 2 lint $(if $(ARGS),,install-jazzy)
	$(if $(ARGS),,$(MAKE) compile)
	$(RUN) pytest -n 2 --dist loadfile $(ARGS)
	$(if $(ARGS),,$(MAKE) test-jazzy)
else
demo: $(VENV)/.has-test
	@echo "$(NO_ROS), so this is 'perception-ctrl simulate': the same flight, without the nodes."
	$(RUN) perception_ctrl simulate $(ARGS)

lint: $(VENV)/.has-test,lint

test: lint $(if $(ARGS),,compile)
	$(RUN) pytest -n 2 --dist loadfile $(ARGS)
	@echo "$(NO_ROS), so the tests of the nodes were left out. With ROS 2 installed, run colcon test."
endif

lint:
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

# An install does this too. After an edit the source flies uncompiled, until it is done again.
compile: $(VENV)/.has-$(if $(filter yes,$(ROS)),$(DEV),$(LINT))
	$(ISOLATED) $(VENV)/bin/python setup.py --quiet build_ext --inplace

install-jazzy:
	$(MAKE) VENV=$(VENV)-jazzy $(VENV)-jazzy/.has-$(JAZZY)

test-jazzy:
	$(MAKE) VENV=$(VENV)-jazzy node-tests

# The flight left out is long, and tests the laws rather than rclpy. These run uncompiled.
node-tests: $(VENV)/.has-$(JAZZY)
	PERCEPTION_CTRL_PURE=1 $(RUN) pytest -n 2 --dist loadfile $(NODE_TESTS) -k "not never_seen"

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: setup.py | $(VENV)/bin/pip
	$(RUN) pip install --quiet --no-compile --disable-pip-version-check --use-pep517 --editable ".[$*]"
	@touch $@

$(VENV)/bin/pip:
	@for python in $(or $(PYTHON),python3 python3.13 python3.12 python3.11 python3.10); do \
	  "$$python" -c '$(SUITS)' 2>/dev/null || continue; \
	  echo "Setting up $(VENV) with $$python; the first install takes a few minutes."; \
	  "$$python" -m venv $(VENV) && exit 0; \
	  echo "$$python cannot make a virtual environment. On Ubuntu: apt install python3-venv" >&2; \
	  exit 1; \
	done; \
	echo "Found no Python 3.10 to 3.13. Install one, or name it: make PYTHON=/path/to/python" >&2; \
	exit 1
