CARGO ?= cargo
OBJCOPY ?= objcopy

TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
RELEASE := $(TARGET)/release
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
WARNINGS := -Wall -Wextra -Werror
# What the Rust standard library in libplimem.a needs from the system.
STATIC_LIBS := -lpthread -ldl -lm
# No release breaks an older program, so this does not follow VERSION.
SONAME := libplimem.so.0
ARCHIVE := $(RELEASE)/sealed/libplimem.a
EXPORTS := packaging/exports.txt
# Threads that end after dlclose still run the destructor of their task, so the library stays.
# Nothing unwinds out of it, so it need not make every process load libgcc_s.
SHARED_LINK_ARGS := -Wl,-soname,$(SONAME) -Wl,-z,nodelete \
    -Wl,--whole-archive,-lgcc_eh,--no-whole-archive

.PHONY: all libraries compiled command header check-header test test-rust test-ffi test-loom clean
.DELETE_ON_ERROR:

all: libraries preload command

command:
	$(CARGO) build --release -p plimem-cli

libraries: $(ARCHIVE)
	ln -sf libplimem.so $(RELEASE)/$(SONAME)

# Cargo's archive also exports Rust's runtime and its copies of libm's functions, which would clash
# with another Rust archive and replace a program's own. This one holds a single object, in which
# only the listed names are global.
$(ARCHIVE): $(RELEASE)/libplimem.a $(EXPORTS)
	@mkdir -p $(@D)
	@sed 's/^/--require-defined=/' $(EXPORTS) > $(@D)/roots
	$(LD) -r --gc-sections --force-group-allocation @$(@D)/roots $< -o $(@D)/plimem.o
	$(OBJCOPY) --keep-global-symbols=$(EXPORTS) --strip-debug -R .llvmbc -R .llvmcmd $(@D)/plimem.o
	$(AR) rcsD $@ $(@D)/plimem.o

$(RELEASE)/libplimem.a: compiled ;

# Cargo.toml lists no C crate types: beside an rlib they would miss link-time optimisation.
compiled:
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

clean:
	$(CARGO) clean

include preload/preload.mk
include packaging/install.mk
include benches/bench.mk
include examples/demo.mk
include workloads/workloads.mk
