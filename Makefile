CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)

.PHONY: header test-loom

header:
	$(CARGO) run --quiet -p plimem-header > $(TARGET)/plimem.h
	cp $(TARGET)/plimem.h include/plimem.h

test-loom:
	RUSTFLAGS="--cfg loom" $(CARGO) test -p plimem-loom-tests --target-dir $(TARGET)/loom
