// The program's view of the system. The linker sends each call of a function `f` to `__wrap_f`, and
// `__real_f` is the C library's. `build.rs` lists these functions.

#include <errno.h>
#include <linux/futex.h>
#include <malloc.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>

#include "machine.h"

int __real_open64(const char *path, int flags, mode_t mode);
int __real_sched_getaffinity(pid_t thread, size_t bytes, cpu_set_t *set);
int __real_sched_yield(void);
long __real_syscall(long call, long a, long b, long c, long d, long e, long f);

void fail(const char *message) {
    fprintf(stderr, "error: %s\n", message);
    exit(1);
}

void prepare_process(void) {
    // This is glibc's limit on a machine of that size. With the real machine's, cores would share
    // arenas, and their allocations would share lines.
    mallopt(M_ARENA_MAX, 8 * core_count);

    // Passing the turn is quickest if all threads are on one processor, and waking one does not
    // preempt another. The counts are the same if either request is refused.
    cpu_set_t here;
    CPU_ZERO(&here);
    CPU_SET(sched_getcpu(), &here);
    sched_setaffinity(0, sizeof here, &here);
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
}

// papaya, seize and dashmap size their shards by Rust's `available_parallelism`, which must
// therefore give the modelled cores. It is the lower of the affinity mask's size and the control
// group's quota, so the next two functions supply a mask and report no control group.
int __wrap_sched_getaffinity(pid_t thread, size_t bytes, cpu_set_t *set) {
    if (core_count == 0) return __real_sched_getaffinity(thread, bytes, set);
    CPU_ZERO_S(bytes, set);
    for (int core = 0; core < core_count; core++) CPU_SET_S(core, bytes, set);
    return 0;
}

int __wrap_open64(const char *path, int flags, mode_t mode) {
    if (core_count == 0 || strcmp(path, "/proc/self/cgroup") != 0) {
        return __real_open64(path, flags, mode);
    }
    errno = ENOENT;
    return -1;
}

int __wrap_sched_yield(void) {
    if (this_core == NO_CORE) return __real_sched_yield();
    spend(WAIT_COST);
    return 0;
}

static bool is_futex_wait(long call, long operation) {
    int command = operation & FUTEX_CMD_MASK;
    return call == SYS_futex && (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET);
}

long __wrap_syscall(long call, long a, long b, long c, long d, long e, long f) {
    if (this_core != NO_CORE && is_futex_wait(call, b)) {
        // A core that really slept would keep the turn. It wakes spuriously, as a futex may.
        spend(WAIT_COST);
        return 0;
    }
    if (this_core != NO_CORE && call == SYS_membarrier) {
        if (is_window_open()) totals.barriers++;
        interrupt_all(INTERRUPT_COST);
        spend(BARRIER_COST);
        return 0;
    }
    return __real_syscall(call, a, b, c, d, e, f);
}
