# `make demo`: Lua on the heap and in sessions, a program as a PL/I compiler would emit it, and a
# shared cache whose workers are killed.

DEMO_OUT := $(TARGET)/demo
DEMO_CC = $(CC) -O2 $(WARNINGS) -Iinclude
DEMO_LIBS := $(ARCHIVE) $(STATIC_LIBS)
LUA := $(TARGET)/lua
LUA_LIB := $(LUA)/lib/liblua5.4.a

.PHONY: demo demo-lua demo-sessions demo-pli demo-cache demo-sqlite

demo: demo-lua demo-sessions demo-pli demo-cache

demo-lua: libraries $(LUA_LIB) | $(DEMO_OUT)
	$(DEMO_CC) -I$(LUA)/include examples/lua/host.c -o $(DEMO_OUT)/lua $(LUA_LIB) $(DEMO_LIBS)
	$(DEMO_OUT)/lua examples/lua/churn.lua

demo-sessions: libraries $(LUA_LIB) | $(DEMO_OUT)
	$(DEMO_CC) -I$(LUA)/include examples/lua/sessions.c -o $(DEMO_OUT)/sessions $(LUA_LIB) $(DEMO_LIBS)
	$(DEMO_OUT)/sessions 1000 8

demo-pli: libraries | $(DEMO_OUT)
	$(DEMO_CC) examples/pli/primes.c -o $(DEMO_OUT)/primes $(DEMO_LIBS)
	$(DEMO_OUT)/primes

# The README's excerpt is no whole program, so it is compared with its source and not compiled.
demo-cache: libraries | $(DEMO_OUT)
	@sed -n '/^```c excerpt$$/,/^```$$/{/^```/!p}' README.md > $(DEMO_OUT)/excerpt
	@sed -n '/^\/\* If the process dies/,/^}/p' examples/cache/cache.h | diff $(DEMO_OUT)/excerpt -
	$(DEMO_CC) examples/cache/demo.c -o $(DEMO_OUT)/cache $(DEMO_LIBS)
	rm -f $(DEMO_OUT)/cache.area
	$(DEMO_OUT)/cache $(DEMO_OUT)/cache.area

# Not part of `demo`, as it needs SQLite's library (Debian: libsqlite3-dev).
demo-sqlite: libraries | $(DEMO_OUT)
	$(DEMO_CC) examples/sqlite/host.c -o $(DEMO_OUT)/sqlite -lsqlite3 $(DEMO_LIBS)
	$(DEMO_OUT)/sqlite

$(LUA_LIB): examples/lua/build-lua/Cargo.toml examples/lua/build-lua/src/main.rs
	$(CARGO) run --quiet -p plimem-build-lua -- $(LUA)

$(DEMO_OUT):
	mkdir -p $@
