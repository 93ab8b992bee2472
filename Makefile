PYTHON ?= python3
SUITE ?= default
BIN := .venv/bin
PIP := PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet
WHEELS := $(PIP) --only-binary :all: 2>>.venv/install.log
install = @echo "Installing into .venv" >&2 && $(WHEELS) -c constraints.txt --editable $(1) || \
	{ echo "The tested versions do not install here (see .venv/install.log): trying others." >&2 && \
	$(WHEELS) --editable $(1); } || \
	{ echo "Some have no wheels here, and are built from source: that needs a compiler." >&2 && \
	$(PIP) --prefer-binary --editable $(1); }

.PHONY: help bench report paper tune quick test lint perf trust optima

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-8s %s\n", $$1, $$2}' Makefile

bench: .venv/installed $(if $(filter frontiers,$(SUITE)),.venv/installed-pymoo) ## Run a suite and print its leaderboard (SUITE=name or file, ARGS=more flags)
	@$(BIN)/foliobench bench --suite "$(SUITE)" $(ARGS)

report: .venv/installed ## Write the latest run's tables and figures to report.html
	@$(BIN)/foliobench report $(ARGS)

paper: .venv/installed ## Run the paper's experiments and write paper.html (TIME_LIMIT=seconds)
	@$(BIN)/foliobench paper $(if $(TIME_LIMIT),--time-limit $(TIME_LIMIT)) $(ARGS)

tune: .venv/installed ## Tune pbil-qp and cga-qp, and test the winners on held-out points
	@$(BIN)/foliobench tune pbil-qp $(ARGS)
	@$(BIN)/foliobench tune cga-qp $(ARGS)

QUICK_TESTS := $(addprefix tests/,model judging scoring regressions markets/test_price_files.py \
	solvers/test_bounds.py solvers/test_hybrid_steps.py solvers/test_rival_rules.py)

quick: .venv/installed-dev ## Run the tests that take under a minute together
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not command_line" $(QUICK_TESTS) $(ARGS)

test: .venv/installed-dev ## Run all the tests
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

perf: .venv/installed-dev ## Measure speed against DAQP, cvxpy and CPLEX (about 20 minutes; ARGS=sections)
	@$(BIN)/python benchmarks/perf.py $(ARGS)

trust: .venv/installed ## Measure the nightly check's false alarms and catches, and resuming
	@$(BIN)/python benchmarks/nightly.py $(ARGS)

optima: .venv/installed ## Add to the optima and best known portfolios and frontiers in data/ (TIME_LIMIT=seconds)
	@$(BIN)/python benchmarks/prove_optima.py data/optima.csv $(or $(TIME_LIMIT),30)

# mypy and import-linter cannot follow the folder mapping, so they read a copy laid out as installed.
lint: .venv/installed-dev ## Run ruff on all code; check the source's layers and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/typed && mkdir -p build/typed && cp -Rp harness build/typed/foliobench
	@cp -Rp cli data migrations solvers studies build/typed/foliobench/
	PYTHONPATH=build/typed $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy build/typed/foliobench benchmarks examples

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "foliobench needs Python 3.11 or later: try make PYTHON=python3.11")'
	@$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,.)
	@touch $@

# If this fails, the suite runs without pymoo's solvers, and says so.
.venv/installed-pymoo: .venv/installed
	-$(call install,'.[pymoo]')
	@if $(BIN)/python -c 'import pymoo' 2>/dev/null; then touch $@; fi

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,'.[dev]')
	@touch $@ .venv/installed .venv/installed-pymoo
