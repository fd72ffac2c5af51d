/* LV2. The ports are those that lv2_turtle.py describes. */
#include <stdlib.h>
#include <string.h>

#include "block.h"
#include "lv2_api.h"
#include "state.h"
#include "system.h"

/* One port for each parameter comes next, and then the notes that are sent, if any are. */
enum { LEFT_IN, RIGHT_IN, LEFT_OUT, RIGHT_OUT, EVENTS_IN, LATENCY, FIRST_PARAMETER };

typedef struct {
    Plugin *plugin;
    struct {
        uint32_t midi, sequence, chunk, object, blank, position, tempo, float32, float64, state;
    } urid;
    uint32_t output_capacity;
    void *ports[];
} Instance;

static void cleanup(void *handle) {
    if (handle) plugin_destroy(((Instance *)handle)->plugin);
    free(handle);
}

static void map_uris(Instance *self, const Lv2UridMap *map) {
    self->urid.midi = map->map(map->handle, LV2_EXTENSION "midi#MidiEvent");
    self->urid.sequence = map->map(map->handle, LV2_EXTENSION "atom#Sequence");
    self->urid.chunk = map->map(map->handle, LV2_EXTENSION "atom#Chunk");
    self->urid.object = map->map(map->handle, LV2_EXTENSION "atom#Object");
    self->urid.blank = map->map(map->handle, LV2_EXTENSION "atom#Blank");
    self->urid.float32 = map->map(map->handle, LV2_EXTENSION "atom#Float");
    self->urid.float64 = map->map(map->handle, LV2_EXTENSION "atom#Double");
    self->urid.position = map->map(map->handle, LV2_EXTENSION "time#Position");
    self->urid.tempo = map->map(map->handle, LV2_EXTENSION "time#beatsPerMinute");
    self->urid.state = map->map(map->handle, "urn:rtdecomp#state");
}

/* It is activated here too, since only this call can tell the host of a failure. */
static void *instantiate(const Lv2Descriptor *descriptor, double rate, const char *bundle,
                         const Lv2Feature *const *features) {
    const Lv2UridMap *map = NULL;
    for (; features && *features; features++) {
        if (!strcmp((*features)->uri, LV2_EXTENSION "urid#map")) map = (*features)->data;
    }
    Instance *self =
        calloc(1, sizeof *self + (FIRST_PARAMETER + preset.parameter_count + 1) * sizeof(void *));
    if (!map || !self || !(self->plugin = plugin_create()) || !plugin_set_rate(self->plugin, rate) ||
        !plugin_activate(self->plugin)) {
        cleanup(self);
        return NULL;
    }
    map_uris(self, map);
    return self;
}

static void connect_port(void *handle, uint32_t port, void *data) {
    uint32_t count = FIRST_PARAMETER + preset.parameter_count + preset.sends_notes;
    if (port < count) ((Instance *)handle)->ports[port] = data;
}

static void activate(void *handle) { plugin_activate(((Instance *)handle)->plugin); }

static size_t padded(size_t size) { return (size + 7) & ~(size_t)7; }

static Lv2Sequence *notes_out(Instance *self) {
    return self->ports[FIRST_PARAMETER + preset.parameter_count];
}

static void send_midi(Block *block, uint32_t time, const uint8_t message[3]) {
    Instance *self = block->host;
    Lv2Sequence *sequence = notes_out(self);
    uint32_t length = (message[0] & 0xF0) == CHANNEL_PRESSURE ? 2 : 3,
             size = padded(sizeof(Lv2Event) + length);
    if (sizeof(Lv2Atom) + sequence->atom.size + size > self->output_capacity) return;
    Lv2Event *event = (Lv2Event *)((char *)(&sequence->atom + 1) + sequence->atom.size);
    *event = (Lv2Event){time, {length, self->urid.midi}};
    memcpy(event + 1, message, length);
    sequence->atom.size += size;
}

/* A port counts when it moves. Otherwise it would undo what a MIDI mapping did, which it cannot be told. */
static void read_controls(Instance *self, Block *block) {
    for (int index = 0; index < preset.parameter_count; index++) {
        const float *port = self->ports[FIRST_PARAMETER + index];
        if (!port) continue;
        float value = index == preset.bypass ? *port <= 0 : *port; /* LV2 has "enabled" for bypass */
        if (value != self->plugin->ports[index]) block_set(block, index, self->plugin->ports[index] = value);
    }
}

