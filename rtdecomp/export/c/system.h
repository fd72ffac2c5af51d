/* What differs between operating systems and processors. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

#ifdef _WIN32
#define ENTRY_POINT __declspec(dllexport)
#else
#define ENTRY_POINT __attribute__((visibility("default")))
#endif

/* Whether this processor has the instructions that the kernels were compiled for. */
bool processor_is_supported(void);

/* Round to nearest, raise no exception, and treat subnormals as zero. Returns the host's mode. */
uint64_t enter_float_mode(void);
void restore_float_mode(uint64_t mode);

void sleep_a_millisecond(void);
