# SPDX-License-Identifier: GPL-3.0-or-later
# The library that tests/support/faults.py preloads. It is never built with sanitizers.

TEST_PROGRAMS += $(BUILD)/tests/faults/libfaults.so

$(BUILD)/tests/faults/libfaults.so: tests/faults/faults.c
	@mkdir -p $(@D)
	$(CC) $(MR_CPPFLAGS) $(WARNINGS) -O1 -g -shared -fPIC $< -o $@
