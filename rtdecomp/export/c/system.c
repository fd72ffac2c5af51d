#include "system.h"

#ifdef _WIN32
__declspec(dllimport) void Sleep(unsigned long milliseconds);

void sleep_a_millisecond(void) { Sleep(1); }
#else
#include <time.h>

void sleep_a_millisecond(void) { nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL); }
#endif

#ifdef __x86_64__
#include <cpuid.h>

enum { DENORMALS_ARE_ZERO = 1 << 6, ALL_EXCEPTIONS_MASKED = 0x3F << 7, FLUSH_TO_ZERO = 1 << 15 };

bool processor_is_supported(void) {
#ifdef NEEDS_AVX2
    enum { SYSTEM_SAVES_SSE_AND_AVX = 6 };
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_FMA) || !(c & bit_OSXSAVE)) return false;
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || !(b & bit_BMI2)) return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & SYSTEM_SAVES_SSE_AND_AVX) == SYSTEM_SAVES_SSE_AND_AVX;
#else
    return true;
#endif
}

void restore_float_mode(uint64_t mode) { __builtin_ia32_ldmxcsr((unsigned)mode); }

uint64_t enter_float_mode(void) {
    uint64_t mode = __builtin_ia32_stmxcsr();
    restore_float_mode(DENORMALS_ARE_ZERO | ALL_EXCEPTIONS_MASKED | FLUSH_TO_ZERO);
    return mode;
}
#else
enum { FLUSH_TO_ZERO = 1 << 24 };

bool processor_is_supported(void) { return true; }

void restore_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }

uint64_t enter_float_mode(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    restore_float_mode(FLUSH_TO_ZERO);
    return mode;
}
#endif
