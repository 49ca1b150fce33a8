# SPDX-License-Identifier: GPL-3.0-or-later
# `make image`: the ISO and the PXE tree. docs/image.md explains KERNEL, PARAMETERS and EXTRA.

IMAGE := build/image
DOWNLOADS ?= build/downloads
KERNEL_PACKAGE := linux-image-6.12-amd64
KERNEL_PARAMETERS = $(strip console=ttyS0,115200 console=tty0 quiet loglevel=3 $(PARAMETERS))
IMAGE_PROGRAMS := build/madrescue build/madrescue-tui
IMAGE_PARTS := system drivers own $(if $(EXTRA),extra)
ASSEMBLE = $(PYTHON) -B initramfs/assemble.py $@
ASSEMBLER := $(wildcard initramfs/*.py)
BOOT_FILES := $(IMAGE)/packages/versions $(IMAGE)/initramfs $(IMAGE)/parameters.setting \
	initramfs/fill-in $(wildcard initramfs/boot/*)
BOOT_ARGUMENTS = $(IMAGE)/packages $(IMAGE)/vmlinuz $(IMAGE)/initramfs '$(KERNEL_PARAMETERS)'

.PHONY: image image-files always
image:
	@ci/install-packages build image
	@$(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS)) SANITIZE= image-files

image-files: build/madrescue.iso build/pxe/initramfs

# A file that changes when a variable does, for targets to depend on.
$(IMAGE)/kernel.setting: SETTING = $(KERNEL)
$(IMAGE)/parameters.setting: SETTING = $(KERNEL_PARAMETERS)
$(IMAGE)/parts.setting: SETTING = $(IMAGE_PARTS)
$(IMAGE)/%.setting: always
	@mkdir -p $(@D)
	@echo '$(SETTING)' | cmp -s - $@ || echo '$(SETTING)' >$@

$(IMAGE)/packages/versions: initramfs/packages.txt
	initramfs/unpack-packages $(DOWNLOADS) $(@D) $$(grep -v '^#' $<)

$(IMAGE)/kernel/versions:
	initramfs/unpack-packages $(DOWNLOADS) $(@D) $(KERNEL_PACKAGE)

$(IMAGE)/drivers.cpio: $(if $(KERNEL),always,$(IMAGE)/kernel/versions) $(IMAGE)/kernel.setting \
		kernel-config/madrescue.config kernel-config/modules $(ASSEMBLER)
	$(ASSEMBLE) drivers '$(or $(KERNEL),$(IMAGE)/kernel)' kernel-config
	@touch $@

# These archives are quick to make, and keep their date when nothing in them has changed.
$(IMAGE)/system.cpio: $(IMAGE)/packages/versions $(IMAGE_PROGRAMS) always
	@$(ASSEMBLE) system $(IMAGE)/packages initramfs/keymaps.txt $(IMAGE_PROGRAMS)

$(IMAGE)/own.cpio: $(IMAGE)/parts.setting $(IMAGE_PROGRAMS) always
	@$(ASSEMBLE) own rootfs $(IMAGE_PROGRAMS)

$(IMAGE)/extra.cpio: $(IMAGE)/parts.setting always
	@$(ASSEMBLE) own '$(EXTRA)'

$(IMAGE)/%.cpio.zst: $(IMAGE)/%.cpio
	zstd -q -16 -T0 <$< >$@

$(IMAGE)/initramfs: $(IMAGE_PARTS:%=$(IMAGE)/%.cpio.zst) $(IMAGE)/parts.setting
	cat $(filter %.zst,$^) >$@

build/madrescue.iso: initramfs/make-iso $(BOOT_FILES)
	$< $@ $(BOOT_ARGUMENTS)

build/pxe/initramfs: initramfs/make-pxe $(BOOT_FILES) $(wildcard initramfs/pxe/*)
	$< $(@D) $(BOOT_ARGUMENTS)
