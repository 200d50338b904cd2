/* The pool of threads that all kernels share. It knows nothing of Python. */
#ifndef FD_THREAD_POOL_H
#define FD_THREAD_POOL_H

#include <stddef.h>

typedef struct fd_range fd_range;

/* The body of a loop. It does the indices from range.start up to range.stop. */
typedef void (*fd_body)(fd_range range, void* arguments);

/* Some indices of a loop. */
struct fd_range {
    ptrdiff_t start, stop;
    /* Which of the loop's threads does them. It is below `workers` and below the number of indices. */
    int thread;
    /* How many threads may share them. */
    int workers;
    /* Calls the body on disjoint ranges that together cover this one, and returns when all are done.
       Kernel modules reach the pool through this pointer, and so need not be linked to it. */
    void (*run)(fd_range range, fd_body body, void* arguments);
};

/* The indices from 0 up to `count`, to be shared by at most `workers` threads, of which the caller is one. */
fd_range fd_in_parallel(ptrdiff_t count, int workers);

/* "pthreads", "Win32", or "none" in a build without threads. */
const char* fd_thread_library(void);

#endif
