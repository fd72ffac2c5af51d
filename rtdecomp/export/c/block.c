#include "block.h"

#include <math.h>

#include "parameters.h"
#include "system.h"

static void send_notes(Block *block, uint32_t earliest, bool end_all) {
    Engine *engine = block->engine;
    int64_t found;
    while ((found = kernel_next_note(engine->bridge, &block->plugin->note_writer, end_all)) >= 0) {
        uint8_t message[3] = {found >> 16, found >> 8, found};
        double time = block->done - ceil((found >> 24) * engine->rate_ratio);
        if (block->send_midi) block->send_midi(block, time > earliest ? (uint32_t)time : earliest, message);
    }
}

void block_begin(Block *block) {
    Plugin *plugin = block->plugin;
    plugin->calls++;
    block->float_mode = enter_float_mode();
    Engine *engine = block->engine = plugin->is_active ? plugin->engine : NULL;
    bool was_restored = atomic_exchange(&plugin->was_restored, false);
    if (was_restored || (engine && !engine->has_begun)) {
        for (int index = 0; index < preset.parameter_count; index++) {
            /* A button that was saved down stays down, so the host cannot press it by saying so again. */
            bool is_trigger = preset.parameters[index].is_trigger;
            if (was_restored || !is_trigger) plugin->wanted[index] = plugin->values[index];
        }
        plugin->has_changes = true;
    }
    if (!engine) return;
    engine->has_begun = true;
    if (atomic_exchange(&plugin->was_reset, false)) engine_silence(engine);
    /* An earlier engine may have left notes on. */
    if (!engine->clock && block->frames) send_notes(block, 0, true);
}

void block_set(Block *block, int index, double value) {
    Plugin *plugin = block->plugin;
    if (index < 0 || isnan(value)) return;
    const Parameter *parameter = &preset.parameters[index];
    double before = plugin->wanted[index];
    value = parameter_clamp(parameter, value);
    if (!parameter_differs(parameter, value, before)) value = before;
    plugin->values[index] = plugin->wanted[index] = value;
    plugin->pressed[index] |= parameter->is_trigger && value > before;
    plugin->has_changes |= value != before;
}

void block_set_tempo(Block *block, double beats_a_minute) {
    if (preset.tempo < 0 || !(beats_a_minute > 0)) return;
    double tempo = parameter_clamp(&preset.parameters[preset.tempo], beats_a_minute);
    block->plugin->has_changes |= tempo != block->plugin->tempo;
    block->plugin->tempo = tempo;
}

/* The host's tempo, once there is one, overrules the parameter's own value. */
static bool follows_host(const Plugin *plugin, int index) { return index == preset.tempo && plugin->tempo; }

static void apply_changes(Plugin *plugin, Engine *engine) {
    for (int index = 0; plugin->has_changes && index < preset.parameter_count; index++) {
        double value = follows_host(plugin, index) ? plugin->tempo : plugin->wanted[index];
        if (preset.parameters[index].is_trigger) {
            if (plugin->pressed[index]) kernel_set_parameter(engine->bridge, index, 1);
            plugin->pressed[index] = false;
        } else if (value != engine->values[index]) {
            kernel_set_parameter(engine->bridge, index, value);
        }
    }
    plugin->has_changes = false;
}

static void play_message(Block *block, uint32_t message) {
    Plugin *plugin = block->plugin;
    kernel_send_midi(block->engine->bridge, message);
    for (int index = 0; index < preset.parameter_count; index++) {
        double value = block->engine->values[index];
        if (preset.parameters[index].is_trigger || value == plugin->wanted[index]) continue;
        if (follows_host(plugin, index)) {
            plugin->has_changes |= value != plugin->tempo;
            continue;
        }
        plugin->values[index] = plugin->wanted[index] = value;
        if (block->report_change) block->report_change(block, block->done, index, value);
    }
}

/* The host plays our output early by the latency, so MIDI waits to match, as it does in a render. */
void block_midi(Block *block, int status, int first, int second) {
    Engine *engine = block->engine;
    if (!engine || status < NOTE_OFF || status >= SYSTEM_MESSAGE) return;
    if (engine->waiting_written - engine->waiting_read == MOST_WAITING_MESSAGES) return;
    engine->waiting[engine->waiting_written++ % MOST_WAITING_MESSAGES] = (TimedMessage){
        engine->clock + engine->midi_delay, status << 16 | (first & 127) << 8 | (second & 127)};
}

void block_key(Block *block, int status, int channel, int key, double amount) {
    if (channel < 0 || channel >= CHANNELS || key < 0 || key >= KEYS) return;
    int least = status == NOTE_ON && amount > 0; /* a velocity of 0 would end the note */
    block_midi(block, status | channel, key, (int)lround(fmin(fmax(127 * amount, least), 127)));
}

/* Play the messages that are due. Returns how many of `frames` come before the next. */
static int take_messages(Block *block, int frames) {
    Engine *engine = block->engine;
    for (; engine->waiting_read != engine->waiting_written; engine->waiting_read++) {
        const TimedMessage *next = &engine->waiting[engine->waiting_read % MOST_WAITING_MESSAGES];
        int64_t wait = next->time - engine->clock;
        if (wait > 0) return wait < frames ? (int)wait : frames;
        play_message(block, next->message);
    }
    return frames;
}

static void read_input(const Block *block, float *heard, int frames) {
    for (int side = 0; side < 2; side++) {
        const float *input = block->inputs[side] ? block->inputs[side] : block->inputs[!side];
        for (int i = 0; i < frames; i++) heard[2 * i + side] = input ? input[block->done + i] : 0;
    }
}

static void write_output(const Block *block, const float *played, int frames) {
    for (int side = 0; side < 2; side++) {
        float *output = block->outputs[side];
        int partner = block->outputs[!side] ? side : !side; /* a lone output takes the mean */
        for (int i = 0; output && i < frames; i++) {
            output[block->done + i] = 0.5f * (played[2 * i + side] + played[2 * i + partner]);
        }
    }
}

void block_play_until(Block *block, int64_t time) {
    static const float silence[2 * PIECE_FRAMES];
    float heard[2 * PIECE_FRAMES], played[2 * PIECE_FRAMES];
    Engine *engine = block->engine;
    if (time > block->frames) time = block->frames;
    while (block->done < time) {
        int frames = time - block->done < PIECE_FRAMES ? (int)(time - block->done) : PIECE_FRAMES;
        if (engine) {
            apply_changes(block->plugin, engine);
            frames = take_messages(block, frames);
            read_input(block, heard, frames);
            engine_play(engine, heard, played, frames, block->plugin->wanted[preset.bypass]);
        }
        write_output(block, engine ? played : silence, frames);
        block->done += frames;
        if (engine && preset.sends_notes) send_notes(block, block->done - frames, false);
    }
}

void block_end(Block *block) {
    block_play_until(block, block->frames);
    restore_float_mode(block->float_mode);
    block->plugin->calls++;
}
