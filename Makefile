# The targets set up .venv first, with MPI from the mpich wheel.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
WORKERS ?= 2
PIP := -m pip install --quiet --disable-pip-version-check
PYTEST := -m pytest --numprocesses $(WORKERS) --dist loadfile
QUICK := --quiet -m 'not (mpi or slurm or slow)'

.PHONY: install demo check docs test lint fuzz test-kills test-slurm test-openmpi bench reproduce clean
.PHONY: test-versions test-oldest test-newest

install: $(READY)

$(READY): setup.cfg pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable '.[mpich,dev]'
	touch $@

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/python examples/demo.py out/digits.png

# The quick loop: lint, types, and the tests that need no launcher and do not run for long.
check: lint
	$(BIN)/python $(PYTEST) $(QUICK)

docs: $(READY)
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/recipes.py

test: $(READY)
	$(BIN)/python $(PYTEST) -m 'not slurm'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The long run of the fuzzer; `make test` has a short one. A finding names its seed.
FUZZ_SECONDS ?= 600
fuzz: $(READY)
	$(BIN)/python tests/fuzz/fuzz.py --seconds $(FUZZ_SECONDS)

# `make test` kills each method a few times. This does it more often.
KILLS ?= 20
test-kills: $(READY)
	MPISUB_TEST_KILLS=$(KILLS) $(BIN)/python $(PYTEST) tests/runtime -k killed

# Needs Debian's slurmctld, slurmd, slurm-client, munge, openmpi-bin and shellcheck.
test-slurm: $(READY)
	$(BIN)/python -m pytest -m slurm

MPI_LAYER := tests/cluster tests/job/test_doctor.py tests/methods/test_algorithms_mpi.py
# Needs Debian's openmpi-bin. mpi4py's wheel loads whichever library it is told to.
test-openmpi: $(READY)
	MPIRUN=mpirun.openmpi MPI4PY_LIBMPI=libmpi.so.40 $(BIN)/python $(PYTEST) \
		-m 'mpi and not slurm' $(MPI_LAYER)

# The quick tests at both ends of what setup.cfg allows, each in an environment of its own.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.15
test-versions: test-oldest test-newest

test-oldest:
	$(OLDEST_PYTHON) -m venv .venv-oldest
	sed -n 's/^ *\([a-z0-9_-]*\)>=/\1==/p' setup.cfg > .venv-oldest/lowest.txt
	.venv-oldest/bin/python $(PIP) --constraint .venv-oldest/lowest.txt --editable '.[mpich,dev]'
	.venv-oldest/bin/python $(PYTEST) $(QUICK)

test-newest:
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/python $(PIP) --upgrade --upgrade-strategy eager --editable '.[mpich,dev]'
	.venv-newest/bin/python $(PYTEST) $(QUICK)

# Both read the data sets in data/, or in the folder DATA. docs/paper.md says how to fill it.
ifdef DATA
export MPISUB_DATA := $(DATA)
endif

bench: $(READY)
	$(BIN)/python $(PIP) --editable '.[bench]'
	$(BIN)/python benchmarks/run_all.py

reproduce: $(READY)
	$(BIN)/python benchmarks/reproduce.py --out out/reproduce

clean:
	rm -rf out build dist *.egg-info .venv .venv-*
