# SPDX-License-Identifier: GPL-3.0-or-later
# `make fuzz` runs each libFuzzer target for FUZZ_RUNS inputs, from a fixed seed;
# `make fuzz-long` for FUZZ_SECONDS each, keeping what it finds in build/fuzz/corpus. An input that
# fails is saved in build/fuzz; pass it to build/fuzz/TARGET to see the failure again.

TEST_GOALS += fuzz
CAMPAIGN_GOALS += fuzz-long

FUZZ_SECONDS ?= 120
FUZZ_TARGETS := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_CC := clang -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_LIMITS = -timeout=20 -malloc_limit_mb=128 -max_len=16384 -artifact_prefix=build/fuzz/$*-
FUZZ_RUNS ?= 3000
# The parsers are built for fuzzing; whatever else they call comes from the ordinary library.
FUZZED_SOURCES := recovery/base/io.c recovery/journal/format.c recovery/journal/examine.c \
	recovery/diagnosis/record.c \
	$(addprefix recovery/disk/table/,sectors.c parse.c fit.c) \
	$(addprefix recovery/fs/ntfs/read/,record.c runs.c file.c index.c node.c special.c extract.c) \
	$(wildcard recovery/fs/fat/*.c recovery/fs/fat/*/*.c recovery/restore/table/search/*.c) \
	$(wildcard recovery/restore/carve/*.c) \
	$(filter-out %/examiner.c,$(wildcard recovery/testimony/*.c)) \
	$(filter-out %/compare.c %/samples.c,$(wildcard recovery/snapshot/*.c recovery/snapshot/format/*.c))
fuzz_objects = $(patsubst %.c,build/fuzz/obj/%.o,$(1))

.PHONY: fuzz fuzz-long
fuzz: $(addprefix fuzz-once-,$(FUZZ_TARGETS))
fuzz-long: $(addprefix fuzz-long-,$(FUZZ_TARGETS))

# Shows libFuzzer's last line, or the end of its report.
run_fuzzer = if $(1) 2>build/fuzz/$*.log; then echo "$*: $$(grep DONE build/fuzz/$*.log)"; \
	else tail -n 60 build/fuzz/$*.log; exit 1; fi

fuzz-once-%: build/fuzz/% build/fuzz/seeds.ok
	@rm -rf build/fuzz/scratch/$* && mkdir -p build/fuzz/scratch/$*
	@$(call run_fuzzer,$< $(FUZZ_LIMITS) -seed=1 -runs=$(FUZZ_RUNS) build/fuzz/scratch/$* build/fuzz/seeds/$*)

fuzz-long-%: build/fuzz/% build/fuzz/seeds.ok
	@mkdir -p build/fuzz/corpus/$*
	@$(call run_fuzzer,$< $(FUZZ_LIMITS) -max_total_time=$(FUZZ_SECONDS) build/fuzz/corpus/$* build/fuzz/seeds/$*)

build/fuzz/seeds.ok: $(wildcard tests/fuzz/seeds*.py) $(BUILD)/madrescue
	$(foreach maker,$(filter %.py,$^),$(PYTHON) $(maker) build/fuzz/seeds $(BUILD)/madrescue &&) :
	@touch $@

build/fuzz/obj/%.o: %.c
	@mkdir -p $(@D)
	$(FUZZ_CC) -fsanitize=fuzzer-no-link -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION \
		-DMR_BATCH_DATA_BYTES=16384U $(MR_CPPFLAGS) -Wall -Wextra -Werror -MMD -MP -c $< -o $@

build/fuzz/libparsers.a: $(call fuzz_objects,$(FUZZED_SOURCES))
	rm -f $@
	$(AR) rcsD $@ $^

$(addprefix build/fuzz/,$(FUZZ_TARGETS)): build/fuzz/%: build/fuzz/obj/tests/fuzz/%.o \
		build/fuzz/libparsers.a $(ENGINE)
	$(FUZZ_CC) -fsanitize=fuzzer -Wl,--as-needed $< -Wl,--start-group $(wordlist 2,3,$^) \
		-Wl,--end-group $(MR_LIBS) -o $@

-include $(shell find build/fuzz/obj -name '*.d' 2>/dev/null)
