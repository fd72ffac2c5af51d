/* IComponent: an instance's life, its buses and its state. */
#include <stdlib.h>

#include "state.h"
#include "vst3.h"

Result vst3_query(void *interface, const uint8_t id[16], void **object) {
    Instance *self = own(interface);
    bool is_component =
        vst3_is_id(id, ID_UNKNOWN) || vst3_is_id(id, ID_PLUGIN_BASE) || vst3_is_id(id, ID_COMPONENT);
    *object = is_component                              ? &self->component
              : vst3_is_id(id, ID_AUDIO_PROCESSOR)      ? &self->processor
              : vst3_is_id(id, ID_CONTEXT_REQUIREMENTS) ? &self->requirements
              : vst3_is_id(id, ID_EDIT_CONTROLLER)      ? &self->controller
              : vst3_is_id(id, ID_MIDI_MAPPING)         ? &self->midi_mapping
                                                        : NULL;
    if (!*object) return NO_INTERFACE;
    vst3_retain(interface);
    return RESULT_OK;
}

uint32_t vst3_retain(void *interface) { return ++own(interface)->references; }

uint32_t vst3_release(void *interface) {
    Instance *self = own(interface);
    uint32_t left = --self->references;
    if (!left) {
        plugin_destroy(self->plugin);
        free(self);
    }
    return left;
}

Result vst3_initialize(void *interface, void *host) { return RESULT_OK; }

Result vst3_terminate(void *interface) { return vst3_controller.set_handler(interface, NULL); }

/* With no class of its own for the controller, the host asks this object for one. */
static Result get_controller_id(void *interface, uint8_t id[16]) { return NOT_IMPLEMENTED; }

static Result set_io_mode(void *interface, int32_t mode) { return NOT_IMPLEMENTED; }

static Result get_routing(void *interface, void *input, void *output) { return NOT_IMPLEMENTED; }

/* Audio goes in and out even of a preset that is all about MIDI, as some hosts load nothing else. */
static int32_t count_buses(void *interface, int32_t media, int32_t direction) {
    if (direction != INWARD && direction != OUTWARD) return 0;
    return media == MEDIA_AUDIO || (media == MEDIA_EVENTS && (direction == INWARD || preset.sends_notes));
}

static Result activate_bus(void *interface, int32_t media, int32_t direction, int32_t index, uint8_t on) {
    return index == 0 && count_buses(interface, media, direction) ? RESULT_OK : INVALID_ARGUMENT;
}

static Result describe_bus(void *interface, int32_t media, int32_t direction, int32_t index, BusInfo *bus) {
    static const char *const names[2][2] = {{"Input", "Output"}, {"MIDI", "Notes"}};
    if (index != 0 || !count_buses(interface, media, direction)) return INVALID_ARGUMENT;
    int channels =
        media == MEDIA_AUDIO ? __builtin_popcountll(own(interface)->speakers[direction]) : CHANNELS;
    *bus = (BusInfo){media, direction, channels, {0}, BUS_MAIN, BUS_ACTIVE_BY_DEFAULT};
    WIDEN(bus->name, names[media][direction]);
    return RESULT_OK;
}

static Result set_active(void *interface, uint8_t on) {
    Plugin *plugin = own(interface)->plugin;
    if (!on) plugin_deactivate(plugin);
    return !on || plugin->is_active || plugin_activate(plugin) ? RESULT_OK : RESULT_FALSE;
}

/* Some streams call a short read a failure, so only the count is trusted. */
static int64_t read_stream(void *stream, void *bytes, size_t size) {
    int32_t moved = 0;
    (*(Stream)stream)->read(stream, bytes, (int32_t)size, &moved);
    return moved;
}

static int64_t write_stream(void *stream, void *bytes, size_t size) {
    int32_t moved = 0;
    (*(Stream)stream)->write(stream, bytes, (int32_t)size, &moved);
    return moved;
}

bool vst3_read_state(Instance *self, Stream stream, bool with_captures) {
    return stream && state_read(self->plugin, read_stream, stream, with_captures);
}

static Result set_state(void *interface, Stream stream) {
    Instance *self = own(interface);
    uint32_t latency = self->plugin->latency;
    if (!vst3_read_state(self, stream, true)) return RESULT_FALSE;
    for (int index = 0; index < HIDDEN_COUNT; index++) self->has_moved[index] = false;
    int32_t changed = RESTART_VALUES | (self->plugin->latency != latency ? RESTART_LATENCY : 0);
    if (self->handler) (*self->handler)->restart(self->handler, changed);
    return RESULT_OK;
}

static Result get_state(void *interface, Stream stream) {
    return stream && state_write(own(interface)->plugin, write_stream, stream) ? RESULT_OK : RESULT_FALSE;
}

static const ComponentTable component = {
    VST3_UNKNOWN, vst3_initialize, vst3_terminate, get_controller_id, set_io_mode, count_buses,
    describe_bus, get_routing, activate_bus, set_active, set_state, get_state,
};

Result vst3_create(const uint8_t interface_id[16], void **object) {
    Instance *self = calloc(1, sizeof *self + (preset.parameter_count + HIDDEN_COUNT) * sizeof(Cursor));
    if (!self || !(self->plugin = plugin_create())) {
        free(self);
        return RESULT_FALSE;
    }
    self->component = (Interface){&component, self};
    self->processor = (Interface){&vst3_processor, self};
    self->requirements = (Interface){&vst3_requirements, self};
    self->controller = (Interface){&vst3_controller, self};
    self->midi_mapping = (Interface){&vst3_midi_mapping, self};
    self->speakers[INWARD] = self->speakers[OUTWARD] = SPEAKERS_STEREO;
    for (int index = 0; index < HIDDEN_COUNT; index++) {
        int controller = index % CONTROLLERS;
        self->hidden_positions[index] =
            (double)vst3_resting_value(controller) / vst3_largest_value(controller);
    }
    self->references = 1;
    Result result = vst3_query(&self->component, interface_id, object);
    vst3_release(&self->component);
    return result;
}
