/* Preloaded into Python: runs the audio callback on a fresh thread, and counts what it must never call. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <time.h>
#include <unistd.h>

enum { ALLOCATIONS, LOCKS, IO };
long counts[3];
static __thread __attribute__((tls_model("initial-exec"))) int watched;

extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
extern void *__libc_memalign(size_t, size_t), __libc_free(void *);

void *malloc(size_t size) { if (watched) counts[ALLOCATIONS]++; return __libc_malloc(size); }
void *calloc(size_t count, size_t size) { if (watched) counts[ALLOCATIONS]++; return __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { if (watched) counts[ALLOCATIONS]++; return __libc_realloc(old, size); }
void free(void *old) { if (watched) counts[ALLOCATIONS]++; __libc_free(old); }
int posix_memalign(void **place, size_t alignment, size_t size) {
    if (watched) counts[ALLOCATIONS]++;
    return (*place = __libc_memalign(alignment, size)) ? 0 : 12;
}

#define COUNTED(kind, result, name, parameters, arguments)   \
    result name parameters {                                 \
        static result(*real) parameters;                     \
        if (!real) real = dlsym(RTLD_NEXT, #name);           \
        if (watched) counts[kind]++;                         \
        return real arguments;                               \
    }
COUNTED(LOCKS, int, pthread_mutex_lock, (pthread_mutex_t * mutex), (mutex))
COUNTED(IO, ssize_t, read, (int file, void *data, size_t size), (file, data, size))
COUNTED(IO, ssize_t, write, (int file, const void *data, size_t size), (file, data, size))

static void *play(void *pointer) {
    int64_t *call = pointer;
    watched = 1;
    ((void (*)(int64_t, int64_t, int64_t, int64_t, int64_t, int64_t))call[0])(
        call[1], call[2], call[3], call[4], call[5], call[6]);
    watched = 0;
    return 0;
}

/* The caller keeps the GIL, so a callback that needs Python never ends. Returns 0 if it ended in time. */
int play_on_a_fresh_thread(int64_t *call, int seconds) {
    pthread_t thread;
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += seconds;
    pthread_create(&thread, 0, play, call);
    return pthread_timedjoin_np(thread, 0, &deadline);
}
