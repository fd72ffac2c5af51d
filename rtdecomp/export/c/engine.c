#include "engine.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* As long as the fade of `output.bypass`. */
static const double BYPASS_SECONDS = 0.03;

/* The lowest rate that loses no treble, or else the highest. The images are in rising order. */
const Image *image_for(double rate) {
    const Image *image = preset.images;
    while (image->rate < rate && image + 1 < preset.images + preset.image_count) image++;
    return image;
}

uint32_t latency_at(const Image *image, double rate) {
    double ratio = rate / image->rate;
    if (ratio == 1) return image->latency;
    /* One frame more, so that rounding never leaves the second resampler short. */
    return resampler_reach(ratio) + (uint32_t)ceil((image->latency + resampler_reach(1 / ratio) + 1) * ratio);
}

Engine *engine_create(const Image *image) {
    Engine *engine = calloc(1, sizeof *engine);
    if (!engine || !memory_open(&engine->memory, image)) {
        engine_destroy(engine);
        return NULL;
    }
    engine->bridge = engine->memory.bytes + image->bridge;
    engine->values = (const double *)(engine->memory.bytes + image->values);
    return engine;
}

static void free_buffers(Engine *engine) {
    resampler_close(&engine->inward);
    resampler_close(&engine->outward);
    free(engine->converted);
    free(engine->dry);
    engine->converted = engine->dry = NULL;
}

static bool start_converting(Engine *engine) {
    double ratio = engine->rate_ratio;
    int reach = resampler_reach(ratio), own = engine->memory.image->latency;
    engine->most_converted = (int)(PIECE_FRAMES / ratio) + 2;
    engine->midi_delay = reach + (uint32_t)lround(engine->midi_delay * ratio);
    engine->converted = malloc(4 * engine->most_converted * sizeof(float));
    /* The way out takes up the fraction of a frame, so that the latency is a whole number. */
    return engine->converted && resampler_open(&engine->inward, ratio, reach, PIECE_FRAMES) &&
           resampler_open(&engine->outward, 1 / ratio, (engine->latency - reach) / ratio - own,
                          engine->most_converted);
}

static void forget_input(Engine *engine) {
    memset(engine->dry, 0, 2 * engine->latency * sizeof(float));
    resampler_silence(&engine->inward);
    resampler_silence(&engine->outward);
    engine->waiting_read = engine->waiting_written;
}

bool engine_start(Engine *engine, double rate) {
    const Image *image = engine->memory.image;
    if (engine->has_begun) memory_renew(&engine->memory);
    free_buffers(engine);
    engine->has_begun = false;
    engine->clock = engine->dry_position = 0;
    engine->rate_ratio = rate / image->rate;
    engine->latency = latency_at(image, rate);
    engine->midi_delay = image->midi_delay;
    engine->bypass_step = 1 / (BYPASS_SECONDS * rate);
    engine->dry = malloc(2 * (engine->latency + 1) * sizeof(float));
    if (!engine->dry || (engine->rate_ratio != 1 && !start_converting(engine))) return false;
    forget_input(engine);
    return true;
}

void engine_destroy(Engine *engine) {
    if (!engine) return;
    free_buffers(engine);
    memory_close(&engine->memory);
    free(engine);
}

void engine_silence(Engine *engine) {
    if (engine->clock) kernel_panic(engine->bridge);
    forget_input(engine);
}

static void play_graph(Engine *engine, const float *heard, float *played, int frames) {
    void *state = engine->memory.bytes + engine->memory.image->engine;
    if (engine->rate_ratio == 1) {
        kernel_play(heard, played, frames, NULL, 0, state);
        return;
    }
    float *input = engine->converted, *output = input + 2 * engine->most_converted;
    resampler_write(&engine->inward, heard, frames);
    int count = resampler_read(&engine->inward, input, engine->most_converted);
    kernel_play(input, output, count, NULL, 0, state);
    resampler_write(&engine->outward, output, count);
    resampler_read(&engine->outward, played, frames);
}

/* The graph's own bypass goes through the trim, the volume and the limiter. A host expects none of them. */
static void mix_bypass(Engine *engine, const float *heard, float *played, int frames, bool bypass) {
    float share = engine->clock ? engine->bypassed : bypass;
    for (int i = 0; i < 2 * frames; i += 2) {
        if (share != bypass) {
            share = bypass ? fminf(share + engine->bypass_step, 1) : fmaxf(share - engine->bypass_step, 0);
        }
        float *oldest = engine->dry + 2 * engine->dry_position;
        for (int side = 0; side < 2; side++) {
            float dry = engine->latency ? oldest[side] : heard[i + side];
            oldest[side] = heard[i + side];
            if (share > 0) played[i + side] = share * dry + (1 - share) * played[i + side];
        }
        if (++engine->dry_position >= engine->latency) engine->dry_position = 0;
    }
    engine->bypassed = share;
}

void engine_play(Engine *engine, const float *heard, float *played, int frames, bool bypass) {
    play_graph(engine, heard, played, frames);
    mix_bypass(engine, heard, played, frames, bypass);
    engine->clock += frames;
}
