/* The parts of VST 3's binary interface that the plugin uses, as tables of C functions.
   See steinbergmedia.github.io/vst3_doc. An object is a pointer to a pointer to its table. */
#pragma once
#include <stdint.h>

typedef int32_t Result;
typedef uint16_t Text[128]; /* UTF-16 */

/* Windows has COM's codes. */
enum { RESULT_OK = 0, RESULT_FALSE = 1 };
#ifdef _WIN32
enum {
    NO_INTERFACE = (Result)0x80004002,
    INVALID_ARGUMENT = (Result)0x80070057,
    NOT_IMPLEMENTED = (Result)0x80004001
};
#else
enum { NO_INTERFACE = -1, INVALID_ARGUMENT = 2, NOT_IMPLEMENTED = 3 };
#endif

/* An id is published as four words. `vst3_lay_out_id` makes its 16 bytes. */
#define VST3_ID(...) ((const uint32_t[4]){__VA_ARGS__})
#define ID_UNKNOWN VST3_ID(0x00000000, 0x00000000, 0xC0000000, 0x00000046)
#define ID_PLUGIN_BASE VST3_ID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625)
#define ID_COMPONENT VST3_ID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802)
#define ID_AUDIO_PROCESSOR VST3_ID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D)
#define ID_CONTEXT_REQUIREMENTS VST3_ID(0x2A654303, 0xEF764E3D, 0x95B5FE83, 0x730EF6D0)
#define ID_EDIT_CONTROLLER VST3_ID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E)
#define ID_MIDI_MAPPING VST3_ID(0xDF0FF9F7, 0x49B74669, 0xB63AB732, 0x7ADBF5E5)
#define ID_FACTORY VST3_ID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F)
#define ID_FACTORY_2 VST3_ID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB)
#define ID_FACTORY_3 VST3_ID(0x4555A2AB, 0xC1234E57, 0x9B122910, 0x36878931)

typedef struct {
    Result (*query)(void *, const uint8_t id[16], void **object);
    uint32_t (*retain)(void *);
    uint32_t (*release)(void *);
} Unknown;

/* The host's objects. Their tables may go on after the last function that is used. */

typedef struct {
    Unknown unknown;
    Result (*read)(void *, void *bytes, int32_t size, int32_t *moved);
    Result (*write)(void *, void *bytes, int32_t size, int32_t *moved);
} **Stream;

enum { RESTART_VALUES = 1 << 2, RESTART_LATENCY = 1 << 3 };

typedef struct {
    Unknown unknown;
    void *begin_edit, *perform_edit, *end_edit;
    Result (*restart)(void *, int32_t flags);
} **Handler;

typedef struct {
    Unknown unknown;
    uint32_t (*id)(void *);
    int32_t (*count)(void *);
    Result (*get)(void *, int32_t index, int32_t *time, double *position);
    Result (*add)(void *, int32_t time, double position, int32_t *index);
} **Queue;

typedef struct {
    Unknown unknown;
    int32_t (*count)(void *);
    Queue (*get)(void *, int32_t index);
    Queue (*add)(void *, const uint32_t *id, int32_t *index);
} **Changes;

enum {
    EVENT_NOTE_ON = 0,
    EVENT_NOTE_OFF = 1,
    EVENT_KEY_PRESSURE = 3,
    EVENT_CONTROLLER_OUT = 65535,
    NO_NOTE_ID = -1
};
/* They follow MIDI's 128 controllers. */
enum { CONTROLLER_PRESSURE = 128, CONTROLLER_BEND = 129, CONTROLLERS = 130 };

typedef struct { int16_t channel, key; float tuning, velocity; int32_t length, id; } NoteOn;
typedef struct { int16_t channel, key; float velocity; int32_t id; float tuning; } NoteOff;
typedef struct { int16_t channel, key; float amount; int32_t id; } KeyPressure;
typedef struct { uint8_t number, channel, first, second; } ControllerOut;

typedef struct {
    int32_t bus, time;
    double beats;
    uint16_t flags, type;
    union {
        NoteOn on;
        NoteOff off;
        KeyPressure pressure;
        ControllerOut controller;
        uint64_t largest[3];
    };
} Event;

typedef struct {
    Unknown unknown;
    int32_t (*count)(void *);
    Result (*get)(void *, int32_t index, Event *);
    Result (*add)(void *, Event *);
} **Events;

/* IComponent */

enum { MEDIA_AUDIO = 0, MEDIA_EVENTS = 1, INWARD = 0, OUTWARD = 1, BUS_MAIN = 0, BUS_ACTIVE_BY_DEFAULT = 1 };

