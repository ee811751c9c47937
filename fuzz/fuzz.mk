# `make fuzz`, with the options that fuzz/README.md lists.

FUZZ_SECONDS ?= 600
FUZZ_TARGETS ?= area file extent
FUZZ_OUT := $(TARGET)/fuzz
FUZZ_HOST = $(shell $(CARGO) -vV | sed -n 's/^host: //p')
FUZZ_CARGO := --manifest-path fuzz/Cargo.toml --locked --target-dir $(FUZZ_OUT)
FUZZ_COVERAGE := level=4 inline-8bit-counters pc-table trace-compares

.PHONY: fuzz fuzz-build check-fuzz

# With a target named, build scripts and macros are built without the counters.
fuzz-build:
	RUSTFLAGS="-Cpasses=sancov-module $(FUZZ_COVERAGE:%=-Cllvm-args=-sanitizer-coverage-%)" \
	    $(CARGO) build $(FUZZ_CARGO) --target $(FUZZ_HOST)

fuzz: fuzz-build
	@set -e; for target in $(FUZZ_TARGETS); do \
	    mkdir -p $(FUZZ_OUT)/corpus/$$target; \
	    PLIMEM_SEED=0 $(FUZZ_OUT)/$(FUZZ_HOST)/debug/$$target $(FUZZ_OUT)/corpus/$$target \
	        -max_total_time=$(FUZZ_SECONDS) -timeout=20 -max_len=2048 -len_control=0 \
	        -print_final_stats=1 -artifact_prefix=$(FUZZ_OUT)/$$target-; \
	done

check-fuzz:
	$(CARGO) fmt --manifest-path fuzz/Cargo.toml --check
	$(CARGO) clippy $(FUZZ_CARGO) --no-default-features -- -D warnings
