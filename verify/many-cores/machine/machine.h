// A model of a machine with a core for every thread.
//
// The program is compiled for the thread sanitizer, and linked with this in place of the
// sanitizer's runtime. The compiler therefore reports every memory access to it.
//
//   hooks.c    receives the accesses
//   caches.c   knows which cores hold each cache line, and counts the transfers
//   cores.c    gives each core a clock, and runs the one that is furthest behind
//   window.c   decides when counting begins and ends
//   system.c   answers the system calls that would show the real machine
//
// Only one core runs at a time, so the model's state needs no locks. It is written in C so that its
// own accesses are not reported. `src/machine.rs` declares the functions named `machine_*`.

#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MAX_CORES = 128, LINE_BYTES = 64 };

// Costs in modelled nanoseconds. They decide how the cores interleave, and are never reported.
#define ACCESS_COST    0.4    // Any load or store.
#define LOCKED_COST    5.0    // More for an atomic update or a full fence.
#define TRANSFER_COST  60.0   // More if a line must move between cores.
#define WAIT_COST      1000.0 // Yielding, or sleeping on a futex.
#define BARRIER_COST   2000.0 // Calling `membarrier`.
#define INTERRUPT_COST 1000.0 // What that call costs every core.

// cores.c

// The size of the machine, or zero before `machine_start`.
extern int core_count;
// The calling thread's core. A thread with none runs freely, and the model ignores it.
extern __thread int this_core;
enum { NO_CORE = -1 };

// The time on this core.
double now(void);
// Moves this core's clock on. No other core runs meanwhile.
void stall_until(double time);
// Moves this core's clock on, and lets the others catch up if it is then too far ahead.
void spend(double cost);
// Moves every core's clock on.
void interrupt_all(double cost);

// caches.c

enum access { READ, WRITE };
// Models one access to one line by the instruction at `code`. The caller makes the real access
// next, before any other core runs.
void touch(const void *address, enum access access, const void *code);

// window.c

// What happened while the window was open. `Totals` in `src/machine.rs` has the same layout.
struct totals {
    uint64_t operations, transfers, barriers;
};
extern struct totals totals;
bool is_window_open(void);

// system.c

// Ends the program with a message.
_Noreturn void fail(const char *message);
// Sets the process up to run `core_count` threads in turn.
void prepare_process(void);
