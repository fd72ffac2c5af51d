/* The parts of CLAP 1's binary interface that the plugin uses. See github.com/free-audio/clap. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

enum { CLAP_NAME_SIZE = 256, CLAP_PATH_SIZE = 1024 };

typedef struct { uint32_t major, minor, revision; } ClapVersion;

/* Events */

enum {
    CLAP_NOTE_ON = 0, CLAP_NOTE_OFF = 1, CLAP_NOTE_CHOKE = 2, CLAP_NOTE_EXPRESSION = 4,
    CLAP_PARAMETER_VALUE = 5, CLAP_TRANSPORT = 9, CLAP_MIDI = 10,
};
enum {
    CLAP_CORE_EVENTS = 0,
    CLAP_DONT_RECORD = 1 << 1,
    CLAP_HAS_TEMPO = 1 << 0,
    CLAP_PRESSURE = 6,
    CLAP_ANY = -1
};

typedef struct { uint32_t size, time; uint16_t space, type; uint32_t flags; } ClapEvent;
typedef struct { int32_t id; int16_t port, channel, key; } ClapNoteAddress;

typedef struct { ClapEvent event; ClapNoteAddress note; double velocity; } ClapNote;
typedef struct { ClapEvent event; int32_t kind; ClapNoteAddress note; double value; } ClapExpression;
typedef struct { ClapEvent event; uint32_t id; void *cookie; ClapNoteAddress note; double value; } ClapValue;
typedef struct { ClapEvent event; uint16_t port; uint8_t bytes[3]; } ClapMidi;
/* The host's goes on after the tempo. */
typedef struct { ClapEvent event; uint32_t flags; int64_t beats, seconds; double tempo; } ClapTransport;

typedef struct ClapInputEvents {
    void *context;
    uint32_t (*count)(const struct ClapInputEvents *);
    const ClapEvent *(*get)(const struct ClapInputEvents *, uint32_t index);
} ClapInputEvents;

typedef struct ClapOutputEvents {
    void *context;
    bool (*push)(const struct ClapOutputEvents *, const ClapEvent *);
} ClapOutputEvents;

/* Processing */

enum { CLAP_PROCESS_CONTINUE = 1 };

typedef struct {
    float **floats;
    double **doubles;
    uint32_t channels, latency;
    uint64_t constant_channels;
} ClapAudio;

typedef struct {
    int64_t steady_time;
    uint32_t frames;
    const ClapTransport *transport;
    const ClapAudio *inputs;
    ClapAudio *outputs;
    uint32_t input_count, output_count;
    const ClapInputEvents *events_in;
    const ClapOutputEvents *events_out;
} ClapProcess;

/* Host and plugin */

typedef struct ClapHost {
    ClapVersion clap_version;
    void *data;
    const char *name, *vendor, *url, *version;
    const void *(*get_extension)(const struct ClapHost *, const char *id);
    void (*request_restart)(const struct ClapHost *);
    void (*request_process)(const struct ClapHost *);
    void (*request_callback)(const struct ClapHost *);
} ClapHost;

typedef struct {
    ClapVersion clap_version;
    const char *id, *name, *vendor, *url, *manual_url, *support_url, *version, *description;
    const char *const *features;
} ClapDescriptor;

typedef struct ClapPlugin {
    const ClapDescriptor *descriptor;
    void *data;
    bool (*init)(const struct ClapPlugin *);
    void (*destroy)(const struct ClapPlugin *);
    bool (*activate)(const struct ClapPlugin *, double rate, uint32_t fewest_frames, uint32_t most_frames);
    void (*deactivate)(const struct ClapPlugin *);
    bool (*start_processing)(const struct ClapPlugin *);
    void (*stop_processing)(const struct ClapPlugin *);
    void (*reset)(const struct ClapPlugin *);
    int32_t (*process)(const struct ClapPlugin *, const ClapProcess *);
    const void *(*get_extension)(const struct ClapPlugin *, const char *id);
    void (*on_main_thread)(const struct ClapPlugin *);
} ClapPlugin;

