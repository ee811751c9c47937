# `make install`, `make uninstall` and `make dist`, as docs/installing.md describes them.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man

# Shells leave the tilde in `PREFIX=~/.local` to make, unless they are bash.
from_home = $(patsubst ~/%,$(HOME)/%,$(patsubst ~,$(HOME),$(1)))
prefix := $(abspath $(call from_home,$(PREFIX)))
# A relative directory, such as lib64, is taken from PREFIX.
resolve = $(abspath $(if $(filter /% ~% $(PREFIX)/%,$(1)),,$(prefix)/)$(call from_home,$(1)))
bindir := $(call resolve,$(BINDIR))
libdir := $(call resolve,$(LIBDIR))
includedir := $(call resolve,$(INCLUDEDIR))
datadir := $(call resolve,$(DATADIR))
mandir := $(call resolve,$(MANDIR))
cmakedir := $(libdir)/cmake/plimem
docdir := $(datadir)/doc/plimem

HEADERS := plimem.h plimem.hpp plimem_relocatable.hpp plimem_transaction.hpp
SHARED_FILE := libplimem.so.$(VERSION)
BASH_COMPLETIONS := bash-completion/completions/plimem
FISH_COMPLETIONS := fish/vendor_completions.d/plimem.fish
ZSH_COMPLETIONS := zsh/site-functions/_plimem
FILL_IN = sed -e 's|@PREFIX@|$(prefix)|' -e 's|@VERSION@|$(VERSION)|' -e 's|@SONAME@|$(SONAME)|' \
    -e 's|@STATIC_LIBS@|$(STATIC_LIBS)|' \
    -e 's|@LIBDIR@|$(libdir:$(prefix)/%=$${prefix}/%)|' \
    -e 's|@INCLUDEDIR@|$(includedir:$(prefix)/%=$${prefix}/%)|' \
    -e "s|@INCLUDEDIR_FROM_LIBDIR@|$$(realpath -ms --relative-to='$(libdir)' '$(includedir)')|"
MAN3 = awk -v version=$(VERSION) -f packaging/man3.awk
# Under sudo there is often no cargo, and what `make` has built is installed as it is.
build_first = $(if $(shell command -v $(CARGO)),$(1),is-built)
# $(call install_output,COMMAND,FILE) writes nothing in the build tree, which may be another user's.
install_output = text=$$($(1)) && printf '%s\n' "$$text" | install -D -m 644 /dev/stdin '$(DESTDIR)$(2)'

.PHONY: install install-libraries install-command install-manual uninstall dist is-built plain-paths

install: install-libraries install-command install-manual

plain-paths:
	$(foreach name,PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR MANDIR,\
	    $(if $(word 2,$($(name)))$(strip $(foreach mark,' " | & \ %,$(findstring $(mark),$($(name))))),\
	        $(error $(name) may not hold spaces, quotes or any of | & \ %)))@:

is-built:
	@test -f $(ARCHIVE) -a -f $(RELEASE)/libplimem_malloc.so -a -f $(RELEASE)/plimem || \
	    { echo '$(CARGO) is not on PATH: run `make` first, as a user who has it' >&2; exit 1; }

install-libraries: plain-paths $(call build_first,libraries preload)
	install -d '$(DESTDIR)$(includedir)' '$(DESTDIR)$(libdir)'
	install -C -m 644 $(HEADERS:%=include/%) '$(DESTDIR)$(includedir)'
	install -C -m 644 $(ARCHIVE) '$(DESTDIR)$(libdir)'
	install -C -m 755 $(RELEASE)/libplimem_malloc.so '$(DESTDIR)$(libdir)'
	install -C -m 755 $(RELEASE)/libplimem.so '$(DESTDIR)$(libdir)/$(SHARED_FILE)'
	ln -sf $(SHARED_FILE) '$(DESTDIR)$(libdir)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(libdir)/libplimem.so'
	@$(call install_output,$(FILL_IN) packaging/plimem.pc.in,$(libdir)/pkgconfig/plimem.pc)
	@$(call install_output,$(FILL_IN) packaging/plimemConfig.cmake.in,$(cmakedir)/plimemConfig.cmake)
	@$(call install_output,$(FILL_IN) packaging/plimemConfigVersion.cmake.in,$(cmakedir)/plimemConfigVersion.cmake)

install-command: plain-paths $(call build_first,command)
	install -d '$(DESTDIR)$(bindir)' '$(DESTDIR)$(mandir)/man1'
	install -C -m 755 $(RELEASE)/plimem '$(DESTDIR)$(bindir)'
	umask 022 && $(RELEASE)/plimem man-pages '$(DESTDIR)$(mandir)/man1'
	@$(call install_output,$(RELEASE)/plimem completions bash,$(datadir)/$(BASH_COMPLETIONS))
	@$(call install_output,$(RELEASE)/plimem completions fish,$(datadir)/$(FISH_COMPLETIONS))
	@$(call install_output,$(RELEASE)/plimem completions zsh,$(datadir)/$(ZSH_COMPLETIONS))

install-manual: plain-paths
	install -d '$(DESTDIR)$(mandir)/man3' '$(DESTDIR)$(docdir)/docs'
	umask 022 && MAN3_DIRECTORY='$(DESTDIR)$(mandir)/man3' $(MAN3) include/plimem.h
	@$(call install_output,$(FILL_IN) packaging/plimem.7.in,$(mandir)/man7/plimem.7)
	install -C -m 644 README.md '$(DESTDIR)$(docdir)'
	@find docs -type f -exec install -C -D -m 644 {} '$(DESTDIR)$(docdir)/{}' \;

uninstall: plain-paths
	rm -f $(addprefix '$(DESTDIR)$(includedir)'/,$(HEADERS))
	rm -f $(addprefix '$(DESTDIR)$(libdir)'/,libplimem.a libplimem.so $(SONAME) $(SHARED_FILE) \
	    libplimem_malloc.so pkgconfig/plimem.pc)
	rm -f '$(DESTDIR)$(bindir)/plimem' '$(DESTDIR)$(mandir)/man7/plimem.7'
	rm -f $(addprefix '$(DESTDIR)$(datadir)'/,$(BASH_COMPLETIONS) $(FISH_COMPLETIONS) $(ZSH_COMPLETIONS))
	rm -f $(addprefix '$(DESTDIR)$(mandir)'/man1/plimem,.1 -area*.1 -completions.1 -place*.1 -simulate*.1)
	$(MAN3) include/plimem.h | while read -r page; do rm -f '$(DESTDIR)$(mandir)/man3'/"$$page"; done
	rm -rf '$(DESTDIR)$(cmakedir)' '$(DESTDIR)$(docdir)'

DIST_DIR ?= .
# git knows which files are sources. In an unpacked archive, all are but what was built.
LIST_SOURCES = if test -e .git; then git ls-files -z; else \
    find . \( -name target -o -name 'plimem-*.tar.gz*' \) -prune -o ! -type d -printf '%P\0'; fi

dist:
	mkdir -p $(TARGET) '$(DIST_DIR)'
	($(LIST_SOURCES)) > $(TARGET)/sources
	LC_ALL=C sort -z $(TARGET)/sources | tar --create --null --files-from=- --use-compress-program='gzip -9n' \
	    --transform='s|^|plimem-$(VERSION)/|S' --owner=0 --group=0 --numeric-owner --mode=go=u-w \
	    --file='$(DIST_DIR)/plimem-$(VERSION).tar.gz'
