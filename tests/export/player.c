/* A host for what Python cannot show: the Windows build, and what happens on the audio thread.

   player FORMAT LIBRARY plays in.raw (mono floats) to out.raw in one block, with a key and a controller.
   Under tests/engine/watchdog.c it prints the allocations, locks and I/O of that block. */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "clap_api.h"
#include "lv2_api.h"
#include "vst3_api.h"

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#define OPEN(path) LoadLibraryA(path)
#define FIND(library, name) (void *)GetProcAddress(library, name)
#define BYTES_OF(a, b, c, d) (const uint8_t *)&(GUID){a, b >> 16, b & 0xFFFF, {BIG(c), BIG(d)}}
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND(library, name) dlsym(library, name)
#define BYTES_OF(a, b, c, d) (const uint8_t[]){BIG(a), BIG(b), BIG(c), BIG(d)}
#endif
#define BIG(word) word >> 24, word >> 16 & 255, word >> 8 & 255, word & 255
#define REQUIRE(condition) if (!(condition)) exit(printf("failed: %s\n", #condition))

enum { RATE = 48000, MOST_FRAMES = 1 << 17, KEY_TIME = 1000, VOLUME_TIME = 2000 };
static float input[MOST_FRAMES], output[MOST_FRAMES], *inputs[] = {input}, *outputs[] = {output};
static int frames, sent;

static void process(void *function, void *plugin, void *data) {
#ifndef _WIN32
    int (*watched)(int64_t *, int) = FIND(RTLD_DEFAULT, "play_on_a_fresh_thread");
    if (watched) {
        long *counts = FIND(RTLD_DEFAULT, "counts");
        REQUIRE(!watched((int64_t[7]){(int64_t)function, (int64_t)plugin, (int64_t)data}, 60));
        printf("faults %ld %ld %ld\n", counts[0], counts[1], counts[2]);
        return;
    }
#endif
    ((void (*)(void *, void *))function)(plugin, data);
}

static const ClapMidi midi[] = {
    {{sizeof *midi, KEY_TIME, 0, CLAP_MIDI}, 0, {0x90, 60, 32}},
    {{sizeof *midi, VOLUME_TIME, 0, CLAP_MIDI}, 0, {0xB0, 7, 64}},
};
static uint32_t clap_count(const ClapInputEvents *list) { return 2; }
static const ClapEvent *clap_get(const ClapInputEvents *list, uint32_t index) { return &midi[index].event; }
static bool clap_push(const ClapOutputEvents *list, const ClapEvent *event) {
    return sent += event->type == CLAP_MIDI;
}
static const void *no_extension(const ClapHost *host, const char *id) { return NULL; }

static void play_clap(void *library) {
    const ClapEntry *entry = FIND(library, "clap_entry");
    REQUIRE(entry && entry->init(""));
    const ClapFactory *factory = entry->get_factory("clap.plugin-factory");
    ClapHost host = {.get_extension = no_extension};
    const ClapPlugin *plugin = factory->create(factory, &host, factory->describe(factory, 0)->id);
    REQUIRE(plugin->init(plugin) && plugin->activate(plugin, RATE, 1, MOST_FRAMES));
    ClapProcess data = {
        0, frames, NULL, &(ClapAudio){inputs, NULL, 1}, &(ClapAudio){outputs, NULL, 1}, 1, 1,
        &(ClapInputEvents){NULL, clap_count, clap_get}, &(ClapOutputEvents){NULL, clap_push},
    };
    process(plugin->process, (void *)plugin, &data);
    plugin->destroy(plugin);
}

static uint32_t volume_id;
static __typeof__(**(Queue)0) queue_table, *queue = &queue_table;
static int32_t one(void *list) { return 1; }
static uint32_t get_id(void *queue) { return volume_id; }
static Queue get_queue(void *changes, int32_t index) { return &queue; }
static Result add_event(void *list, Event *event) { return !++sent; }
static Result get_point(void *queue, int32_t index, int32_t *time, double *position) {
    return *time = VOLUME_TIME, *position = 64 / 127.0, 0;
}
static Result get_event(void *list, int32_t index, Event *event) {
    return *event = (Event){.time = KEY_TIME, .type = EVENT_NOTE_ON, .on = {0, 60, 0, 32 / 127.0f}}, 0;
}

