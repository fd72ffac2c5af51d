/* What an export says about its preset. preset_source.py writes these tables; all other C is the same for
   every plugin. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef enum { LINEAR, LOG, SQUARE } Curve;

typedef struct {
    uint32_t id; /* from the name, so that it survives a new export */
    const char *name, *node, *unit;
    double low, high, initial;
    Curve curve;
    int decimals;
    bool is_integer, is_trigger, is_gain;
    const char *const *choices; /* one for each value, or NULL */
} Parameter;

/* A stretch of an image's memory, stored as packing.py describes. */
typedef struct {
    uint64_t offset, size, packed_at;
    uint32_t stride;
    bool has_captures;
} Array;

/* One array of a capture, as capture_parts.py describes. A capture's parts follow each other, and a node's
   ids share their upper half. */
typedef struct {
    uint64_t offset, size, id, first_id, skipped;
    bool starts_capture;
} Part;

/* A word of an image that holds an address: of the image's memory at `target`, or else of `function`. */
typedef struct {
    uint64_t offset, target;
    void (*function)(void);
} Pointer;

/* The memory of the prepared graph at one sample rate. */
typedef struct {
    uint32_t rate, latency;
    uint32_t midi_delay; /* the part of the latency that comes before a key is heard */
    double tail_seconds;
    uint64_t size;
    uint64_t engine, bridge, values; /* offsets */
    const Array *arrays;
    size_t array_count;
    const Part *parts; /* the last has no id */
    const Pointer *pointers;
    size_t pointer_count;
} Image;

typedef struct {
    const char *name, *description, *version, *uri, *clap_id;
    uint32_t uid[4];
    bool is_instrument, sends_notes;
    const Parameter *parameters;
    int parameter_count;
    int bypass, tempo; /* indices of parameters; `tempo` may be -1 */
    const Image *images;
    int image_count;
    size_t note_writer_size;
} Preset;

extern const Preset preset;
extern const uint8_t packed_arrays[];

/* Compiled kernels, for the audio thread. `play` is the engine's callback, and bridge.py has the others. */
int32_t kernel_play(const float *heard, float *played, int64_t frames, void *times, int64_t flags,
                    void *engine);
void kernel_set_parameter(void *bridge, int64_t index, double value);
void kernel_send_midi(void *bridge, int64_t message);
void kernel_panic(void *bridge);
int64_t kernel_next_note(void *bridge, void **note_writer, int64_t end_all);
