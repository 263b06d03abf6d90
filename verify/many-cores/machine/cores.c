// Each core is a real thread with a modelled clock. The core whose clock is furthest behind runs,
// and the others sleep, so the interleaving does not depend on the real machine or its load.

#include <math.h>
#include <semaphore.h>

#include "machine.h"

// How far a core may run ahead of the next. Without this, nearly every access would switch threads.
#define SLACK 30.0

int core_count;
__thread int this_core = NO_CORE;

// A core that has left has an infinite time.
static double clocks[MAX_CORES];
// A core sleeps on its semaphore until its turn comes.
static sem_t turns[MAX_CORES];
// The time at which the running core's turn ends.
static double end_of_turn;

// The other core that is furthest behind, or NO_CORE if all the others have left.
static int next_core(void) {
    int next = NO_CORE;
    double earliest = INFINITY;
    for (int core = 0; core < core_count; core++) {
        if (clocks[core] < earliest && core != this_core) {
            next = core;
            earliest = clocks[core];
        }
    }
    return next;
}

static void await_turn(void) {
    while (sem_wait(&turns[this_core]) != 0) {
        // A signal interrupted the wait.
    }
    int next = next_core();
    end_of_turn = next == NO_CORE ? INFINITY : clocks[next] + SLACK;
}

double now(void) { return clocks[this_core]; }

void stall_until(double time) { clocks[this_core] = time; }

void spend(double cost) {
    if (this_core == NO_CORE) return;
    clocks[this_core] += cost;
    if (clocks[this_core] > end_of_turn) {
        sem_post(&turns[next_core()]);
        await_turn();
    }
}

void interrupt_all(double cost) {
    for (int core = 0; core < core_count; core++) clocks[core] += cost;
    end_of_turn += cost;
}

void machine_start(int cores) {
    if (core_count != 0) fail("a process can model only one machine");
    if (cores < 1 || cores > MAX_CORES) fail("the number of cores is out of range");
    core_count = cores;
    for (int core = 0; core < cores; core++) sem_init(&turns[core], 0, 0);
    prepare_process();
}

// Makes the calling thread a core. None runs until all have joined.
void machine_join(int core) {
    static int joined;
    this_core = core;
    if (__atomic_add_fetch(&joined, 1, __ATOMIC_SEQ_CST) == core_count) sem_post(&turns[0]);
    await_turn();
}

void machine_leave(void) {
    int next = next_core();
    clocks[this_core] = INFINITY;
    this_core = NO_CORE;
    if (next != NO_CORE) sem_post(&turns[next]);
}
