// The window in which events are counted. Every core is warm and running for the whole of it.
//
// It opens when the slowest core has finished its warm-up; the faster ones carry on meanwhile. It
// closes when the cores have together done as many operations again. Only then does any core stop.

#include "machine.h"

struct totals totals;

static enum { WARMING_UP, OPEN, CLOSED } phase;
// The operations before the window opened, on each core and in all.
static uint64_t warm_up_of[MAX_CORES], warm_up_of_all;
static int warm_cores;

bool is_window_open(void) { return phase == OPEN; }

// Counts an operation of this core, which is warm after `warm_up` of them. Returns whether the core
// must go on.
bool machine_end_operation(uint64_t warm_up) {
    // Otherwise a core whose accesses go unreported would keep the turn for ever.
    spend(ACCESS_COST);
    if (phase == WARMING_UP) {
        warm_up_of_all++;
        if (++warm_up_of[this_core] == warm_up && ++warm_cores == core_count) phase = OPEN;
    } else if (phase == OPEN) {
        if (++totals.operations == warm_up_of_all) phase = CLOSED;
    }
    return phase != CLOSED;
}

struct totals machine_totals(void) { return totals; }
