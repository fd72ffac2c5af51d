#pragma once
#include <stddef.h>
#include <stdint.h>

/* Write `size` bytes from their packed form. `stride` is 0 for 16-bit audio. */
void unpack(const uint8_t *packed, void *memory, size_t size, size_t stride);
