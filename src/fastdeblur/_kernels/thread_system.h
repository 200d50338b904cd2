/* What thread_pool.c needs of the operating system, on Win32 and on POSIX threads. */

/* A part of the automatic weight runs Python on the pool's threads, and some systems' default stack is small. */
#define STACK_BYTES (8 << 20)

static void serve(void* argument);

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>

#define THREAD_LIBRARY "Win32"
#define MUTEX_INITIALIZER SRWLOCK_INIT
#define CONDITION_INITIALIZER CONDITION_VARIABLE_INIT
typedef SRWLOCK Mutex;
typedef CONDITION_VARIABLE Condition;
typedef HANDLE Thread;

static bool mutex_try_lock(Mutex* mutex) { return TryAcquireSRWLockExclusive(mutex); }
static void mutex_lock(Mutex* mutex) { AcquireSRWLockExclusive(mutex); }
static void mutex_unlock(Mutex* mutex) { ReleaseSRWLockExclusive(mutex); }
static void condition_wait(Condition* on, Mutex* mutex) { SleepConditionVariableSRW(on, mutex, INFINITE, 0); }
static void condition_signal(Condition* condition) { WakeConditionVariable(condition); }
static void condition_broadcast(Condition* condition) { WakeAllConditionVariable(condition); }
static void yield_core(void) { SwitchToThread(); }

static double seconds(void) {
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / (double)frequency.QuadPart;
}

static unsigned __stdcall thread_main(void* argument) {
    serve(argument);
    return 0;
}

/* Starts a thread that calls `serve`, and returns whether it could. */
static bool thread_start(Thread* thread, void* argument) {
    *thread = (HANDLE)_beginthreadex(NULL, STACK_BYTES, thread_main, argument, STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    return *thread != NULL;
}

#else

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

#define THREAD_LIBRARY "pthreads"
#define MUTEX_INITIALIZER PTHREAD_MUTEX_INITIALIZER
#define CONDITION_INITIALIZER PTHREAD_COND_INITIALIZER
typedef pthread_mutex_t Mutex;
typedef pthread_cond_t Condition;
typedef pthread_t Thread;

static bool mutex_try_lock(Mutex* mutex) { return pthread_mutex_trylock(mutex) == 0; }
static void mutex_lock(Mutex* mutex) { pthread_mutex_lock(mutex); }
static void mutex_unlock(Mutex* mutex) { pthread_mutex_unlock(mutex); }
static void condition_wait(Condition* on, Mutex* mutex) { pthread_cond_wait(on, mutex); }
static void condition_signal(Condition* condition) { pthread_cond_signal(condition); }
static void condition_broadcast(Condition* condition) { pthread_cond_broadcast(condition); }
static void yield_core(void) { sched_yield(); }

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void* thread_main(void* argument) {
    serve(argument);
    return NULL;
}

/* Starts a thread that calls `serve`, and returns whether it could.
   The thread takes no signal but those of its own faults, so that Ctrl-C reaches a thread that acts on it. */
static bool thread_start(Thread* thread, void* argument) {
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0) return false;
    pthread_attr_setstacksize(&attributes, STACK_BYTES);

    sigset_t blocked, before;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGFPE);
    sigdelset(&blocked, SIGILL);
    sigdelset(&blocked, SIGSEGV);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    int error = pthread_create(thread, &attributes, thread_main, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    pthread_attr_destroy(&attributes);
    return error == 0;
}

#endif
