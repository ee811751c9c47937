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
# It needs GNU ld or lld. With another linker, say `make COLD_CODE=`.
COLD_CODE ?= $(CURDIR)/packaging/cold.ld
# Threads that end after dlclose still run the destructor of their task, so the library stays.
# Nothing unwinds out of it, so it need not make every process load libgcc_s.
SHARED_LINK_ARGS := -Wl,-soname,$(SONAME) -Wl,-z,nodelete $(COLD_CODE:%=-Wl,-T,%) \
    -Wl,--whole-archive,-lgcc_eh,--no-whole-archive

.PHONY: all libraries compiled command header check-header test test-rust test-ffi test-loom
.PHONY: test-sanitizers test-address test-threads clean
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

# The first two have targets of their own, and the others are slow to build and have no tests.
UNTESTED := ffi-tests loom-tests header build-lua
test-rust:
	$(CARGO) test --workspace $(UNTESTED:%=--exclude plimem-%)

# `make test-ffi ONLY=area` runs the programs whose names hold "area".
test-ffi:
	$(CARGO) test -p plimem-ffi-tests -- $(ONLY)

test-loom:
	RUSTFLAGS="--cfg loom" $(CARGO) test -p plimem-loom-tests --target-dir $(TARGET)/loom

test-sanitizers: test-address test-threads

# With a target named, build scripts and macros are built without the sanitizer.
sanitized = RUSTC_BOOTSTRAP=1 RUSTFLAGS=-Zsanitizer=$(1) $(CARGO) test -p plimem \
    --target $(shell $(CARGO) -vV | sed -n 's/^host: //p') --target-dir $(TARGET)/$(1)

# Tests leak their own wholesalers, which must be 'static. The sanitizer turns guards on, which
# moves blocks and bypasses the subpools, so the tests of exact places and counts are left out.
test-address:
	ASAN_OPTIONS=detect_leaks=0 $(call sanitized,address) --tests -- $(UNGUARDED:%=--skip %)
UNGUARDED := a_confined_heap_is_cut a_remainder_under the_plain_ring requests_are_counted \
    holes_are_neither has_outgrown_its_place cache:: the_space_between an_empty_stack_keeps

# The standard library must be rebuilt, or its locks would look like races. That needs rust-src.
# Tests take turns, as the sanitizer cannot see a raw system call open or close a descriptor.
test-threads:
	RUST_TEST_THREADS=1 TSAN_OPTIONS=suppressions=$(CURDIR)/tests/races.supp \
	    $(call sanitized,thread) -Zbuild-std --lib $(THREADED:%=--test %)
THREADED := area_files safe store swap

clean:
	$(CARGO) clean

include preload/preload.mk
include packaging/install.mk
include benches/bench.mk
include examples/demo.mk
include fuzz/fuzz.mk
include workloads/workloads.mk
