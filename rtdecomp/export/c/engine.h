/* The compiled graph, playing at the host's rate, with a true bypass around it. */
#pragma once
#include "memory.h"
#include "resampler.h"

/* Longer blocks are played in pieces, so no host has to say how long its blocks get. */
enum { PIECE_FRAMES = 512, MOST_WAITING_MESSAGES = 4096 };

typedef struct {
    int64_t time;
    uint32_t message;
} TimedMessage;

typedef struct {
    Memory memory;
    void *bridge;
    const double *values; /* the parameters as the graph has them */

    double rate_ratio; /* host frames in one frame of the graph; at 1 nothing is converted */
    Resampler inward, outward;
    float *converted; /* the graph's input, and then its output */
    int most_converted;
    uint32_t latency, midi_delay;

    bool has_begun;
    int64_t clock; /* host frames played */
    float *dry;    /* a ring of `latency` frames */
    uint32_t dry_position;
    float bypassed, bypass_step;
    TimedMessage waiting[MOST_WAITING_MESSAGES];
    uint32_t waiting_read, waiting_written;
} Engine;

/* The image that serves a rate best, and the latency when it does, in the host's frames. */
const Image *image_for(double rate);
uint32_t latency_at(const Image *image, double rate);

/* Main thread. `engine_start` makes it as new, but for its captures. */
Engine *engine_create(const Image *image);
bool engine_start(Engine *engine, double rate);
void engine_destroy(Engine *engine);

/* Audio thread. Both buffers are interleaved stereo, of at most PIECE_FRAMES. */
void engine_play(Engine *engine, const float *heard, float *played, int frames, bool bypass);
void engine_silence(Engine *engine);
