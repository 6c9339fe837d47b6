PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
QUICK := tests/agents/models tests/agents/test_exploration.py tests/agents/test_masks.py tests/estc_gym/envs/test_vector.py \
	$(addprefix tests/released/test_,interface.py frozen_rounds.py extensions.py subclasses.py stored_keys.py)

.PHONY: demo test slow quick harnesses docs lint lowest bench suite

demo: $(VENV)/.core
	$(BIN)/estc-gym compare LassoBandit-v0 --out results/demo

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# For use between steps: the agents' parts, the policy file and what subclasses rely on, in about a minute.
quick: $(VENV)/.test
	$(BIN)/pytest -n 2 -q $(QUICK)

# The recipes for other RL libraries. They have their own environment, since Tianshou needs an older pandas.
harnesses:
	$(PYTHON) -m venv $(VENV)/harnesses
	$(VENV)/harnesses/bin/pip install -q -c constraints.txt -e ".[harness-tests,pettingzoo]"
	$(VENV)/harnesses/bin/pytest -n 2 tests/harnesses

docs: $(VENV)/.test
	$(BIN)/pip install -q -c constraints.txt -e ".[docs]"
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The oldest version of every dependency that pyproject.toml allows, on the main job and the tests that need no extra.
lowest:
	$(PYTHON) -m venv $(VENV)/lowest
	sed -nE '/^dependencies/,/^]/s/ *"(.*)>=(.*)",/\1==\2/p' pyproject.toml > $(VENV)/lowest/pins.txt
	$(VENV)/lowest/bin/pip install -q -c $(VENV)/lowest/pins.txt -e . pytest pytest-randomly hypothesis liac-arff
	$(VENV)/lowest/bin/estc-gym compare LassoBandit-v0 --runs 2 --out $(VENV)/lowest/demo
	$(VENV)/lowest/bin/estc-gym report $(VENV)/lowest/demo
	$(VENV)/lowest/bin/pytest -q tests/estc_gym/data tests/released/test_results_folder.py tests/released/test_frozen_rounds.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.batches
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.long_lives
	$(BIN)/python -m benchmarks.wide
	$(BIN)/python -m benchmarks.arms
	$(BIN)/python -m benchmarks.many_tasks

# Remakes the built-in agents' stored results, or those of AGENTS, and the leaderboard, with the tests' BLAS kernels.
suite: $(VENV)/.test
	$(shell grep -qs avx512f /proc/cpuinfo && echo OPENBLAS_CORETYPE=Haswell) $(BIN)/python -m benchmarks.suite $(AGENTS)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test: $(VENV)/.core
	$(BIN)/pip install -q -c constraints.txt -e ".[test,sb3,pettingzoo,dask,vw,mabwiser]"
	touch $@

$(VENV)/.bench: $(VENV)/.core
	$(BIN)/pip install -q -e ".[bench]"
	touch $@
