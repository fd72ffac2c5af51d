/* IEditController and IMidiMapping: the parameters as the host shows them. */
#include <math.h>
#include <stdio.h>

#include "parameters.h"
#include "vst3.h"

enum {
    VOLUME = 7,
    BALANCE = 8,
    PAN = 10,
    EXPRESSION = 11,
    FIRST_PARAMETER_NUMBER = 98,
    LAST_PARAMETER_NUMBER = 101
};

int vst3_hidden_index(uint32_t id) {
    return id - FIRST_HIDDEN_ID < HIDDEN_COUNT ? (int)(id - FIRST_HIDDEN_ID) : -1;
}

int vst3_largest_value(int controller) { return controller == CONTROLLER_BEND ? 16383 : 127; }

/* As General MIDI has them when a device is switched on. */
int vst3_resting_value(int controller) {
    if (controller == CONTROLLER_BEND) return 8192;
    if (controller == VOLUME) return 100;
    if (controller == BALANCE || controller == PAN) return 64;
    bool selects_number = controller >= FIRST_PARAMETER_NUMBER && controller <= LAST_PARAMETER_NUMBER;
    return controller == EXPRESSION || selects_number ? 127 : 0;
}

/* One of the preset's parameters, or a hidden one described in the same way. */
static bool find(uint32_t id, Parameter *parameter) {
    int hidden = vst3_hidden_index(id), index = hidden < 0 ? parameter_index(id) : -1;
    if (index >= 0) *parameter = preset.parameters[index];
    if (hidden >= 0) {
        *parameter =
            (Parameter){.id = id, .name = "", .unit = "", .high = vst3_largest_value(hidden % CONTROLLERS)};
        parameter->initial = vst3_resting_value(hidden % CONTROLLERS);
    }
    return index >= 0 || hidden >= 0;
}

static int32_t count_parameters(void *interface) { return preset.parameter_count + HIDDEN_COUNT; }

static Result describe_parameter(void *interface, int32_t index, ParameterInfo *info) {
    int hidden = index - preset.parameter_count;
    Parameter parameter;
    if (index < 0 ||
        !find(hidden < 0 ? preset.parameters[index].id : FIRST_HIDDEN_ID + (uint32_t)hidden, &parameter)) {
        return INVALID_ARGUMENT;
    }
    char title[32];
    if (hidden >= 0) {
        /* Hosts know such parameters by this name, and leave them out of their lists. */
        snprintf(title, sizeof title, "MIDI CC %d|%d", hidden / CONTROLLERS, hidden % CONTROLLERS);
        parameter.name = title;
    }
    *info = (ParameterInfo){.id = parameter.id,
                            .initial_position = parameter_position(&parameter, parameter.initial)};
    info->steps = parameter.is_integer ? (int32_t)(parameter.high - parameter.low) : 0;
    info->flags = hidden >= 0 ? PARAMETER_HIDDEN : PARAMETER_AUTOMATABLE;
    if (parameter.choices && info->steps > 1) info->flags |= PARAMETER_LIST;
    if (index == preset.bypass) info->flags |= PARAMETER_BYPASS;
    WIDEN(info->title, parameter.name);
    WIDEN(info->short_title, parameter.name);
    WIDEN(info->unit, parameter.unit);
    return RESULT_OK;
}

static Result to_text(void *interface, uint32_t id, double position, Text wide) {
    Parameter parameter;
    char text[sizeof(Text)];
    if (!find(id, &parameter)) return INVALID_ARGUMENT;
    parameter_format(&parameter, parameter_at(&parameter, position), false, text, sizeof text);
    vst3_widen(wide, sizeof(Text) / sizeof *wide, text);
    return RESULT_OK;
}

static Result from_text(void *interface, uint32_t id, const uint16_t *wide, double *position) {
    Parameter parameter;
    char text[sizeof(Text)];
    double value;
    vst3_narrow(text, sizeof text, wide);
    if (!find(id, &parameter) || !parameter_parse(&parameter, text, &value)) return RESULT_FALSE;
    *position = parameter_position(&parameter, value);
    return RESULT_OK;
}

static double to_value(void *interface, uint32_t id, double position) {
    Parameter parameter;
    return find(id, &parameter) ? parameter_at(&parameter, position) : position;
}

static double to_position(void *interface, uint32_t id, double value) {
    Parameter parameter;
    return find(id, &parameter) ? parameter_position(&parameter, value) : value;
}

static double get_position(void *interface, uint32_t id) {
    int hidden = vst3_hidden_index(id);
    if (hidden >= 0) return own(interface)->hidden_positions[hidden];
    int index = parameter_index(id);
    return index < 0 ? 0
                     : parameter_position(&preset.parameters[index], own(interface)->plugin->values[index]);
}

/* This changes what is shown and saved. The sound gets the same change with its sample, in `process`. */
static Result set_position(void *interface, uint32_t id, double position) {
    Instance *self = own(interface);
    int hidden = vst3_hidden_index(id), index = parameter_index(id);
    if (isnan(position) || (hidden < 0 && index < 0)) return INVALID_ARGUMENT;
    if (hidden >= 0) {
        self->hidden_positions[hidden] = fmin(fmax(position, 0), 1);
    } else {
        const Parameter *parameter = &preset.parameters[index];
        double value = parameter_at(parameter, position);
        if (parameter_differs(parameter, value, self->plugin->values[index]))
            self->plugin->values[index] = value;
    }
    return RESULT_OK;
}

/* Unless this succeeds, a host writes its old values over those that it has just restored. */
static Result set_component_state(void *interface, Stream stream) {
    vst3_read_state(own(interface), stream, false);
    return RESULT_OK;
}

/* The controller has no state of its own. */
static Result ignore_state(void *interface, Stream stream) { return RESULT_OK; }

static Result set_handler(void *interface, Handler handler) {
    Instance *self = own(interface);
    if (handler) (*handler)->unknown.retain(handler);
    if (self->handler) (*self->handler)->unknown.release(self->handler);
    self->handler = handler;
    return RESULT_OK;
}

/* With no view, the host shows its own editor. */
static void *create_view(void *interface, const char *name) { return NULL; }

const ControllerTable vst3_controller = {
    VST3_UNKNOWN, vst3_initialize, vst3_terminate, set_component_state, ignore_state, ignore_state,
    count_parameters, describe_parameter, to_text, from_text, to_value, to_position,
    get_position, set_position, set_handler, create_view,
};

static Result parameter_for(void *interface, int32_t bus, int16_t channel, int16_t controller, uint32_t *id) {
    if (bus != 0 || channel < 0 || channel >= CHANNELS || controller < 0 || controller >= CONTROLLERS) {
        return RESULT_FALSE;
    }
    *id = FIRST_HIDDEN_ID + channel * CONTROLLERS + controller;
    return RESULT_OK;
}

const MidiMappingTable vst3_midi_mapping = {VST3_UNKNOWN, parameter_for};
