/* IAudioProcessor: layouts, set-up, and each block with its changes and events in order of time. */
#include <math.h>

#include "parameters.h"
#include "vst3.h"

/* These and the controllers above them are commands, whose value is always the same. */
enum { FIRST_CHANNEL_MODE = 120 };

static bool is_mono_or_stereo(uint64_t speakers) { return speakers && __builtin_popcountll(speakers) <= 2; }

/* After a refusal the host asks what the layout is, and finds the last one that was accepted. */
static Result set_speakers(void *interface, uint64_t *inputs, int32_t input_count, uint64_t *outputs,
                           int32_t output_count) {
    if (input_count != 1 || output_count != 1 || !is_mono_or_stereo(*inputs) ||
        !is_mono_or_stereo(*outputs)) {
        return RESULT_FALSE;
    }
    own(interface)->speakers[INWARD] = *inputs;
    own(interface)->speakers[OUTWARD] = *outputs;
    return RESULT_OK;
}

static Result get_speakers(void *interface, int32_t direction, int32_t index, uint64_t *speakers) {
    if (index != 0 || (direction != INWARD && direction != OUTWARD)) return INVALID_ARGUMENT;
    *speakers = own(interface)->speakers[direction];
    return RESULT_OK;
}

static Result accepts_sample_size(void *interface, int32_t size) {
    return size == SAMPLES_32_BIT ? RESULT_OK : RESULT_FALSE;
}

static uint32_t get_latency(void *interface) { return own(interface)->plugin->latency; }

static uint32_t get_tail(void *interface) { return own(interface)->plugin->tail; }

/* It should be inactive now. If it is not, it still must not go on at the old rate. */
static Result set_up(void *interface, Setup *setup) {
    Plugin *plugin = own(interface)->plugin;
    if (setup->sample_size != SAMPLES_32_BIT) return RESULT_FALSE;
    if (setup->rate == plugin->rate && !plugin->rate_is_refused) return RESULT_OK;
    bool was_active = plugin->is_active;
    plugin_deactivate(plugin);
    return plugin_set_rate(plugin, setup->rate) && (!was_active || plugin_activate(plugin)) ? RESULT_OK
                                                                                            : RESULT_FALSE;
}

static Result set_processing(void *interface, uint8_t on) {
    if (!on) plugin_reset(own(interface)->plugin);
    return RESULT_OK;
}

static void send_midi(Block *block, uint32_t time, const uint8_t message[3]) {
    Events out = ((Process *)block->host)->events_out;
    uint8_t status = message[0] & 0xF0, channel = message[0] & 0x0F;
    Event event = {.time = time, .type = EVENT_CONTROLLER_OUT};
    if (status == NOTE_ON) {
        event.type = EVENT_NOTE_ON;
        event.on = (NoteOn){channel, message[1], .velocity = message[2] / 127.0f, .id = NO_NOTE_ID};
    } else if (status == NOTE_OFF) {
        event.type = EVENT_NOTE_OFF;
        event.off = (NoteOff){channel, message[1], .id = NO_NOTE_ID};
    } else if (status == CONTROL_CHANGE) {
        event.controller = (ControllerOut){message[1], channel, message[2], 0};
    } else {
        uint8_t number = status == BEND_WHEEL ? CONTROLLER_BEND : CONTROLLER_PRESSURE;
        event.controller = (ControllerOut){number, channel, message[1], message[2]};
    }
    (*out)->add(out, &event);
}

static void report_change(Block *block, uint32_t time, int index, double value) {
    Changes out = ((Process *)block->host)->changes_out;
    int32_t place;
    Queue queue = (*out)->add(out, &preset.parameters[index].id, &place);
    if (queue) (*queue)->add(queue, time, parameter_position(&preset.parameters[index], value), &place);
}

/* Hosts set every controller to rest when a project opens, and a mapping would then undo the restored state.
   So a controller at rest counts only after it has been somewhere else. */
static void take_controller(Instance *self, Block *block, int hidden, double position) {
    int channel = hidden / CONTROLLERS, controller = hidden % CONTROLLERS;
    int value = (int)lround(fmin(fmax(position, 0), 1) * vst3_largest_value(controller));
    bool is_command = controller >= FIRST_CHANNEL_MODE && controller < CONTROLLER_PRESSURE;
    if (value != vst3_resting_value(controller) || is_command) self->has_moved[hidden] = true;
    if (!self->has_moved[hidden]) return;
    if (controller == CONTROLLER_BEND) block_midi(block, BEND_WHEEL | channel, value & 127, value >> 7);
    else if (controller == CONTROLLER_PRESSURE) block_midi(block, CHANNEL_PRESSURE | channel, value, 0);
    else block_midi(block, CONTROL_CHANGE | channel, controller, value);
}

