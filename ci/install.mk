# SPDX-License-Identifier: GPL-3.0-or-later
# `make install`, `make uninstall` and `make deb`.

BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
UNITDIR ?= $(PREFIX)/lib/systemd/system
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
DOCDIR ?= $(PREFIX)/share/doc/madrescue
INSTALLED_PROGRAMS := madrescue madrescue-tui
UNITS := $(wildcard systemd/*.service systemd/*.timer)

.PHONY: install uninstall deb
install: all
	install -D -m 755 -t '$(DESTDIR)$(BINDIR)' $(INSTALLED_PROGRAMS:%=$(BUILD)/%)
	install -D -m 644 -t '$(DESTDIR)$(MANDIR)/man1' $(INSTALLED_PROGRAMS:%=docs/%.1)
	install -D -m 644 -t '$(DESTDIR)$(COMPLETIONDIR)' completion/madrescue
	ln -sf madrescue '$(DESTDIR)$(COMPLETIONDIR)/madrescue-tui'
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)' README.md
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs' docs/*.md
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs/images' docs/images/*
	install -D -m 644 -t '$(DESTDIR)$(UNITDIR)' $(UNITS)
	cd '$(DESTDIR)$(UNITDIR)' && sed -i 's|/usr/bin/madrescue|$(BINDIR)/madrescue|g' $(notdir $(UNITS))

uninstall:
	rm -f $(foreach name,$(INSTALLED_PROGRAMS),'$(DESTDIR)$(BINDIR)/$(name)' \
		'$(DESTDIR)$(MANDIR)/man1/$(name).1' '$(DESTDIR)$(COMPLETIONDIR)/$(name)') \
		$(patsubst systemd/%,'$(DESTDIR)$(UNITDIR)/%',$(UNITS))
	rm -rf '$(DESTDIR)$(DOCDIR)'

# From a copy, because the package's build cleans its tree and writes to the directory above it.
deb:
	@ci/install-packages build deb
	rm -rf build/deb
	mkdir -p build/deb/madrescue
	cp -a $(filter-out build,$(wildcard *)) build/deb/madrescue/
	cd build/deb/madrescue && env -u MAKEFLAGS -u MAKELEVEL dpkg-buildpackage -b -us -uc -J$(JOBS)
	cp build/deb/madrescue_*.deb build/
	@ls build/madrescue_*.deb
