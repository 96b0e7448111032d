# The rules that execute notebooks. The top Makefile gives them PYTHON, and the NAMES of some
# notebooks or single outputs. The results of each name go into a folder of its own under build/.

quick := $(filter-out 0,$(QUICK))
OUT := build/$(if $(quick),quick,full)$(if $(PATHS),-paths$(PATHS))$(if $(SEED),-seed$(SEED))
results = $(1:%=$(OUT)/%/notebook.ipynb)

HELPERS := $(wildcard notebooks/support/*.py notebooks/paper_tables/*.py) notebooks/published.csv
PAPER_LIBRARY := $(wildcard neumann_lib/paper/*.py) requirements.txt
WHOLE_LIBRARY := $(shell find neumann_lib notebooks/extras/yardsticks -name '*.py') requirements.txt
CHECKPOINTS := $(OUT)/checkpoints/begun

# The kernel is this Python's, whatever the user's own kernels, profile and backend are.
export JUPYTER_PATH :=
export JUPYTER_PREFER_ENV_PATH := 1
export IPYTHONDIR := $(CURDIR)/build/ipython
export MPLBACKEND := module://matplotlib_inline.backend_inline

PARAMETERS = $(if $(quick),--quick) $(if $(SEED),--seed $(SEED)) \
    $(if $(SCHEDULER),--scheduler "$(SCHEDULER)") \
    $(if $(PATHS),$(if $(filter notebooks/05_% notebooks/06_%,$<),--paths $(PATHS)))

# Executes the script $<, or only its cells with the tag $1. The old results count as out of date
# from now on, but stay until the new are whole. Those get the time of the start, so that an edit
# during the run is newer.
define execute
@echo "Running $(notdir $(@D))"
@touch -c -t 200001010000 $@
@rm -rf $(@D).partial && mkdir -p $(@D).partial/inputs
@for earlier in $(dir $(filter %.ipynb,$^)); do cp $$earlier*.csv $(@D).partial/inputs; done
@"$(PYTHON)" -m builder.execute $< $(@D).partial --tag "$1" $(PARAMETERS)
@touch -r $(@D).partial/inputs $(@D).partial/notebook.ipynb
@rm -rf $(@D) $(@D).partial/inputs && mv $(@D).partial $(@D)
endef

READ_BY_07 := 05_numerical_results 06_spectral_methods
ALL := $(sort $(NAMES) $(if $(filter 07_conclusion,$(NAMES)),$(READ_BY_07)))

.PHONY: publish verify force
.SUFFIXES:

publish: $(call results,$(NAMES))
	@"$(PYTHON)" -m builder.publish $(ALL:%=$(OUT)/%)

verify: $(call results,$(NAMES))
	@"$(PYTHON)" -m builder.verify $(ALL:%=$(OUT)/%)

$(OUT)/%/notebook.ipynb: notebooks/%.py $(PAPER_LIBRARY) $(HELPERS)
	$(call execute)

$(OUT)/%/notebook.ipynb: notebooks/extras/%.py $(WHOLE_LIBRARY) $(HELPERS)
	$(call execute)

$(call results,07_conclusion): $(call results,$(READ_BY_07))

$(call results,$(OUTPUTS_05)): notebooks/05_numerical_results.py $(PAPER_LIBRARY) $(HELPERS)
	$(call execute,$(notdir $(@D)))

$(call results,$(OUTPUTS_06)): notebooks/06_spectral_methods.py $(PAPER_LIBRARY) $(HELPERS)
	$(call execute,$(notdir $(@D)))

$(call results,redraw_05): notebooks/05_numerical_results.py force
	$(call execute,redraw)

$(call results,redraw_07): notebooks/07_conclusion.py force
	$(call execute,redraw)

# The long run of Figures 1 and 2 resumes only with the code and the settings that began it.
LONG_RUNS := 05_numerical_results figure_1 figure_2
$(call results,$(LONG_RUNS)): | $(CHECKPOINTS)
$(CHECKPOINTS): notebooks/05_numerical_results.py $(PAPER_LIBRARY) $(HELPERS)
	@rm -rf $(@D) && mkdir -p $(@D) && touch $@

ifneq ($(filter-out 0,$(FORCE)),)
$(call results,$(NAMES)) $(if $(filter $(LONG_RUNS),$(NAMES)),$(CHECKPOINTS)): force
endif
