// The functions that the thread sanitizer's instrumentation calls.
//
// A plain access is only announced, and the program then makes it. Atomic accesses and copies are
// made here. Their last arguments give memory orderings, which are left undeclared: with one core
// running at a time, every execution is sequentially consistent.

#include <string.h>

#include "machine.h"

// An address inside the instruction that called the hook.
#define CALLER ((const char *)__builtin_return_address(0) - 1)

#define PLAIN_HOOKS(bytes)                                                                         \
    void __tsan_read##bytes(void *at) { touch(at, READ, CALLER); }                                 \
    void __tsan_write##bytes(void *at) { touch(at, WRITE, CALLER); }                               \
    void __tsan_unaligned_read##bytes(void *at) { touch(at, READ, CALLER); }                       \
    void __tsan_unaligned_write##bytes(void *at) { touch(at, WRITE, CALLER); }

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)

// As on x86-64, an update takes the line even if it changes nothing.
static void touch_locked(const void *address, const void *code) {
    spend(LOCKED_COST);
    touch(address, WRITE, code);
}

#define UPDATE_HOOK(bits, word, name, builtin)                                                     \
    word __tsan_atomic##bits##_##name(word *at, word value) {                                      \
        touch_locked(at, CALLER);                                                                  \
        return builtin(at, value, __ATOMIC_SEQ_CST);                                               \
    }

#define ATOMIC_HOOKS(bits, word)                                                                   \
    word __tsan_atomic##bits##_load(word *at) {                                                    \
        touch(at, READ, CALLER);                                                                   \
        return __atomic_load_n(at, __ATOMIC_SEQ_CST);                                              \
    }                                                                                              \
    void __tsan_atomic##bits##_store(word *at, word value) {                                       \
        touch(at, WRITE, CALLER);                                                                  \
        __atomic_store_n(at, value, __ATOMIC_SEQ_CST);                                             \
    }                                                                                              \
    word __tsan_atomic##bits##_compare_exchange_val(word *at, word old, word value) {              \
        touch_locked(at, CALLER);                                                                  \
        return __sync_val_compare_and_swap(at, old, value);                                        \
    }                                                                                              \
    UPDATE_HOOK(bits, word, exchange, __atomic_exchange_n)                                         \
    UPDATE_HOOK(bits, word, fetch_add, __atomic_fetch_add)                                         \
    UPDATE_HOOK(bits, word, fetch_sub, __atomic_fetch_sub)                                         \
    UPDATE_HOOK(bits, word, fetch_and, __atomic_fetch_and)                                         \
    UPDATE_HOOK(bits, word, fetch_or, __atomic_fetch_or)                                           \
    UPDATE_HOOK(bits, word, fetch_xor, __atomic_fetch_xor)

ATOMIC_HOOKS(8, uint8_t)
ATOMIC_HOOKS(16, uint16_t)
ATOMIC_HOOKS(32, uint32_t)
ATOMIC_HOOKS(64, uint64_t)

void __tsan_atomic_thread_fence(int ordering) {
    if (ordering == __ATOMIC_SEQ_CST) spend(LOCKED_COST);
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
}

static void touch_range(const void *start, size_t bytes, enum access access, const void *code) {
    uintptr_t end = (uintptr_t)start + bytes;
    for (uintptr_t at = (uintptr_t)start; at < end; at += LINE_BYTES - at % LINE_BYTES) {
        touch((const void *)at, access, code);
    }
}

#define COPY_HOOK(name)                                                                            \
    void *__tsan_##name(void *to, const void *from, size_t bytes) {                                \
        touch_range(from, bytes, READ, CALLER);                                                    \
        touch_range(to, bytes, WRITE, CALLER);                                                     \
        return name(to, from, bytes);                                                              \
    }

COPY_HOOK(memcpy)
COPY_HOOK(memmove)

void *__tsan_memset(void *to, int byte, size_t bytes) {
    touch_range(to, bytes, WRITE, CALLER);
    return memset(to, byte, bytes);
}

// These have no effect on a cache.
void __tsan_atomic_signal_fence(void) {}
void __tsan_func_entry(void) {}
void __tsan_func_exit(void) {}
void __tsan_init(void) {}
