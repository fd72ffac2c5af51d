/* One instance of the plugin, whatever its format. */
#pragma once
#include <stdatomic.h>

#include "engine.h"

typedef struct {
    _Atomic double *values; /* each parameter as the host sees it; any thread */
    float *ports;           /* LV2 only: where the host's controls last stood */
    _Atomic(Engine *) engine; /* it outlasts deactivation, since it holds the captures */
    atomic_bool is_active, was_restored, was_reset;
    atomic_uint calls; /* odd while the audio thread is inside */

    /* Main thread. The last two follow from the rate and the captures. */
    double rate;
    bool rate_is_refused; /* a host may activate it all the same */
    atomic_uint latency, tail;

    /* Audio thread. */
    double *wanted; /* each parameter as the graph should have it */
    bool *pressed;  /* triggers that wait to fire */
    bool has_changes;
    double tempo; /* the host's, or 0 */
    void *note_writer;
} Plugin;

/* Main thread. */
Plugin *plugin_create(void);
void plugin_destroy(Plugin *plugin);
bool plugin_set_rate(Plugin *plugin, double rate);
bool plugin_activate(Plugin *plugin);
void plugin_deactivate(Plugin *plugin);
bool plugin_has_captures(Plugin *plugin);
/* Put another engine, or a new one for NULL, in the place of the present one, even while it plays. */
bool plugin_replace_engine(Plugin *plugin, Engine *engine);

/* Any thread. The next block starts from silence; settings and captures stay. */
void plugin_reset(Plugin *plugin);
