# SPDX-License-Identifier: GPL-3.0-or-later
# See README.md for the goals. SANITIZE=1 builds under ASan and UBSan, into build/sanitize.

VERSION := 0.1.0
PREFIX ?= /usr/local
CFLAGS ?= -O2 -g
PYTHON ?= /usr/bin/python3
JOBS ?= $(shell nproc)
export PATH := $(PATH):/usr/sbin:/sbin

ifdef SANITIZE
BUILD := build/sanitize
SANITIZERS := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
else
BUILD := build
endif

LIBRARIES := libntfs-3g ext2fs com_err libparted fdisk blkid libxxhash libzstd jansson libcurl libcrypto expat \
	zlib liblzma libjpeg sqlite3
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wwrite-strings -Wvla -Wformat-security -Werror -Wno-format-truncation
library_cflags = $(patsubst -I%,-isystem %,$(filter -I%,$(shell pkg-config --cflags $(1) 2>/dev/null)))
MR_CPPFLAGS := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DMR_VERSION='"$(VERSION)"' \
	-Irecovery -I. $(call library_cflags,$(LIBRARIES) ncursesw)
MR_LIBS = $(shell pkg-config --libs $(LIBRARIES)) -lm -l:libwim.a
LINK = $(CC) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -pthread -Wl,--as-needed

sources_in = $(sort $(shell find $(1) -name '*.c'))
CLI_SOURCES := $(call sources_in,recovery/cli)
ENGINE_SOURCES := $(filter-out $(CLI_SOURCES),$(call sources_in,recovery))
TUI_SOURCES := $(call sources_in,tui)
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
ENGINE := $(BUILD)/libmadrescue.a

.PHONY: all clean
.DELETE_ON_ERROR:
.SECONDARY:
all: $(BUILD)/madrescue $(BUILD)/madrescue-tui

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(MR_CPPFLAGS) $(CPPFLAGS) $(WARNINGS) $(CFLAGS) $(SANITIZERS) -pthread -MMD -MP -c $< -o $@

$(ENGINE): $(call objects,$(ENGINE_SOURCES))
	rm -f $@
	$(AR) rcsD $@ $^

$(BUILD)/madrescue: $(call objects,$(CLI_SOURCES)) $(ENGINE)
	$(LINK) $^ $(MR_LIBS) -o $@

$(BUILD)/madrescue-tui: $(call objects,$(TUI_SOURCES)) $(ENGINE)
	$(LINK) $^ $(MR_LIBS) $(shell pkg-config --libs ncursesw) -o $@

clean:
	rm -rf build

include $(sort $(wildcard ci/*.mk ci/*/*.mk initramfs/*.mk tests/*.mk tests/*/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