static void take_change(Instance *self, Block *block, uint32_t id, double position) {
    int hidden = vst3_hidden_index(id), index = hidden < 0 ? parameter_index(id) : -1;
    if (isnan(position)) return;
    if (hidden >= 0) take_controller(self, block, hidden, position);
    if (index >= 0) block_set(block, index, parameter_at(&preset.parameters[index], position));
}

static void take_event(Block *block, const Event *event) {
    if (event->type == EVENT_NOTE_ON)
        block_key(block, NOTE_ON, event->on.channel, event->on.key, event->on.velocity);
    if (event->type == EVENT_NOTE_OFF) block_key(block, NOTE_OFF, event->off.channel, event->off.key, 0);
    if (event->type == EVENT_KEY_PRESSURE) {
        block_key(block, KEY_PRESSURE, event->pressure.channel, event->pressure.key, event->pressure.amount);
    }
}

/* A queue that has run out has its next point at the end of time. */
static void advance(Cursor *cursor) {
    Queue queue = cursor->queue;
    if (cursor->next >= cursor->count ||
        (*queue)->get(queue, cursor->next++, &cursor->time, &cursor->position)) {
        cursor->time = INT32_MAX;
    }
}

static int open_queues(Instance *self, Changes changes) {
    int opened = 0, count = changes ? (*changes)->count(changes) : 0;
    for (int index = 0; index < count && opened < preset.parameter_count + HIDDEN_COUNT; index++) {
        Queue queue = (*changes)->get(changes, index);
        if (!queue) continue;
        self->cursors[opened] =
            (Cursor){.queue = queue, .id = (*queue)->id(queue), .count = (*queue)->count(queue)};
        advance(&self->cursors[opened++]);
    }
    return opened;
}

/* Play on to `end`, taking the points of all queues up to and at that time, the earliest first. */
static void take_changes_until(Instance *self, Block *block, int queues, int32_t end) {
    for (int32_t now = 0, next; now <= end && now < INT32_MAX; now = next) {
        block_play_until(block, now);
        next = INT32_MAX;
        for (Cursor *cursor = self->cursors; cursor < self->cursors + queues; cursor++) {
            for (; cursor->time <= now; advance(cursor))
                take_change(self, block, cursor->id, cursor->position);
            if (cursor->time < next) next = cursor->time;
        }
    }
    block_play_until(block, end);
}

static Result process(void *interface, Process *data) {
    Instance *self = own(interface);
    if (data->frames > 0 && data->sample_size != SAMPLES_32_BIT) return INVALID_ARGUMENT;
    Block block = {.plugin = self->plugin, .frames = data->frames > 0 ? data->frames : 0, .host = data};
    if (data->events_out) block.send_midi = send_midi;
    if (data->changes_out) block.report_change = report_change;
    Bus *input = data->input_count > 0 ? data->inputs : NULL,
        *output = data->output_count > 0 ? data->outputs : NULL;
    for (int side = 0; side < 2; side++) {
        if (input && input->buffers && side < input->channels) block.inputs[side] = input->buffers[side];
        if (output && output->buffers && side < output->channels) block.outputs[side] = output->buffers[side];
    }
    if (output) output->silent_channels = 0;

    block_begin(&block);
    if (data->context && data->context->flags & CONTEXT_HAS_TEMPO)
        block_set_tempo(&block, data->context->tempo);
    int queues = open_queues(self, data->changes_in);
    Events in = data->events_in;
    for (int32_t index = 0, count = in ? (*in)->count(in) : 0; index < count; index++) {
        Event event;
        if ((*in)->get(in, index, &event) != RESULT_OK) continue;
        take_changes_until(self, &block, queues, event.time);
        take_event(&block, &event);
    }
    take_changes_until(self, &block, queues, INT32_MAX);
    block_end(&block);
    return RESULT_OK;
}

const ProcessorTable vst3_processor = {
    VST3_UNKNOWN,   set_speakers, get_speakers, accepts_sample_size, get_latency, set_up,
    set_processing, process,      get_tail,
};

static uint32_t get_requirements(void *interface) { return NEEDS_TEMPO; }

const RequirementsTable vst3_requirements = {VST3_UNKNOWN, get_requirements};
