/* Windowed-sinc conversion of interleaved stereo, by any ratio. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    double step, delay; /* in source frames: between two results, and by which the results are late */
    int taps, ring_size;
    int64_t written, produced;
    float *filters; /* one for each fraction of a frame */
    float *rings;   /* one for each side, written twice so that any window is in one piece */
} Resampler;

/* The source frames that the filter reaches ahead, which is the least `delay`. */
int resampler_reach(double step);

/* Main thread. `most_frames` is the most that one write gives it. */
bool resampler_open(Resampler *resampler, double step, double delay, int most_frames);
void resampler_close(Resampler *resampler);

void resampler_silence(Resampler *resampler);
void resampler_write(Resampler *resampler, const float *frames, int count);
/* Returns how many frames it had, up to `most`. */
int resampler_read(Resampler *resampler, float *frames, int most);
