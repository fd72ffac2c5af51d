/* The decoder for packing.py, which describes the format. */
#include "unpacking.h"

#include <stdbool.h>
#include <string.h>

enum { FRAME = 4096, ORDER = 8, WEIGHT_BITS = 16, ALL_ZERO = 255 };

static uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* Read one frame's Rice codes. Returns where the next frame starts. */
static const uint8_t *read_residuals(const uint8_t *packed, uint32_t *residuals, size_t count) {
    unsigned low_bits = packed[0], shift = packed[1];
    if (low_bits == ALL_ZERO) {
        memset(residuals, 0, count * sizeof *residuals);
        return packed + 2;
    }
    const uint8_t *lows = packed + 2, *highs = lows + (count * low_bits + 7) / 8;
    uint64_t ones = word_at(highs), mask = ((uint64_t)1 << low_bits) - 1;
    size_t word_start = 0, code_start = 0;
    for (size_t i = 0; i < count; i++) {
        while (!ones) {
            word_start += 64;
            ones = word_at(highs + word_start / 8);
        }
        size_t code_end = word_start + __builtin_ctzll(ones);
        uint64_t low = word_at(lows + i * low_bits / 8) >> i * low_bits % 8 & mask;
        uint32_t folded = (uint32_t)((code_end - code_start) << low_bits | low);
        residuals[i] = (folded >> 1 ^ -(folded & 1)) << shift;
        ones &= ones - 1;
        code_start = code_end + 1;
    }
    return highs + (code_start + 7) / 8;
}

static void unpack_audio(const uint8_t *packed, int16_t *samples, size_t total) {
    int32_t weights[ORDER], recent[ORDER + FRAME] = {0};
    uint32_t residuals[FRAME];
    for (size_t start = 0; start < total; start += FRAME) {
        size_t count = total - start < FRAME ? total - start : FRAME;
        memcpy(weights, packed, sizeof weights);
        packed = read_residuals(packed + sizeof weights, residuals, count);
        for (size_t i = 0; i < count; i++) {
            int64_t prediction = 1 << (WEIGHT_BITS - 1);
#pragma GCC unroll 8
            for (int lag = 0; lag < ORDER; lag++) prediction += (int64_t)weights[lag] * recent[i + lag];
            recent[ORDER + i] = samples[start + i] = (int16_t)((prediction >> WEIGHT_BITS) + residuals[i]);
        }
        memmove(recent, recent + count, ORDER * sizeof *recent);
    }
}

static void unpack_words(const uint8_t *packed, uint8_t *memory, size_t total, size_t stride) {
    uint32_t residuals[FRAME];
    for (size_t start = 0; start < total; start += FRAME) {
        size_t count = total - start < FRAME ? total - start : FRAME;
        bool holds_steps = packed[0];
        packed = read_residuals(packed + 1, residuals, count);
        for (size_t i = 1; holds_steps && i < count; i++) residuals[i] += residuals[i - 1];
        for (size_t i = start; i < start + count; i++) {
            uint32_t word = 0;
            if (i >= stride) memcpy(&word, memory + (i - stride) * sizeof word, sizeof word);
            word += residuals[i - start];
            memcpy(memory + i * sizeof word, &word, sizeof word);
        }
    }
}

void unpack(const uint8_t *packed, void *memory, size_t size, size_t stride) {
    if (stride) unpack_words(packed, memory, size / sizeof(uint32_t), stride);
    else unpack_audio(packed, memory, size / sizeof(int16_t));
}
