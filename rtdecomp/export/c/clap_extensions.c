/* What a CLAP host can ask of the plugin: its ports, parameters, state, latency and tail. */
#include <string.h>

#include "clap.h"
#include "parameters.h"
#include "state.h"

static const struct {
    const char *name;
    uint32_t inputs, outputs;
} LAYOUTS[] = {{"Stereo", 2, 2}, {"Mono", 1, 1}, {"Mono to stereo", 1, 2}};
enum { LAYOUT_COUNT = sizeof LAYOUTS / sizeof *LAYOUTS };

static Instance *own(const ClapPlugin *clap) { return clap->data; }

static const char *port_type(uint32_t channels) { return channels == 1 ? "mono" : "stereo"; }

static uint32_t count_audio_ports(const ClapPlugin *clap, bool is_input) { return 1; }

static bool get_audio_port(const ClapPlugin *clap, uint32_t index, bool is_input, ClapAudioPort *port) {
    uint32_t inputs = LAYOUTS[own(clap)->layout].inputs, outputs = LAYOUTS[own(clap)->layout].outputs;
    *port = (ClapAudioPort){.flags = CLAP_MAIN_PORT, .channels = is_input ? inputs : outputs};
    port->type = port_type(port->channels);
    port->in_place_partner = inputs == outputs ? 0 : UINT32_MAX;
    copy_text(port->name, sizeof port->name, is_input ? "Input" : "Output");
    return index == 0;
}

static uint32_t count_layouts(const ClapPlugin *clap) { return LAYOUT_COUNT; }

static bool get_layout(const ClapPlugin *clap, uint32_t index, ClapLayout *layout) {
    if (index >= LAYOUT_COUNT) return false;
    uint32_t inputs = LAYOUTS[index].inputs, outputs = LAYOUTS[index].outputs;
    *layout =
        (ClapLayout){index, "", 1, 1, true, inputs, port_type(inputs), true, outputs, port_type(outputs)};
    copy_text(layout->name, sizeof layout->name, LAYOUTS[index].name);
    return true;
}

static bool select_layout(const ClapPlugin *clap, uint32_t id) {
    if (id < LAYOUT_COUNT) own(clap)->layout = id;
    return id < LAYOUT_COUNT;
}

static uint32_t count_note_ports(const ClapPlugin *clap, bool is_input) {
    return is_input || preset.sends_notes;
}

static bool get_note_port(const ClapPlugin *clap, uint32_t index, bool is_input, ClapNotePort *port) {
    uint32_t dialects = CLAP_DIALECT_MIDI | (is_input ? CLAP_DIALECT_CLAP | CLAP_DIALECT_MPE : 0);
    *port = (ClapNotePort){0, dialects, CLAP_DIALECT_MIDI, ""};
    copy_text(port->name, sizeof port->name, is_input ? "MIDI" : "Notes");
    return index < count_note_ports(clap, is_input);
}

static uint32_t count_parameters(const ClapPlugin *clap) { return preset.parameter_count; }

static bool describe_parameter(const ClapPlugin *clap, uint32_t index, ClapParameter *info) {
    if (index >= count_parameters(clap)) return false;
    const Parameter *parameter = &preset.parameters[index];
    *info = (ClapParameter){parameter->id,   CLAP_AUTOMATABLE,  NULL, "", "", parameter->low,
                            parameter->high, parameter->initial};
    if (parameter->is_integer) info->flags |= CLAP_STEPPED;
    if (parameter->choices) info->flags |= CLAP_ENUM;
    if ((int)index == preset.bypass) info->flags |= CLAP_BYPASS;
    copy_text(info->name, sizeof info->name, parameter->name);
    copy_text(info->module, sizeof info->module, parameter->node);
    return true;
}

static bool get_value(const ClapPlugin *clap, uint32_t id, double *value) {
    int index = parameter_index(id);
    if (index >= 0) *value = own(clap)->plugin->values[index];
    return index >= 0;
}

static bool to_text(const ClapPlugin *clap, uint32_t id, double value, char *text, uint32_t size) {
    int index = parameter_index(id);
    if (index >= 0) parameter_format(&preset.parameters[index], value, true, text, size);
    return index >= 0;
}

static bool from_text(const ClapPlugin *clap, uint32_t id, const char *text, double *value) {
    int index = parameter_index(id);
    return index >= 0 && parameter_parse(&preset.parameters[index], text, value);
}

static int64_t transfer(void *pointer, void *bytes, size_t size) {
    const ClapStream *stream = pointer;
    return stream->transfer(stream, bytes, size);
}

static bool save(const ClapPlugin *clap, const ClapStream *stream) {
    return state_write(own(clap)->plugin, transfer, (void *)stream);
}

static bool load(const ClapPlugin *clap, const ClapStream *stream) {
    Instance *self = own(clap);
    if (!state_read(self->plugin, transfer, (void *)stream, true)) return false;
    /* Or the host would write its old values back. */
    const ClapHostParameters *parameters = self->host->get_extension(self->host, "clap.params");
    if (parameters) parameters->rescan(self->host, CLAP_RESCAN_VALUES);
    if (self->plugin->is_active && self->plugin->latency != self->declared_latency) {
        self->host->request_restart(self->host);
    }
    return true;
}

static uint32_t get_latency(const ClapPlugin *clap) { return own(clap)->declared_latency; }

static uint32_t get_tail(const ClapPlugin *clap) { return own(clap)->plugin->tail; }

static const struct {
    const char *id;
    const void *functions;
} EXTENSIONS[] = {
    {"clap.audio-ports", &(const ClapAudioPorts){count_audio_ports, get_audio_port}},
    {"clap.audio-ports-config", &(const ClapLayouts){count_layouts, get_layout, select_layout}},
    {"clap.note-ports", &(const ClapNotePorts){count_note_ports, get_note_port}},
    {"clap.params", &(const ClapParameters){count_parameters, describe_parameter, get_value, to_text,
                                            from_text, clap_flush}},
    {"clap.state", &(const ClapState){save, load}},
    {"clap.latency", &(const ClapFrames){get_latency}},
    {"clap.tail", &(const ClapFrames){get_tail}},
};

const void *clap_extension(const ClapPlugin *clap, const char *id) {
    for (size_t index = 0; index < sizeof EXTENSIONS / sizeof *EXTENSIONS; index++) {
        if (!strcmp(id, EXTENSIONS[index].id)) return EXTENSIONS[index].functions;
    }
    return NULL;
}
