// Each core has a private cache that never fills. Two kinds of access are a *transfer*:
//
// - A write to a line that another core holds. This is also an *invalidation*, since the writer
//   becomes the only holder.
// - A read of a line that the reader does not hold, and that some core has written.
//
// A line changes owner at most once in TRANSFER_COST, so the writers of a busy line queue up.

#include <stdlib.h>

#include "machine.h"

enum { TABLE_BITS = 22, TABLE_SIZE = 1 << TABLE_BITS, SAMPLES = 6 };

// `Writes` in `src/machine.rs` has the same layout.
struct writes {
    // Within the window.
    uint32_t invalidations;
    // A uniform sample of the instructions that caused them, as offsets into the program.
    uint32_t writers[SAMPLES];
};

// One bit for each core.
typedef unsigned __int128 core_set;

struct line {
    core_set holders;
    // The address divided by LINE_BYTES. Zero marks an unused entry of the table.
    uintptr_t number;
    // When the last writer got the line. Zero if no core has written it.
    double owned_at;
    struct writes writes;
};

// Every line that a core has touched, in a hash table with linear probing.
static struct line table[TABLE_SIZE];
static int lines_in_table;

static struct line *line_of(const void *address) {
    uintptr_t number = (uintptr_t)address / LINE_BYTES;
    // The lines of one page stay together, which spares the real machine's caches.
    size_t index = ((number / 64 * 0x9E3779B97F4A7C15u >> (64 - TABLE_BITS)) + number) % TABLE_SIZE;
    while (table[index].number != number && table[index].number != 0) {
        index = (index + 65) % TABLE_SIZE;
    }
    if (table[index].number == 0) {
        if (++lines_in_table > TABLE_SIZE / 8 * 7) fail("the run touches too many cache lines");
        table[index].number = number;
    }
    return &table[index];
}

// Keeps the sample uniform by reservoir sampling.
static void count_invalidation(struct writes *writes, const void *code) {
    extern const char __executable_start;
    uint32_t earlier = writes->invalidations++;
    uint32_t place = earlier < SAMPLES ? earlier : (uint32_t)rand() % (earlier + 1);
    if (place < SAMPLES) writes->writers[place] = (uintptr_t)code - (uintptr_t)&__executable_start;
}

void touch(const void *address, enum access access, const void *code) {
    if (this_core == NO_CORE) return;
    spend(ACCESS_COST);

    struct line *line = line_of(address);
    core_set self = (core_set)1 << this_core;
    bool was_written = line->owned_at > 0;
    bool is_transfer =
        access == WRITE ? (line->holders & ~self) != 0 : was_written && (line->holders & self) == 0;
    if (is_transfer) {
        stall_until((now() > line->owned_at ? now() : line->owned_at) + TRANSFER_COST);
        if (is_window_open()) {
            totals.transfers++;
            if (access == WRITE) count_invalidation(&line->writes, code);
        }
    }
    if (access == WRITE) {
        if (is_transfer || !was_written) line->owned_at = now();
        line->holders = self;
    } else {
        line->holders |= self;
    }
}

// Returns the writes of the line with the most invalidations, and forgets them.
struct writes machine_take_busiest(void) {
    struct line *busiest = table;
    for (struct line *line = table; line < table + TABLE_SIZE; line++) {
        if (line->writes.invalidations > busiest->writes.invalidations) busiest = line;
    }
    struct writes writes = busiest->writes;
    busiest->writes = (struct writes){0};
    return writes;
}
