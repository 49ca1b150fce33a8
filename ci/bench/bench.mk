# SPDX-License-Identifier: GPL-3.0-or-later
# `make bench`, as root: see docs/benchmarks.md. SHORT=1 takes fewer samples.
# ROWS=REGEX chooses rows of the scoreboard (docs/scoreboard.md).

BENCH_DIR ?= build/bench
SCALE ?= 0.1
BENCH_COMMON = --program $(BUILD)/madrescue $(if $(SHORT),--short)

.PHONY: bench bench-program bench-restore bench-watch bench-salvage
# One after another, whatever -j says: each needs the machine to itself.
bench:
	@$(MAKE) --no-print-directory -k -j1 bench-restore bench-watch bench-salvage

bench-program:
	@ci/install-packages build bench
	@$(MAKE) --no-print-directory -s -j$(JOBS) $(BUILD)/madrescue
	@mkdir -p $(BENCH_DIR)

bench-restore: bench-program
	@$(PYTHON) ci/bench/bench.py $(BENCH_COMMON) --directory $(BENCH_DIR) --scale $(SCALE) $(BENCH_OPTIONS)

bench-watch: bench-program
	@$(PYTHON) ci/bench/watch.py $(BENCH_COMMON) --work $(BENCH_DIR)

bench-salvage: bench-program
	@$(PYTHON) ci/bench/salvage.py $(BENCH_COMMON) --work $(BENCH_DIR) $(if $(ROWS),--rows '$(ROWS)')
