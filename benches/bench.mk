# `make bench`, with the options that benches/README.md lists.

BENCH_OUT := $(TARGET)/bench
BENCH_PREFIX := $(abspath $(or $(INSTALLED),$(BENCH_OUT)/prefix))
BENCH_CARGO := --manifest-path benches/Cargo.toml --target-dir $(BENCH_OUT)/driver
BENCH = $(CARGO) run --quiet $(BENCH_CARGO) -- --prefix $(BENCH_PREFIX) --out $(BENCH_OUT) \
    $(ONLY:%=--only %) $(WORKLOADS:%=--workloads %) $(PEERS:%=--peers %) $(ROUNDS:%=--rounds %) \
    $(if $(filter-out 0,$(QUICK)),--quick) $(if $(filter-out 0,$(VERBOSE)),--verbose)

.PHONY: bench bench-build bench-install check-bench plots

bench: $(if $(INSTALLED),,bench-install)
	@$(BENCH)

bench-build: $(if $(INSTALLED),,bench-install)
	@$(BENCH) --build-only

bench-install:
	@$(MAKE) --silent install-libraries DESTDIR= PREFIX=$(BENCH_OUT)/prefix LIBDIR=lib \
	    INCLUDEDIR=$(BENCH_OUT)/prefix/include

plots:
	$(CARGO) run --quiet -p plimem-plots

# Keeps the benchmarks working without any peer to install or build. It judges no time.
check-bench: bench-install
	$(CARGO) fmt --manifest-path benches/Cargo.toml --check
	$(CARGO) clippy $(BENCH_CARGO) --locked --all-targets -- -D warnings
	$(CARGO) test $(BENCH_CARGO)
	$(BENCH) --quick --rounds 1 --peers none --only stack,heap,subpools,scale \
	    --workloads call-,end,frkvm1,trees,random-100k,phases
	$(BENCH) --quick --rounds 1 --peers glibc,floor --only heap --workloads trees
	$(BENCH) --quick --rounds 1 --peers glibc --only programs,threads
	$(BENCH) --quick --rounds 1 --peers glibc --only sweep \
	    --workloads plain-1/16-,aligned-64/1k,calloc/4k,realloc/64k,handed-2/1m,touched-2/1k
	$(BENCH) --quick --rounds 1 --peers glibc --only area \
	    --workloads frkvm1-1p,frkvm1-8p,trees-2p,random-100k-2p,handed-mixed
	$(BENCH) --quick --rounds 1 --peers none --only crowd,stalls \
	    --workloads small-1core/1p,small-1core/8p,large-2core/4p,full-99,gaps-10k,beside-check,no-rseq,recovery-16m
	$(BENCH) --quick --rounds 1 --peers none --only txn --workloads two-words,words-64,replace,cache-evicting-2p
