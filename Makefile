# Every target does its own set-up in .venv, with the versions in constraints.txt.

PYTHON ?= python3
ARGS ?=
BIN := .venv/bin

.PHONY: run install kernels test lint bench ns3 test-image test-install test-lowest constraints

run: .venv/.has-plot  # the service; options go in ARGS, as in: make run ARGS="--port 9000"
	@exec $(BIN)/underlay serve $(ARGS)

install: .venv/.has-dev .venv/.has-plot .venv/.has-bench

kernels: install
	@echo "Loading the solver's kernels (compiling them takes about a minute, once)"
	@$(BIN)/python -c "from underlay.pipeline import warm_up; warm_up()"

test: kernels
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-bench $(if $(filter field,$(ARGS)),.venv/.has-field)
	$(BIN)/python -m benchmarks $(ARGS)

ns3: .venv/.has-plot  # against open loop on ns-3's LTE; needs Debian's g++ and libns3-dev
	$(BIN)/python examples/ns3/compare.py $(ARGS)

test-image: .venv/.has-dev  # needs root, buildah and debootstrap
	$(BIN)/pytest tests/deploy/slow_image.py $(ARGS)

test-install: .venv/.has-dev  # a wheel and a git URL, each into a new environment
	$(BIN)/pytest tests/deploy/slow_install.py $(ARGS)

test-lowest:  # the service on the oldest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,;"]*\).*/\1==\2/p' pyproject.toml > build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/pins.txt --editable '.[dev,plot]'
	build/lowest/bin/pytest tests/service tests/workers tests/release $(ARGS)

constraints:  # pins the newest versions that work; run it on the oldest supported Python
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet --no-compile --editable '.[dev,plot,bench,field]'
	echo '# Written by `make constraints`.' > build/pins/constraints.txt
	build/pins/bin/pip freeze --all --exclude pip --exclude-editable | sed 's/+cpu$$//' >> build/pins/constraints.txt
	mv build/pins/constraints.txt constraints.txt
	rm -r build/pins

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Underlay needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

# One stamp for each extra, so that pip runs only when the dependencies have changed.
.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
