# SPDX-License-Identifier: GPL-3.0-or-later
# `make demo`: the whole story in QEMU, on a sample disk.

.PHONY: demo
demo:
	@ci/install-packages build image demo
	@echo "== Building the rescue image; the first time takes some minutes"
	@$(MAKE) -s image
	@$(PYTHON) -B ci/demo/demo.py

.PHONY: image-screenshots
image-screenshots: image
	@ci/install-packages demo
	$(PYTHON) -B ci/demo/screenshots.py
