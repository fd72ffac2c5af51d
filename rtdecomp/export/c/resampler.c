#include "resampler.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* With a Blackman window, 32 zero crossings each way and this cut-off are flat to 18 kHz at 44.1 kHz. */
enum { ZERO_CROSSINGS = 32, FRACTIONS = 256, LANES = 8 };
static const double CUTOFF_OF_NYQUIST = 0.93, PI = 3.14159265358979323846;

int resampler_reach(double step) { return LANES * (int)ceil(ZERO_CROSSINGS * fmax(step, 1) / LANES); }

bool resampler_open(Resampler *resampler, double step, double delay, int most_frames) {
    int reach = resampler_reach(step), taps = 2 * reach, ring_size = 1;
    while (ring_size < most_frames + taps + delay + step) ring_size *= 2;
    *resampler = (Resampler){.step = step, .delay = delay, .taps = taps, .ring_size = ring_size};
    resampler->filters = malloc((FRACTIONS + 1) * taps * sizeof(float));
    resampler->rings = malloc(4 * ring_size * sizeof(float));
    if (!resampler->filters || !resampler->rings) return false;
    double cutoff = CUTOFF_OF_NYQUIST / fmax(step, 1);
    for (int fraction = 0; fraction <= FRACTIONS; fraction++) {
        for (int tap = 0; tap < taps; tap++) {
            double angle = PI * (tap + 1 - reach - (double)fraction / FRACTIONS);
            double blackman = 0.42 + 0.5 * cos(angle / reach) + 0.08 * cos(2 * angle / reach);
            resampler->filters[fraction * taps + tap] =
                blackman * (angle ? sin(cutoff * angle) / angle : cutoff);
        }
    }
    resampler_silence(resampler);
    return true;
}

void resampler_close(Resampler *resampler) {
    free(resampler->filters);
    free(resampler->rings);
    *resampler = (Resampler){0};
}

void resampler_silence(Resampler *resampler) {
    if (resampler->rings) memset(resampler->rings, 0, 4 * resampler->ring_size * sizeof(float));
}

void resampler_write(Resampler *resampler, const float *frames, int count) {
    int size = resampler->ring_size;
    for (int i = 0; i < count; i++, resampler->written++) {
        for (int side = 0; side < 2; side++) {
            float *slot = resampler->rings + 2 * size * side + (resampler->written & (size - 1));
            slot[0] = slot[size] = frames[2 * i + side];
        }
    }
}

/* Filter by a blend of the two nearest fractions. Separate sums let the compiler use vectors. */
static float filtered(const float *window, const float *filter, int taps, float blend) {
    float sums[LANES] = {0}, total = 0;
    for (int tap = 0; tap < taps; tap += LANES, window += LANES, filter += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            sums[lane] += window[lane] * (filter[lane] + blend * (filter[taps + lane] - filter[lane]));
        }
    }
    for (int lane = 0; lane < LANES; lane++) total += sums[lane];
    return total;
}

int resampler_read(Resampler *resampler, float *frames, int most) {
    int size = resampler->ring_size, taps = resampler->taps, count = 0;
    for (; count < most; count++, resampler->produced++) {
        double position = resampler->produced * resampler->step - resampler->delay, whole = floor(position);
        int64_t last = (int64_t)whole + taps / 2;
        if (last >= resampler->written) break;
        double fraction = (position - whole) * FRACTIONS;
        int nearest = fraction < FRACTIONS ? (int)fraction : FRACTIONS - 1;
        for (int side = 0; side < 2; side++) {
            const float *window = resampler->rings + 2 * size * side + ((last + 1 - taps) & (size - 1));
            frames[2 * count + side] =
                filtered(window, resampler->filters + nearest * taps, taps, fraction - nearest);
        }
    }
    return count;
}