static void read_tempo(Instance *self, Block *block, const Lv2Object *object) {
    if (object->atom.size < sizeof *object - sizeof(Lv2Atom) || object->type != self->urid.position) return;
    const char *at = (const char *)(object + 1), *end = (const char *)(&object->atom + 1) + object->atom.size;
    while (at + sizeof(Lv2Property) <= end) {
        const Lv2Property *property = (const Lv2Property *)at;
        if (property->key == self->urid.tempo) {
            if (property->value.type == self->urid.float32)
                block_set_tempo(block, *(const float *)(property + 1));
            if (property->value.type == self->urid.float64)
                block_set_tempo(block, *(const double *)(property + 1));
        }
        at += padded(sizeof *property + property->value.size);
    }
}

static void read_events(Instance *self, Block *block, const Lv2Sequence *sequence) {
    const char *at = (const char *)(sequence + 1),
               *end = (const char *)(&sequence->atom + 1) + sequence->atom.size;
    while (at + sizeof(Lv2Event) <= end) {
        const Lv2Event *event = (const Lv2Event *)at;
        const uint8_t *bytes = (const uint8_t *)(event + 1);
        block_play_until(block, event->frames);
        if (event->body.type == self->urid.midi && event->body.size >= 2) {
            block_midi(block, bytes[0], bytes[1], event->body.size > 2 ? bytes[2] : 0);
        } else if (event->body.type == self->urid.object || event->body.type == self->urid.blank) {
            read_tempo(self, block, (const Lv2Object *)&event->body);
        }
        at += padded(sizeof *event + event->body.size);
    }
}

static void run(void *handle, uint32_t frames) {
    Instance *self = handle;
    Block block = {
        .plugin = self->plugin,
        .frames = frames,
        .inputs = {self->ports[LEFT_IN], self->ports[RIGHT_IN]},
        .outputs = {self->ports[LEFT_OUT], self->ports[RIGHT_OUT]},
        .host = self,
    };
    Lv2Sequence *notes = notes_out(self);
    if (notes) {
        self->output_capacity = notes->atom.size; /* the host says there how much space it gives */
        *notes = (Lv2Sequence){.atom = {sizeof *notes - sizeof(Lv2Atom), self->urid.sequence}};
        block.send_midi = send_midi;
    }
    block_begin(&block);
    read_controls(self, &block);
    if (self->ports[EVENTS_IN]) read_events(self, &block, self->ports[EVENTS_IN]);
    block_end(&block);
    if (self->ports[LATENCY]) *(float *)self->ports[LATENCY] = self->plugin->latency;
}

static int save(void *handle, Lv2Store store, void *host, uint32_t flags, const Lv2Feature *const *features) {
    Instance *self = handle;
    size_t size;
    void *state = state_save(self->plugin, &size);
    int status =
        state ? store(host, self->urid.state, state, size, self->urid.chunk, LV2_STATE_PLAIN_AND_PORTABLE)
              : LV2_STATE_ERROR;
    free(state);
    return status;
}

typedef struct {
    const char *bytes;
    size_t left;
} Chunk;

static int64_t read_chunk(void *stream, void *bytes, size_t size) {
    Chunk *chunk = stream;
    if (size > chunk->left) return 0;
    memcpy(bytes, chunk->bytes, size);
    chunk->bytes += size;
    chunk->left -= size;
    return size;
}

static int restore(void *handle, Lv2Retrieve retrieve, void *host, uint32_t flags,
                   const Lv2Feature *const *features) {
    Instance *self = handle;
    uint32_t type, stored_flags;
    Chunk chunk = {0};
    chunk.bytes = retrieve(host, self->urid.state, &chunk.left, &type, &stored_flags);
    if (!chunk.bytes) return LV2_STATE_NO_PROPERTY;
    return state_read(self->plugin, read_chunk, &chunk, true) ? LV2_STATE_SUCCESS : LV2_STATE_ERROR;
}

static const void *extension_data(const char *uri) {
    static const Lv2State state = {save, restore};
    return strcmp(uri, LV2_EXTENSION "state#interface") ? NULL : &state;
}

ENTRY_POINT const Lv2Descriptor *lv2_descriptor(uint32_t index) {
    static Lv2Descriptor descriptor = {NULL, instantiate, connect_port, activate,
                                       run,  NULL,        cleanup,      extension_data};
    descriptor.uri = preset.uri;
    return index == 0 ? &descriptor : NULL;
}
