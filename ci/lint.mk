# SPDX-License-Identifier: GPL-3.0-or-later
# `make lint`: layout and analysis of the C, shell and Python sources, tests included.

sources_named = $(shell find $(wildcard recovery tui tests ci initramfs rootfs) -name '$(1)' | sort)
C_FILES = $(call sources_named,*.c)
PYTHON_FILES = $(call sources_named,*.py)
SHELL_FILES = $(shell grep -rlE '^#! ?/(usr/)?bin/(env )?(ba)?sh|^# shellcheck shell=' \
	$(wildcard .ci ci initramfs rootfs tests debian))
TYPED_PYTHON_FILES = $(filter-out tests/%,$(PYTHON_FILES))

.PHONY: lint lint-c lint-layers lint-rules lint-scripts format
lint:
	@ci/install-packages build test lint
	$(MAKE) -k -j$(JOBS) lint-c lint-layers lint-rules lint-scripts

lint-c: $(patsubst %.c,build/tidy/%.ok,$(C_FILES))
	@clang-format --dry-run --Werror $(C_FILES) $(call sources_named,*.h)

lint-layers: $(call objects,$(ENGINE_SOURCES) $(CLI_SOURCES) $(TUI_SOURCES))
	$(PYTHON) ci/layers.py $(BUILD)/obj

lint-rules:
	@$(PYTHON) ci/source_rules.py $(C_FILES) $(call sources_named,*.h) $(PYTHON_FILES) $(SHELL_FILES) \
		$(call sources_named,*.mk) Makefile

lint-scripts:
	shellcheck -x $(SHELL_FILES)
	$(PYTHON) -m flake8 $(PYTHON_FILES)
	$(if $(TYPED_PYTHON_FILES),$(PYTHON) -m mypy --strict --cache-dir build/mypy $(TYPED_PYTHON_FILES))

build/tidy/%.ok: %.c .clang-tidy
	@mkdir -p $(@D)
	@$(CC) $(MR_CPPFLAGS) -MM -MP -MT $@ -MF $(@:.ok=.d) $<
	@clang-tidy --quiet $< -- $(MR_CPPFLAGS) >$@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

format:
	clang-format -i $(C_FILES) $(call sources_named,*.h)

-include $(shell find build/tidy -name '*.d' 2>/dev/null)
