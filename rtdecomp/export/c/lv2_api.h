/* The parts of LV2's binary interface that the plugin uses: core, URID, atom and state. See lv2plug.in. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#define LV2_EXTENSION "http://lv2plug.in/ns/ext/"

typedef struct {
    const char *uri;
    void *data;
} Lv2Feature;

typedef struct Lv2Descriptor {
    const char *uri;
    void *(*instantiate)(const struct Lv2Descriptor *, double rate, const char *bundle,
                         const Lv2Feature *const *);
    void (*connect_port)(void *, uint32_t port, void *data);
    void (*activate)(void *);
    void (*run)(void *, uint32_t frames);
    void (*deactivate)(void *);
    void (*cleanup)(void *);
    const void *(*extension_data)(const char *uri);
} Lv2Descriptor;

typedef struct {
    void *handle;
    uint32_t (*map)(void *handle, const char *uri);
} Lv2UridMap;

/* `size` counts the bytes that follow. Events and properties are padded to 8 bytes. */
typedef struct { uint32_t size, type; } Lv2Atom;
typedef struct { Lv2Atom atom; uint32_t time_unit, padding; } Lv2Sequence;
typedef struct { int64_t frames; Lv2Atom body; } Lv2Event;
typedef struct { Lv2Atom atom; uint32_t id, type; } Lv2Object;
typedef struct { uint32_t key, context; Lv2Atom value; } Lv2Property;

enum { LV2_STATE_SUCCESS = 0, LV2_STATE_ERROR = 1, LV2_STATE_NO_PROPERTY = 5 };
enum { LV2_STATE_PLAIN_AND_PORTABLE = 3 };

typedef int (*Lv2Store)(void *host, uint32_t key, const void *value, size_t size, uint32_t type,
                        uint32_t flags);
typedef const void *(*Lv2Retrieve)(void *host, uint32_t key, size_t *size, uint32_t *type, uint32_t *flags);

typedef struct {
    int (*save)(void *, Lv2Store, void *host, uint32_t flags, const Lv2Feature *const *);
    int (*restore)(void *, Lv2Retrieve, void *host, uint32_t flags, const Lv2Feature *const *);
} Lv2State;