typedef struct { int32_t media, direction, channels; Text name; int32_t type; uint32_t flags; } BusInfo;

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *host);
    Result (*terminate)(void *);
    Result (*get_controller_id)(void *, uint8_t id[16]);
    Result (*set_io_mode)(void *, int32_t mode);
    int32_t (*count_buses)(void *, int32_t media, int32_t direction);
    Result (*describe_bus)(void *, int32_t media, int32_t direction, int32_t index, BusInfo *);
    Result (*get_routing)(void *, void *input, void *output);
    Result (*activate_bus)(void *, int32_t media, int32_t direction, int32_t index, uint8_t on);
    Result (*set_active)(void *, uint8_t on);
    Result (*set_state)(void *, Stream);
    Result (*get_state)(void *, Stream);
} ComponentTable;

/* IAudioProcessor and IProcessContextRequirements */

enum { SPEAKERS_STEREO = 3, SAMPLES_32_BIT = 0, CONTEXT_HAS_TEMPO = 1 << 10, NEEDS_TEMPO = 1 << 6 };

typedef struct { int32_t mode, sample_size, most_frames; double rate; } Setup;
typedef struct { int32_t channels; uint64_t silent_channels; float **buffers; } Bus;
/* The host's goes on after the tempo. */
typedef struct { uint32_t flags; double rate; int64_t times[3]; double beats[4], tempo; } Context;

typedef struct {
    int32_t mode, sample_size, frames, input_count, output_count;
    Bus *inputs, *outputs;
    Changes changes_in, changes_out;
    Events events_in, events_out;
    const Context *context;
} Process;

typedef struct {
    Unknown unknown;
    Result (*set_speakers)(void *, uint64_t *inputs, int32_t input_count, uint64_t *outputs,
                           int32_t output_count);
    Result (*get_speakers)(void *, int32_t direction, int32_t index, uint64_t *speakers);
    Result (*accepts_sample_size)(void *, int32_t size);
    uint32_t (*get_latency)(void *);
    Result (*set_up)(void *, Setup *);
    Result (*set_processing)(void *, uint8_t on);
    Result (*process)(void *, Process *);
    uint32_t (*get_tail)(void *);
} ProcessorTable;

typedef struct { Unknown unknown; uint32_t (*get)(void *); } RequirementsTable;

/* IEditController and IMidiMapping */

enum {
    PARAMETER_AUTOMATABLE = 1 << 0,
    PARAMETER_LIST = 1 << 3,
    PARAMETER_HIDDEN = 1 << 4,
    PARAMETER_BYPASS = 1 << 16
};

typedef struct {
    uint32_t id;
    Text title, short_title, unit;
    int32_t steps;
    double initial_position;
    int32_t group, flags;
} ParameterInfo;

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *host);
    Result (*terminate)(void *);
    Result (*set_component_state)(void *, Stream);
    Result (*set_state)(void *, Stream);
    Result (*get_state)(void *, Stream);
    int32_t (*count_parameters)(void *);
    Result (*describe_parameter)(void *, int32_t index, ParameterInfo *);
    Result (*to_text)(void *, uint32_t id, double position, Text);
    Result (*from_text)(void *, uint32_t id, const uint16_t *text, double *position);
    double (*to_value)(void *, uint32_t id, double position);
    double (*to_position)(void *, uint32_t id, double value);
    double (*get_position)(void *, uint32_t id);
    Result (*set_position)(void *, uint32_t id, double position);
    Result (*set_handler)(void *, Handler);
    void *(*create_view)(void *, const char *name);
} ControllerTable;

typedef struct {
    Unknown unknown;
    Result (*parameter_for)(void *, int32_t bus, int16_t channel, int16_t controller, uint32_t *id);
} MidiMappingTable;

/* IPluginFactory, and its second and third editions */

enum { FACTORY_UNICODE = 1 << 4, MANY_INSTANCES = 0x7FFFFFFF };

typedef struct { char vendor[64], url[256], email[128]; int32_t flags; } FactoryInfo;
typedef struct { uint8_t id[16]; int32_t most_instances; char category[32], name[64]; } ClassInfo;
typedef struct {
    ClassInfo first;
    uint32_t flags;
    char kinds[128], vendor[64], version[64], sdk[64];
} ClassInfo2;

typedef struct {
    uint8_t id[16];
    int32_t most_instances;
    char category[32];
    uint16_t name[64];
    uint32_t flags;
    char kinds[128];
    uint16_t vendor[64], version[64], sdk[64];
} ClassInfo3;

typedef struct {
    Unknown unknown;
    Result (*describe)(void *, FactoryInfo *);
    int32_t (*count_classes)(void *);
    Result (*describe_class)(void *, int32_t index, ClassInfo *);
    Result (*create)(void *, const uint8_t class_id[16], const uint8_t interface_id[16], void **object);
    Result (*describe_class_2)(void *, int32_t index, ClassInfo2 *);
    Result (*describe_class_3)(void *, int32_t index, ClassInfo3 *);
    Result (*set_host)(void *, void *host);
} FactoryTable;