typedef struct ClapFactory {
    uint32_t (*count)(const struct ClapFactory *);
    const ClapDescriptor *(*describe)(const struct ClapFactory *, uint32_t index);
    const ClapPlugin *(*create)(const struct ClapFactory *, const ClapHost *, const char *id);
} ClapFactory;

typedef struct {
    ClapVersion clap_version;
    bool (*init)(const char *path);
    void (*deinit)(void);
    const void *(*get_factory)(const char *id);
} ClapEntry;

/* "clap.audio-ports", "clap.audio-ports-config" and "clap.note-ports" */

enum { CLAP_MAIN_PORT = 1 << 0 };
enum { CLAP_DIALECT_CLAP = 1 << 0, CLAP_DIALECT_MIDI = 1 << 1, CLAP_DIALECT_MPE = 1 << 2 };

typedef struct {
    uint32_t id;
    char name[CLAP_NAME_SIZE];
    uint32_t flags, channels;
    const char *type;
    uint32_t in_place_partner;
} ClapAudioPort;

typedef struct {
    uint32_t (*count)(const ClapPlugin *, bool is_input);
    bool (*get)(const ClapPlugin *, uint32_t index, bool is_input, ClapAudioPort *);
} ClapAudioPorts;

typedef struct {
    uint32_t id;
    char name[CLAP_NAME_SIZE];
    uint32_t input_count, output_count;
    bool has_input;
    uint32_t input_channels;
    const char *input_type;
    bool has_output;
    uint32_t output_channels;
    const char *output_type;
} ClapLayout;

typedef struct {
    uint32_t (*count)(const ClapPlugin *);
    bool (*get)(const ClapPlugin *, uint32_t index, ClapLayout *);
    bool (*select)(const ClapPlugin *, uint32_t id);
} ClapLayouts;

typedef struct { uint32_t id, dialects, preferred_dialect; char name[CLAP_NAME_SIZE]; } ClapNotePort;

typedef struct {
    uint32_t (*count)(const ClapPlugin *, bool is_input);
    bool (*get)(const ClapPlugin *, uint32_t index, bool is_input, ClapNotePort *);
} ClapNotePorts;

/* "clap.params" */

enum { CLAP_STEPPED = 1 << 0, CLAP_BYPASS = 1 << 4, CLAP_AUTOMATABLE = 1 << 5, CLAP_ENUM = 1 << 16 };
enum { CLAP_RESCAN_VALUES = 1 << 0 };

typedef struct {
    uint32_t id, flags;
    void *cookie;
    char name[CLAP_NAME_SIZE], module[CLAP_PATH_SIZE];
    double low, high, initial;
} ClapParameter;

typedef struct {
    uint32_t (*count)(const ClapPlugin *);
    bool (*describe)(const ClapPlugin *, uint32_t index, ClapParameter *);
    bool (*get_value)(const ClapPlugin *, uint32_t id, double *value);
    bool (*to_text)(const ClapPlugin *, uint32_t id, double value, char *text, uint32_t size);
    bool (*from_text)(const ClapPlugin *, uint32_t id, const char *text, double *value);
    void (*flush)(const ClapPlugin *, const ClapInputEvents *, const ClapOutputEvents *);
} ClapParameters;

/* The host's goes on after `rescan`. */
typedef struct { void (*rescan)(const ClapHost *, uint32_t flags); } ClapHostParameters;

/* "clap.state", "clap.latency" and "clap.tail" */

/* For reading and for writing. */
typedef struct ClapStream {
    void *context;
    int64_t (*transfer)(const struct ClapStream *, void *bytes, uint64_t size);
} ClapStream;

typedef struct {
    bool (*save)(const ClapPlugin *, const ClapStream *);
    bool (*load)(const ClapPlugin *, const ClapStream *);
} ClapState;

typedef struct { uint32_t (*get)(const ClapPlugin *); } ClapFrames;
typedef struct { void (*changed)(const ClapHost *); } ClapHostLatency;