static void play_vst3(void *library) {
    FactoryTable **factory = ((void *(*)(void))FIND(library, "GetPluginFactory"))();
    ClassInfo info;
    ComponentTable **component;
    ProcessorTable **processor;
    MidiMappingTable **mapping;
    void *nothing;
    REQUIRE(!(*factory)->describe_class(factory, 0, &info));
    REQUIRE(!(*factory)->create(factory, info.id, BYTES_OF(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802),
                                (void **)&component));
    Result (*query)(void *, const uint8_t *, void **) = (*component)->unknown.query;
    REQUIRE(!query(component, BYTES_OF(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D), (void **)&processor));
    REQUIRE(!query(component, BYTES_OF(0xDF0FF9F7, 0x49B74669, 0xB63AB732, 0x7ADBF5E5), (void **)&mapping));
    printf("no interface %x\nid ", query(component, info.id, &nothing));
    for (int i = 0; i < 16; i++) printf("%02x", info.id[i]);
    printf("\n");
    REQUIRE(!(*mapping)->parameter_for(mapping, 0, 0, 7, &volume_id));
    REQUIRE(!(*processor)->set_up(processor, &(Setup){0, 0, MOST_FRAMES, RATE}) &&
            !(*component)->set_active(component, 1));
    queue_table = (__typeof__(queue_table)){.id = get_id, .count = one, .get = get_point};
    __typeof__(**(Changes)0) changes_table = {.count = one, .get = get_queue}, *changes = &changes_table;
    __typeof__(**(Events)0) events_table = {.count = one, .get = get_event, .add = add_event},
                            *events = &events_table;
    Process data = {0,        0,    frames,  1,      1, &(Bus){1, 0, inputs}, &(Bus){1, 0, outputs},
                    &changes, NULL, &events, &events};
    process((*processor)->process, processor, &data);
}

enum { MIDI_URID = 1, OTHER_URID };
static uint32_t map(void *handle, const char *uri) {
    return strstr(uri, "MidiEvent") ? MIDI_URID : OTHER_URID;
}

static void play_lv2(void *library) {
    const Lv2Descriptor *plugin = ((const Lv2Descriptor *(*)(uint32_t))FIND(library, "lv2_descriptor"))(0);
    const Lv2Feature *features[] = {&(Lv2Feature){LV2_EXTENSION "urid#map", &(Lv2UridMap){NULL, map}}, NULL};
    void *instance = plugin->instantiate(plugin, RATE, "", features);
    struct {
        Lv2Sequence sequence;
        struct { Lv2Event event; uint8_t bytes[8]; } events[2];
    } in = {
        {{sizeof in - sizeof(Lv2Atom)}},
        {{{KEY_TIME, {3, MIDI_URID}}, {0x90, 60, 32}}, {{VOLUME_TIME, {3, MIDI_URID}}, {0xB0, 7, 64}}},
    };
    plugin->connect_port(instance, 0, input);
    plugin->connect_port(instance, 2, output);
    plugin->connect_port(instance, 4, &in);
    plugin->activate(instance);
    process(plugin->run, instance, (void *)(intptr_t)frames);
    plugin->cleanup(instance);
}

int main(int count, char **arguments) {
    void *library = OPEN(arguments[2]);
    REQUIRE(library);
    frames = fread(input, sizeof *input, MOST_FRAMES, fopen("in.raw", "rb"));
    (!strcmp(arguments[1], "clap")   ? play_clap
     : !strcmp(arguments[1], "vst3") ? play_vst3
                                     : play_lv2)(library);
    fwrite(output, sizeof *output, frames, fopen("out.raw", "wb"));
    printf("sent %d\n", sent);
}
