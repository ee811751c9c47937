/* Reads a trace that benches/src/trace.rs wrote, in pieces, so that it costs little memory. */
#ifndef TRACE_H
#define TRACE_H

#include "bench.h"

struct trace_header {
    uint64_t slots, peak_live_bytes, warm_up_events, timed_events;
};

/* An event frees the block in a slot, or allocates one for it. Both carry the size. */
#define EVENT_FREES(event) ((event) & 1)
#define EVENT_BYTES(event) (((event) >> 1 & 0x3ff) * 8)
#define EVENT_SLOT(event) ((event) >> 11)

enum { PIECE_EVENTS = 8192 };

struct trace {
    int file;
    struct trace_header header;
    uint32_t *piece;
};

static inline struct trace trace_open(const char *path) {
    struct trace trace = {.file = open(path, O_RDONLY), .piece = table_of(PIECE_EVENTS, 4)};
    REQUIRE(trace.file >= 0);
    REQUIRE(read(trace.file, &trace.header, sizeof trace.header) == sizeof trace.header);
    return trace;
}

/* Fills `piece` with the next events, at most `wanted`, and returns their number. */
static inline size_t trace_read(struct trace *trace, uint64_t wanted) {
    size_t count = wanted < PIECE_EVENTS ? wanted : PIECE_EVENTS;
    REQUIRE(read(trace->file, trace->piece, count * 4) == (ssize_t)count * 4);
    return count;
}

#endif
