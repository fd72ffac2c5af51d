/* One block of the host's. Audio thread: nothing here allocates or waits.

   A format fills in the first fields and calls `block_begin`. For each of the host's events, in order, it
   calls `block_play_until` and then passes the event on. `block_end` plays the rest. */
#pragma once
#include "plugin.h"

/* The upper half of a MIDI status byte. */
enum {
    NOTE_OFF = 0x80, NOTE_ON = 0x90, KEY_PRESSURE = 0xA0, CONTROL_CHANGE = 0xB0,
    PROGRAM_CHANGE = 0xC0, CHANNEL_PRESSURE = 0xD0, BEND_WHEEL = 0xE0, SYSTEM_MESSAGE = 0xF0,
};
enum { CHANNELS = 16, KEYS = 128 };

typedef struct Block {
    Plugin *plugin;
    uint32_t frames;
    const float *inputs[2]; /* any of the four may be NULL, and any two the same */
    float *outputs[2];
    void *host;
    /* Called in order of time. Either may be NULL. */
    void (*send_midi)(struct Block *block, uint32_t time, const uint8_t message[3]);
    void (*report_change)(struct Block *block, uint32_t time, int index,
                          double value); /* by a MIDI mapping */

    Engine *engine;
    uint32_t done;
    uint64_t float_mode;
} Block;

void block_begin(Block *block);
void block_play_until(Block *block, int64_t time);
void block_end(Block *block);

void block_set(Block *block, int index, double value);
void block_set_tempo(Block *block, double beats_a_minute);
void block_midi(Block *block, int status, int first, int second);
/* A note or its pressure, with an `amount` from 0 to 1. */
void block_key(Block *block, int status, int channel, int key, double amount);
