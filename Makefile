# `make help` lists the targets. notebooks/rules.mk has the rules that execute the notebooks.

SECTIONS := $(sort $(basename $(notdir $(wildcard notebooks/*.py))))
EXTRAS := $(basename $(notdir $(wildcard notebooks/extras/*.py)))
BENCHMARKS := $(filter %benchmarks,$(EXTRAS))
# Each of these is the tag of the cells that compute it.
export OUTPUTS_05 := table_1 table_2 table_3 table_4 table_5 table_6 offset_euler offset_wos figure_1 figure_2
export OUTPUTS_06 := table_7 table_8 table_9
OUTPUTS := $(OUTPUTS_05) $(OUTPUTS_06)

non_digits = $(strip $(subst 0,,$(subst 1,,$(subst 2,,$(subst 3,,$(subst 4,,$(subst 5,,\
    $(subst 6,,$(subst 7,,$(subst 8,,$(subst 9,,$1))))))))))$(word 2,$1))
$(foreach name,PATHS SEED,$(if $(call non_digits,$($(name))),\
    $(error $(name) must be a whole number, as in $(name)=500, and not "$($(name))")))
ifneq ($(and $(PATHS),$(filter-out 05_% 06_%,$(filter $(SECTIONS) $(EXTRAS) extras bench,$(MAKECMDGOALS)))),)
$(error PATHS applies only to notebooks 5 and 6. In the others, edit the numbers in the notebook)
endif
ifneq ($(and $(filter verify,$(MAKECMDGOALS)),$(PATHS)$(filter-out 0,$(QUICK))$(filter 0,$(SEED))),)
$(error make verify needs the paper's sizes and a new seed. Leave off PATHS, QUICK and SEED=0)
endif

# Use the Python that was asked for, or else an active conda environment's (but not base, which
# is active by default), or else that of a .venv made here.
ifneq ($(filter-out base,$(CONDA_DEFAULT_ENV)),)
PYTHON ?= $(CONDA_PREFIX)/bin/python
endif
ifdef PYTHON
ENVIRONMENT := given-environment
else
PYTHON := .venv/bin/python
ENVIRONMENT := own-environment
endif

export PYTHONPATH := $(CURDIR):$(CURDIR)/notebooks:$(CURDIR)/notebooks/extras$(if $(PYTHONPATH),:$(PYTHONPATH))
# Two notebooks run at a time, since each uses all cores to walk, but one to compile or draw.
RULES = -j2 --no-print-directory -f notebooks/rules.mk PYTHON="$(PYTHON)"
NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
TOO_OLD := This needs Python 3.11 or newer.
HAS_WHEELS := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))
NO_WHEELS := The pinned packages need Python 3.11 to 3.14. Put one on PATH, or use environment.yml.
INTEL_MAC := The pinned numba has no wheel for Intel Macs. See Platforms in docs/code.md.
NO_LATEX := The report needs pdflatex, with the packages that docs/notebooks.md lists. Nothing else does.
LATEX := pdflatex -interaction=batchmode -halt-on-error -output-directory=build/report docs/report.tex

.NOTPARALLEL:
.PHONY: help paper verify redraw extras quick bench sweep test floors sync lab html report clean
.PHONY: $(SECTIONS) $(EXTRAS) $(OUTPUTS) $(ENVIRONMENT)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  make %-7s%s\n", $$1, $$2}' Makefile
	@echo "  make NAME   Run one notebook, or compute one table or figure alone:"
	@echo $(SECTIONS) $(EXTRAS) $(OUTPUTS) | fold -s -w 80 | sed 's/^/                /'
	@echo
	@echo "  PATHS=500          Walk this many paths in notebooks 5 and 6, into build/"
	@echo "  SEED=3             Use other random numbers, into build/"
	@echo "  QUICK=1            Use small sizes, into build/"
	@echo "  FORCE=1            Recompute even what is up to date, discarding its checkpoints"
	@echo "  SCHEDULER=address  Send the walks to a Dask scheduler"
	@echo "  KINDS=names        Sweep only these kinds of problem"
	@echo "  PYTHON=path        Use this Python as it is, and make no .venv"

paper: $(ENVIRONMENT) ## Run the seven sections at full size: every table and figure
	@$(MAKE) $(RULES) NAMES="$(SECTIONS)"

verify: $(ENVIRONMENT) ## Run them with another seed; fail if figures/ differs by more than noise
	@$(MAKE) $(RULES) NAMES="$(SECTIONS)" SEED=$(or $(SEED),1) verify

redraw: $(ENVIRONMENT) ## Draw the figures again from their committed data, with no walks
	@$(MAKE) $(RULES) NAMES="redraw_05 redraw_07"

extras: $(ENVIRONMENT) ## Run the other notebooks, except the benchmarks, at full size
	@$(MAKE) $(RULES) NAMES="$(filter-out $(BENCHMARKS),$(EXTRAS))"

# The longest go first, so that they do not leave a core idle at the end.
quick: $(ENVIRONMENT) ## Run every notebook at a small size, into build/quick/
	@$(MAKE) $(RULES) NAMES="$(BENCHMARKS) $(SECTIONS) $(EXTRAS)" QUICK=1

bench: $(BENCHMARKS) ## Run the benchmarks, alone

sweep: $(ENVIRONMENT) ## Try the default solver on random hard problems, against their truths
	@PYTHONPATH="tests:$$PYTHONPATH" "$(PYTHON)" -m sweep $(KINDS)

$(SECTIONS) $(EXTRAS) $(OUTPUTS): $(ENVIRONMENT)
	@$(MAKE) $(RULES) NAMES=$@

test: $(ENVIRONMENT) ## Check style and types, run the tests, then `make quick`
	"$(PYTHON)" -m ruff check
	"$(PYTHON)" -m ruff format --check
	"$(PYTHON)" -m mypy
	"$(PYTHON)" -m pytest -n 2 --dist loadfile --no-loadscope-reorder
	@$(MAKE) --no-print-directory quick

floors: ## Test the library on the oldest packages that it allows; needs Python 3.11
	python3.11 -m venv --clear build/floors
	sed -n 's/.*"\([a-z][a-z0-9]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml | grep -v setuptools > build/floors/pins
	build/floors/bin/python -m pip install -c build/floors/pins -e ".[dask,mesh,notebooks,test]"
	build/floors/bin/python -m pytest -n 2 --dist loadfile --ignore-glob "*tooling*"

sync: $(ENVIRONMENT) ## Copy edits from each .py to its .ipynb, running nothing
	@"$(PYTHON)" -m builder.pairs

lab: $(ENVIRONMENT) ## Open the notebooks in JupyterLab
	JUPYTER_PREFER_ENV_PATH=1 "$(PYTHON)" -m jupyterlab

html: $(ENVIRONMENT) ## Renew docs/reference.md; write the manual and notebooks as a site in build/html/
	@"$(PYTHON)" -m builder.reference
	@rm -rf build/html
	@"$(PYTHON)" -m sphinx --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/html/.doctrees . build/html
	@cp build/html/README.html build/html/index.html
	@echo "Open build/html/index.html"

# The second pass fills in the references.
report: ## Gather the tables and figures into build/report/report.pdf; needs LaTeX
	@command -v pdflatex >/dev/null || { echo "$(NO_LATEX)" >&2; exit 1; }
	@mkdir -p build/report
	@$(LATEX) >/dev/null && $(LATEX) >/dev/null || { \
	    grep -A 3 '^!' build/report/report.log >&2; echo "See build/report/report.log" >&2; exit 1; }
	@echo "Open build/report/report.pdf"

clean: ## Remove build/ and caches, so that all is recomputed; keep figures/ and .venv
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find neumann_lib notebooks tests -name __pycache__ -prune -exec rm -rf {} +

# .venv/installed is a copy of what .venv was made from, written once it is complete.
# If its interpreter has gone, or has no wheels, .venv is made anew.
own-environment:
	@cat requirements.txt pyproject.toml | cmp -s - .venv/installed && \
	    $(PYTHON) -c '$(HAS_WHEELS)' 2>/dev/null && exit; \
	[ "$$(uname -sm)" != "Darwin x86_64" ] || { echo "$(INTEL_MAC)" >&2; exit 1; }; \
	$(PYTHON) -c '$(HAS_WHEELS)' 2>/dev/null && $(PYTHON) -m pip --version >/dev/null 2>&1 || { \
	    for python in python3 python3.11 python3.12 python3.13 python3.14 ""; do \
	        [ -n "$$python" ] || { echo "$(NO_WHEELS)" >&2; exit 1; }; \
	        $$python -c '$(HAS_WHEELS)' 2>/dev/null && break; \
	    done; \
	    $$python -m venv --clear .venv || exit; \
	}; \
	echo "Installing the pinned packages into .venv"; \
	$(PYTHON) -m pip install --disable-pip-version-check -r requirements.txt -e . && \
	cat requirements.txt pyproject.toml > .venv/installed

given-environment:
	@"$(PYTHON)" -c '$(NEW_ENOUGH)' || { echo "Cannot use $(PYTHON). $(TOO_OLD)" >&2; exit 1; }
	@"$(PYTHON)" -c 'import jupytext, numba, papermill' 2>/dev/null || { \
	    echo "Packages are missing. Run: $(PYTHON) -m pip install -r requirements.txt" >&2; \
	    echo "Or let make set up .venv: leave the conda environment, and do not set PYTHON." >&2; \
	    exit 1; }
