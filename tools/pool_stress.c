/* A stress test of the pool of threads, for ThreadSanitizer: see tools/sanitize. It also builds for Windows.

The loops read and write plain memory, so the sanitizer reports any order that the pool promises and does not keep.
*/
#if !defined(_WIN32) && !defined(__APPLE__)
#define _POSIX_C_SOURCE 200809L
#endif

#include <fenv.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include "thread_pool.h"

#ifdef _WIN32
#include <windows.h>
static void sleep_a_millisecond(void) { Sleep(1); }
#else
#include <pthread.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
static void sleep_a_millisecond(void) { nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL); }
#endif

enum { MOST_INDICES = 300, MOST_WORKERS = 7, CALLERS = 4, ROUNDS = 3000, FORKS = 20, PATIENCE_MILLISECONDS = 60000 };

#define CHECK(condition)                                                          \
    do {                                                                          \
        if (!(condition)) {                                                       \
            fprintf(stderr, "%s:%d: %s fails\n", __FILE__, __LINE__, #condition); \
            exit(1);                                                              \
        }                                                                         \
    } while (0)

static void run(ptrdiff_t count, int workers, fd_body body, void* arguments) {
    fd_range all = fd_in_parallel(count, workers);
    all.run(all, body, arguments);
}

static unsigned next_random(unsigned* state) {
    *state = *state * 1664525u + 1013904223u;
    return *state >> 8;
}

/* ---- Each index is done once, by a thread with a number of its own, under the caller's rounding. ---- */

typedef struct {
    int workers, rounding;
    bool nests, dawdles;
    int visits[MOST_INDICES];
    int done_by[MOST_WORKERS];
} Tally;

static void tally_one_loop(unsigned* random, bool may_nest);

static void tally(fd_range range, void* arguments) {
    Tally* counts = arguments;
    CHECK(range.start < range.stop);
    CHECK(range.thread >= 0 && range.thread < counts->workers);
    CHECK(fegetround() == counts->rounding);
    for (ptrdiff_t index = range.start; index < range.stop; index++) {
        counts->visits[index]++;
        counts->done_by[range.thread]++;
    }
    unsigned random = (unsigned)range.start;
    if (counts->nests) tally_one_loop(&random, false);
    if (counts->dawdles && next_random(&random) % 4 == 0) sleep_a_millisecond(); /* so that the caller sleeps too */
}

static void tally_one_loop(unsigned* random, bool may_nest) {
    Tally counts = {.rounding = fegetround()};
    counts.workers = 1 + (int)(next_random(random) % MOST_WORKERS);
    counts.nests = may_nest && next_random(random) % 16 == 0;
    counts.dawdles = may_nest && next_random(random) % 64 == 0;
    int count = (int)(next_random(random) % MOST_INDICES);
    run(count, counts.workers, tally, &counts);

    int done = 0;
    for (int thread = 0; thread < MOST_WORKERS; thread++) done += counts.done_by[thread];
    CHECK(done == count);
    for (int index = 0; index < MOST_INDICES; index++) CHECK(counts.visits[index] == (index < count));
}

static void tally_many_loops(unsigned random, int rounds) {
    for (int round = 0; round < rounds; round++) {
        fesetround(next_random(&random) % 2 ? FE_TONEAREST : FE_UPWARD);
        tally_one_loop(&random, true);
        if (next_random(&random) % 64 == 0) sleep_a_millisecond(); /* so that the helpers fall asleep */
    }
    fesetround(FE_TONEAREST);
}

/* ---- Helpers do come: each part waits for all the others, which no kernel may do. ---- */

typedef struct {
    int workers;
    atomic_int arrived;
} Meeting;

static void meet(fd_range range, void* arguments) {
    Meeting* meeting = arguments;
    meeting->arrived += (int)(range.stop - range.start);
    for (int waited = 0; meeting->arrived < meeting->workers; waited++) {
        CHECK(waited < PATIENCE_MILLISECONDS);
        sleep_a_millisecond();
    }
}

static void check_that_helpers_come(int workers) {
    Meeting meeting = {.workers = workers};
    run(workers, workers, meet, &meeting);
}

/* ---- Several callers at once ---- */

#ifdef _WIN32
static DWORD WINAPI caller(void* seed) {
#else
static void* caller(void* seed) {
#endif
    check_that_helpers_come(3);
    tally_many_loops((unsigned)(size_t)seed, ROUNDS);
    check_that_helpers_come(3);
    return 0;
}

#ifdef _WIN32

static void check_concurrent_callers(void) {
    HANDLE threads[CALLERS];
    for (size_t k = 0; k < CALLERS; k++) CHECK(threads[k] = CreateThread(NULL, 0, caller, (void*)(k + 1), 0, NULL));
    WaitForMultipleObjects(CALLERS, threads, TRUE, INFINITE);
}

static void check_forks(bool child_has_threads) { (void)child_has_threads; }

#else

static void check_forks(bool child_has_threads) {
    for (unsigned k = 0; k < FORKS; k++) {
        tally_many_loops(k, 10);
        pid_t child = fork();
        CHECK(child >= 0);
        if (child == 0) {
            if (child_has_threads) {
                check_that_helpers_come(3);
                tally_many_loops(k, 20);
            }
            _exit(0);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
        check_that_helpers_come(3);
    }
}

static void check_concurrent_callers(void) {
    pthread_t threads[CALLERS];
    for (size_t k = 0; k < CALLERS; k++) CHECK(pthread_create(&threads[k], NULL, caller, (void*)(k + 1)) == 0);
#ifdef __SANITIZE_THREAD__
    check_forks(false); /* the sanitizer cannot start a thread in the child of a process that has several */
#else
    check_forks(true);
#endif
    for (size_t k = 0; k < CALLERS; k++) pthread_join(threads[k], NULL);
}

#endif

int main(void) {
    for (int workers = 1; workers <= MOST_WORKERS; workers++) check_that_helpers_come(workers);
    tally_many_loops(0, ROUNDS);
    check_forks(true);
    check_concurrent_callers();
    printf("The pool on %s passed.\n", fd_thread_library());
    return 0;
}
