CARGO ?= cargo
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
RELEASE := $(TARGET)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
WARNINGS := -Wall -Wextra -Werror
# What the Rust standard library in libplimem.a needs from the system.
STATIC_LIBS := -lpthread -ldl -lm
# Threads that end after dlclose still run the destructor of their task, so the library stays.
# Nothing unwinds out of it, so it need not make every process load libgcc_s.
SHARED_LINK_ARGS := -Wl,-z,nodelete -Wl,--whole-archive,-lgcc_eh,--no-whole-archive

.PHONY: all libraries command header check-header test test-rust test-ffi test-loom install \
    install-libraries clean
.DELETE_ON_ERROR:

all: libraries preload command

command:
	$(CARGO) build --release -p plimem-cli

# Cargo.toml lists no C crate types: beside an rlib they would miss link-time optimisation.
libraries:
	$(CARGO) rustc --release -p plimem --lib --crate-type cdylib,staticlib \
	    -- $(SHARED_LINK_ARGS:%=-Clink-arg=%)

header: $(TARGET)/plimem.h
	cmp -s $< include/plimem.h || cp $< include/plimem.h

check-header: $(TARGET)/plimem.h
	@diff -u include/plimem.h $< || { echo 'include/plimem.h is stale: run `make header`' >&2; exit 1; }

.PHONY: $(TARGET)/plimem.h
$(TARGET)/plimem.h:
	@mkdir -p $(@D)
	$(CARGO) run --quiet -p plimem-header > $@

test: test-rust test-ffi test-loom

test-rust:
	$(CARGO) test --workspace --exclude plimem-ffi-tests --exclude plimem-loom-tests

# `make test-ffi ONLY=area` runs the programs whose names hold "area".
test-ffi:
	$(CARGO) test -p plimem-ffi-tests -- $(ONLY)

test-loom:
	RUSTFLAGS="--cfg loom" $(CARGO) test -p plimem-loom-tests --target-dir $(TARGET)/loom

# A relative LIBDIR, such as lib64, is taken from PREFIX.
prefix := $(abspath $(PREFIX))
libdir := $(abspath $(if $(filter /% $(PREFIX)/%,$(LIBDIR)),,$(prefix)/)$(LIBDIR))
bindir := $(abspath $(BINDIR))
includedir := $(abspath $(INCLUDEDIR))

install: install-libraries command
	install -d '$(DESTDIR)$(bindir)'
	install -C -m 755 $(RELEASE)/plimem '$(DESTDIR)$(bindir)'

install-libraries: libraries preload
	$(if $(word 2,$(PREFIX))$(word 2,$(BINDIR))$(word 2,$(LIBDIR))$(word 2,$(INCLUDEDIR)),\
	    $(error PREFIX, BINDIR, LIBDIR and INCLUDEDIR may not hold spaces))
	install -d '$(DESTDIR)$(includedir)' '$(DESTDIR)$(libdir)/pkgconfig'
	install -C -m 644 include/plimem.h include/plimem.hpp '$(DESTDIR)$(includedir)'
	install -C -m 644 $(RELEASE)/libplimem.a '$(DESTDIR)$(libdir)'
	install -C -m 755 $(RELEASE)/libplimem.so $(RELEASE)/libplimem_malloc.so '$(DESTDIR)$(libdir)'
	sed -e 's|@PREFIX@|$(prefix)|' -e 's|@VERSION@|$(VERSION)|' -e 's|@STATIC_LIBS@|$(STATIC_LIBS)|' \
	    -e 's|@LIBDIR@|$(libdir:$(prefix)/%=$${prefix}/%)|' \
	    -e 's|@INCLUDEDIR@|$(includedir:$(prefix)/%=$${prefix}/%)|' \
	    packaging/plimem.pc.in > $(TARGET)/plimem.pc
	install -C -m 644 $(TARGET)/plimem.pc '$(DESTDIR)$(libdir)/pkgconfig'

clean:
	$(CARGO) clean

include preload/preload.mk
include benches/bench.mk
include examples/demo.mk
