# SPDX-License-Identifier: GPL-3.0-or-later
# `make test` and `make campaign`. Other makefiles may add files to TEST_PROGRAMS, which are built
# first, and goals to TEST_GOALS or CAMPAIGN_GOALS, each of which counts as one test.

TEST_PROGRAMS += $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c tests/tools/*.c))
UNIT_HELPERS := $(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c))
RUN_ALL = MAKE='$(MAKE)' $(PYTHON) tests/scripts/run_all.py --jobs $(JOBS)

.PHONY: test campaign test-programs
test:
	@ci/install-packages build image demo test
	@$(RUN_ALL) $(TEST_GOALS)

campaign:
	@ci/install-packages build image demo test bench
	@$(RUN_ALL) --campaign $(CAMPAIGN_GOALS)

.SECONDEXPANSION:
test-programs: all $$(TEST_PROGRAMS)

$(BUILD)/tests/unit/%: $(BUILD)/obj/tests/unit/%.o $(call objects,$(UNIT_HELPERS)) $(ENGINE)
	@mkdir -p $(@D)
	$(LINK) $^ $(MR_LIBS) -lcmocka -o $@

$(BUILD)/tests/tools/%: $(BUILD)/obj/tests/tools/%.o $(ENGINE)
	@mkdir -p $(@D)
	$(LINK) $^ $(MR_LIBS) -o $@

$(BUILD)/tests/tools/reader_only: $(call objects,tests/tools/reader_only.c $(CLI_SOURCES)) $(ENGINE)
	@mkdir -p $(@D)
	$(LINK) $^ $(MR_LIBS) -o $@
