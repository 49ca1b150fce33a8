# SPDX-License-Identifier: GPL-3.0-or-later
# The browser's model is tested without a terminal.
$(BUILD)/tests/unit/test_marks: $(BUILD)/obj/tests/unit/test_marks.o $(BUILD)/obj/tui/screens/marks.o $(ENGINE)
	@mkdir -p $(@D)
	$(LINK) $^ $(MR_LIBS) -lcmocka -o $@

.PHONY: screenshots
screenshots: all
	@ci/install-packages test screenshots
	PYTHONPATH=tests $(PYTHON) tests/scripts/screenshots.py

.PHONY: bench-browser
bench-browser: all
	@ci/install-packages test
	PYTHONPATH=tests $(PYTHON) tests/scripts/browser_bench.py
