/* CLAP on the audio thread: the host's events in, and notes and mapped changes out. */
#include "clap.h"
#include "parameters.h"

static void send_midi(Block *block, uint32_t time, const uint8_t message[3]) {
    const ClapOutputEvents *out = block->host;
    ClapMidi midi = {
        {sizeof midi, time, CLAP_CORE_EVENTS, CLAP_MIDI, 0}, 0, {message[0], message[1], message[2]}};
    out->push(out, &midi.event);
}

/* The host has the MIDI that made the change, so it should not record this as well. */
static void report_change(Block *block, uint32_t time, int index, double value) {
    const ClapOutputEvents *out = block->host;
    ClapValue change = {
        .event = {sizeof change, time, CLAP_CORE_EVENTS, CLAP_PARAMETER_VALUE, CLAP_DONT_RECORD},
        .id = preset.parameters[index].id,
        .note = {CLAP_ANY, CLAP_ANY, CLAP_ANY, CLAP_ANY},
        .value = value,
    };
    out->push(out, &change.event);
}

static void remember_note(Instance *self, int channel, int key, bool is_down, int32_t id) {
    if (channel < 0 || channel >= CHANNELS || key < 0 || key >= KEYS) return;
    self->notes[channel][key].is_down = is_down;
    self->notes[channel][key].id = id;
}

static bool matches(int wanted, int own) { return wanted == CLAP_ANY || wanted == own; }

/* Any part of a note's address may stand for all. */
static void to_matching_notes(Instance *self, Block *block, ClapNoteAddress note, int status, double amount) {
    for (int channel = 0; channel < CHANNELS; channel++) {
        for (int key = 0; matches(note.channel, channel) && key < KEYS; key++) {
            int32_t id = self->notes[channel][key].id;
            bool is_meant = matches(note.id, id) || (id == CLAP_ANY && note.key == key);
            if (self->notes[channel][key].is_down && matches(note.key, key) && is_meant) {
                block_key(block, status, channel, key, amount);
                self->notes[channel][key].is_down = status != NOTE_OFF;
            }
        }
    }
}

static void take_transport(Block *block, const ClapTransport *transport) {
    if (transport && transport->flags & CLAP_HAS_TEMPO) block_set_tempo(block, transport->tempo);
}

static void take_event(Instance *self, Block *block, const ClapEvent *event) {
    const ClapNote *note = (const ClapNote *)event;
    const ClapExpression *expression = (const ClapExpression *)event;
    const ClapValue *change = (const ClapValue *)event;
    const uint8_t *bytes = ((const ClapMidi *)event)->bytes;
    switch (event->type) {
    case CLAP_NOTE_ON:
        /* In CLAP a velocity of 0 starts a note too. */
        block_key(block, NOTE_ON, note->note.channel, note->note.key,
                  note->velocity > 0 ? note->velocity : 1.0 / 127);
        remember_note(self, note->note.channel, note->note.key, true, note->note.id);
        break;
    case CLAP_NOTE_OFF:
    case CLAP_NOTE_CHOKE:
        to_matching_notes(self, block, note->note, NOTE_OFF, 0);
        break;
    case CLAP_NOTE_EXPRESSION:
        if (expression->kind == CLAP_PRESSURE) {
            to_matching_notes(self, block, expression->note, KEY_PRESSURE, expression->value);
        }
        break;
    case CLAP_MIDI:
        block_midi(block, bytes[0], bytes[1], bytes[2]);
        if ((bytes[0] & 0xF0) == NOTE_ON || (bytes[0] & 0xF0) == NOTE_OFF) {
            remember_note(self, bytes[0] & 0x0F, bytes[1], (bytes[0] & 0xF0) == NOTE_ON && bytes[2],
                          CLAP_ANY);
        }
        break;
    case CLAP_PARAMETER_VALUE:
        block_set(block, parameter_index(change->id), change->value);
        break;
    case CLAP_TRANSPORT:
        take_transport(block, (const ClapTransport *)event);
        break;
    }
}

int32_t clap_process(const ClapPlugin *clap, const ClapProcess *process) {
    Instance *self = clap->data;
    Block block = {.plugin = self->plugin, .frames = process->frames, .host = (void *)process->events_out};
    if (process->events_out) {
        block.send_midi = send_midi;
        block.report_change = report_change;
    }
    const ClapAudio *input = process->input_count ? process->inputs : NULL;
    ClapAudio *output = process->output_count ? process->outputs : NULL;
    for (uint32_t side = 0; side < 2; side++) {
        if (input && input->floats && side < input->channels) block.inputs[side] = input->floats[side];
        if (output && output->floats && side < output->channels) block.outputs[side] = output->floats[side];
    }
    if (output) output->constant_channels = 0;

    block_begin(&block);
    take_transport(&block, process->transport);
    const ClapInputEvents *in = process->events_in;
    for (uint32_t index = 0, count = in ? in->count(in) : 0; index < count; index++) {
        const ClapEvent *event = in->get(in, index);
        if (!event || event->space != CLAP_CORE_EVENTS) continue;
        block_play_until(&block, event->time);
        take_event(self, &block, event);
    }
    block_end(&block);
    return CLAP_PROCESS_CONTINUE;
}

void clap_flush(const ClapPlugin *clap, const ClapInputEvents *in, const ClapOutputEvents *out) {
    clap_process(clap, &(ClapProcess){.events_in = in, .events_out = out});
}
