/* The pool of threads that all kernels share.

The caller of a loop offers it to the pool's threads, the helpers, and starts on it at once. The indices are cut into one
share for each thread. A thread claims chunks of its own share, whose data it is likely to have in cache from the loop
before, and then of the others. So the caller never waits for a helper to wake or to get a core, only for chunks that
are under way. That also makes concurrent and nested loops safe: each can finish with no helper at all.
*/
#if !defined(_WIN32) && !defined(__APPLE__)
#define _POSIX_C_SOURCE 200809L
#endif

#include "thread_pool.h"

#ifdef FD_SINGLE_THREADED

static void run(fd_range range, fd_body body, void* arguments) {
    if (range.start < range.stop) body(range, arguments);
}

const char* fd_thread_library(void) { return "none"; }

#else

#include <fenv.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "thread_system.h"

enum {
    /* The most threads in one loop, and the most helpers in all. */
    MOST_THREADS = 256,
    CACHE_LINE = 64,
    /* A chunk is this fraction of what is left of a share. Chunks thus shrink, and the threads finish together. */
    CHUNKS_LEFT = 4,
    /* The mutex is held for a few instructions, so trying again is quicker than sleeping. */
    LOCK_ATTEMPTS = 200,
};

/* A thread with nothing to do polls for so long before it sleeps. That spans the Python between two kernels of a solver.
   It yields its core at every poll, so any other thread or process that wants the core gets it. */
#define POLL_SECONDS 500e-6

typedef struct {
    _Alignas(CACHE_LINE) atomic_ptrdiff_t next; /* the first index that nobody has claimed */
    ptrdiff_t stop;
    bool has_thread;
} Share;

/* A loop under way. It lies on its caller's stack. */
typedef struct Loop {
    fd_body body;
    void* arguments;
    fenv_t environment; /* the caller's rounding and treatment of denormal numbers, which decide the bits */
    int threads;
    int vacancies;      /* the shares that have no thread */
    atomic_int helpers; /* those that work on it now */
    struct Loop* next;
    Share shares[MOST_THREADS];
} Loop;

/* The mutex guards all of this, and of each loop all but `Share.next`. The atomic fields may be polled without it. */
static struct {
    Mutex mutex;
    Condition loop_offered, helper_left;
    Loop* loops;          /* those on offer */
    atomic_int vacancies; /* of all those loops */
    int started, working, sleeping;
    size_t generation; /* a helper of an earlier generation ends */
    Thread helpers[MOST_THREADS];
} pool = {.mutex = MUTEX_INITIALIZER, .loop_offered = CONDITION_INITIALIZER, .helper_left = CONDITION_INITIALIZER};

static void run(fd_range range, fd_body body, void* arguments);

static void lock(void) {
    for (int attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
        if (mutex_try_lock(&pool.mutex)) return;
    }
    mutex_lock(&pool.mutex);
}

static void unlock(void) { mutex_unlock(&pool.mutex); }

/* Takes the next chunk of a share, and returns whether there was one. */
static bool claim(Share* share, fd_range* chunk) {
    ptrdiff_t start = atomic_load_explicit(&share->next, memory_order_relaxed);
    while (start < share->stop) {
        ptrdiff_t stop = start + (share->stop - start + CHUNKS_LEFT - 1) / CHUNKS_LEFT;
        if (atomic_compare_exchange_weak(&share->next, &start, stop)) {
            chunk->start = start;
            chunk->stop = stop;
            return true;
        }
    }
    return false;
}

/* Does chunks of a loop until all are claimed. */
static void work(Loop* loop, int thread) {
    fd_range chunk = {.thread = thread, .workers = 1, .run = run};
    for (int k = 0; k < loop->threads; k++) {
        Share* share = &loop->shares[(thread + k) % loop->threads];
        while (claim(share, &chunk)) loop->body(chunk, loop->arguments);
    }
}

/* ---- A helper. Each of these functions is entered and left with the mutex held, but for `serve`. ---- */

/* Returns true when a loop has a vacancy, or false if the helper is to end. */
static bool await_vacancy(size_t generation) {
    double deadline = seconds() + POLL_SECONDS;
    while (pool.generation == generation) {
        if (pool.vacancies > 0) return true;
        if (seconds() < deadline) {
            unlock();
            while (pool.vacancies == 0 && seconds() < deadline) yield_core();
            lock();
        } else {
            pool.sleeping++;
            condition_wait(&pool.loop_offered, &pool.mutex);
            pool.sleeping--;
            deadline = seconds() + POLL_SECONDS;
        }
    }
    return false;
}

/* Fills a vacancy of a loop, with the preferred share if that is free. Returns the share's number. */
static int join(Loop* loop, int preferred) {
    int thread = preferred % loop->threads;
    while (loop->shares[thread].has_thread) thread = (thread + 1) % loop->threads;
    loop->shares[thread].has_thread = true;
    loop->vacancies--;
    loop->helpers++;
    pool.vacancies--;
    pool.working++;
    return thread;
}

