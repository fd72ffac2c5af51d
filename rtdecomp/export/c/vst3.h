/* What the VST 3 files share. One object is the component, the processor and the controller. */
#pragma once
#include "block.h"
#include "vst3_api.h"

/* MIDI's controllers reach a VST 3 plugin only as parameters. These hidden ones have ids above the preset's.
 */
enum { FIRST_HIDDEN_ID = 1 << 30, HIDDEN_COUNT = CHANNELS * CONTROLLERS };

/* One of the object's interfaces, as the host holds it. */
typedef struct {
    const void *table;
    struct Instance *owner;
} Interface;

/* How far one of the host's queues of changes has been read in this block. */
typedef struct {
    Queue queue;
    uint32_t id;
    int32_t next, count, time;
    double position;
} Cursor;

typedef struct Instance {
    Interface component, processor, requirements, controller, midi_mapping;
    atomic_uint references;
    Plugin *plugin;
    Handler handler;
    uint64_t speakers[2]; /* by direction */
    _Atomic double hidden_positions[HIDDEN_COUNT];
    atomic_bool has_moved[HIDDEN_COUNT];
    Cursor cursors[]; /* one for every parameter */
} Instance;

static inline Instance *own(void *interface) { return ((Interface *)interface)->owner; }

/* vst3_component.c */
Result vst3_create(const uint8_t interface_id[16], void **object);
Result vst3_query(void *interface, const uint8_t id[16], void **object);
uint32_t vst3_retain(void *interface);
uint32_t vst3_release(void *interface);
Result vst3_initialize(void *interface, void *host);
Result vst3_terminate(void *interface);
bool vst3_read_state(Instance *self, Stream stream, bool with_captures);
#define VST3_UNKNOWN {vst3_query, vst3_retain, vst3_release}

/* vst3_processor.c */
extern const ProcessorTable vst3_processor;
extern const RequirementsTable vst3_requirements;

/* vst3_controller.c */
extern const ControllerTable vst3_controller;
extern const MidiMappingTable vst3_midi_mapping;
int vst3_hidden_index(uint32_t id); /* -1 unless it is a hidden parameter's */
int vst3_largest_value(int controller);
int vst3_resting_value(int controller);

/* vst3_encoding.c */
void vst3_lay_out_id(const uint32_t words[4], uint8_t id[16]);
bool vst3_is_id(const uint8_t id[16], const uint32_t words[4]);
void vst3_widen(uint16_t *wide, size_t size, const char *text);
void vst3_narrow(char *text, size_t size, const uint16_t *wide);
#define WIDEN(field, text) vst3_widen(field, sizeof field / sizeof *field, text)