/* The loop must not be touched afterwards, since its caller may have returned. */
static void leave(Loop* loop) {
    pool.working--;
    if (--loop->helpers == 0) condition_broadcast(&pool.helper_left);
}

static void serve(void* generation) {
    int thread = 1;
    lock();
    while (await_vacancy((size_t)generation)) {
        Loop* loop = pool.loops;
        while (loop->vacancies == 0) loop = loop->next;
        thread = join(loop, thread);
        unlock();
        fesetenv(&loop->environment);
        work(loop, thread);
        lock();
        leave(loop);
    }
    unlock();
}

/* ---- Forks ---- */

#ifdef _WIN32
static bool prepare_for_forks(void) { return true; }
#else

/* Ends the helpers if all are idle, since Python warns of a fork in a process with several threads.
   The next loop starts new ones. The mutex stays locked across the fork. */
static void before_fork(void) {
    lock();
    if (pool.loops != NULL || pool.working > 0) return;
    Thread ending[MOST_THREADS];
    int count = pool.started;
    for (int k = 0; k < count; k++) ending[k] = pool.helpers[k];
    pool.started = 0;
    pool.generation++;
    condition_broadcast(&pool.loop_offered);
    unlock();
    for (int k = 0; k < count; k++) pthread_join(ending[k], NULL);
    lock();
}

/* The child has none of the parent's other threads, and so none of their loops. */
static void after_fork_in_child(void) {
    pool.loops = NULL;
    pool.vacancies = 0;
    pool.started = pool.working = pool.sleeping = 0;
    pthread_cond_init(&pool.loop_offered, NULL);
    pthread_cond_init(&pool.helper_left, NULL);
    unlock();
}

static bool handles_forks;

static void register_fork_handlers(void) {
    handles_forks = pthread_atfork(before_fork, unlock, after_fork_in_child) == 0;
}

/* Returns whether threads are safe to use. */
static bool prepare_for_forks(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_fork_handlers);
    return handles_forks;
}

#endif

/* ---- The caller of a loop ---- */

static void cut_into_shares(Loop* loop, fd_range range) {
    ptrdiff_t size = (range.stop - range.start) / loop->threads;
    ptrdiff_t larger_shares = (range.stop - range.start) % loop->threads;
    ptrdiff_t start = range.start;
    for (int thread = 0; thread < loop->threads; thread++) {
        Share* share = &loop->shares[thread];
        atomic_init(&share->next, start);
        start += size + (thread < larger_shares);
        share->stop = start;
        share->has_thread = thread == 0;
    }
}

/* Starts or wakes a helper for each vacancy that no polling one will fill. If a thread cannot start, fewer will do. */
static void offer(Loop* loop) {
    lock();
    loop->next = pool.loops;
    pool.loops = loop;
    pool.vacancies += loop->vacancies;
    int needed = pool.working + pool.vacancies;
    while (pool.started < needed && pool.started < MOST_THREADS) {
        if (!thread_start(&pool.helpers[pool.started], (void*)pool.generation)) break;
        pool.started++;
    }
    int to_wake = needed - (pool.started - pool.sleeping);
    unlock();
    for (int k = 0; k < to_wake; k++) condition_signal(&pool.loop_offered);
}

static void withdraw(Loop* loop) {
    lock();
    Loop** link = &pool.loops;
    while (*link != loop) link = &(*link)->next;
    *link = loop->next;
    pool.vacancies -= loop->vacancies;
    unlock();
}

static void await_helpers(Loop* loop) {
    double deadline = seconds() + POLL_SECONDS;
    while (loop->helpers > 0 && seconds() < deadline) yield_core();
    if (loop->helpers == 0) return;
    lock();
    while (loop->helpers > 0) condition_wait(&pool.helper_left, &pool.mutex);
    unlock();
}

static void run(fd_range range, fd_body body, void* arguments) {
    ptrdiff_t count = range.stop - range.start;
    if (count <= 0) return;
    int threads = range.workers < MOST_THREADS ? range.workers : MOST_THREADS;
    if (count < threads) threads = (int)count;
    if (threads <= 1 || !prepare_for_forks()) {
        range.workers = 1;
        body(range, arguments);
        return;
    }

    Loop loop;
    loop.body = body;
    loop.arguments = arguments;
    loop.threads = threads;
    loop.vacancies = threads - 1;
    atomic_init(&loop.helpers, 0);
    fegetenv(&loop.environment);
    cut_into_shares(&loop, range);

    offer(&loop);
    work(&loop, 0);
    withdraw(&loop);
    await_helpers(&loop);
}

const char* fd_thread_library(void) { return THREAD_LIBRARY; }

#endif

fd_range fd_in_parallel(ptrdiff_t count, int workers) {
    return (fd_range){.start = 0, .stop = count, .thread = 0, .workers = workers, .run = run};
}
