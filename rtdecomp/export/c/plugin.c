#include "plugin.h"

#include <math.h>
#include <stdlib.h>

#include "system.h"

static const double LOWEST_RATE = 8000, HIGHEST_RATE = 384000, USUAL_RATE = 48000;

Plugin *plugin_create(void) {
    Plugin *plugin = processor_is_supported() ? calloc(1, sizeof *plugin) : NULL;
    if (!plugin) return NULL;
    plugin->values = calloc(preset.parameter_count, sizeof *plugin->values);
    plugin->ports = calloc(preset.parameter_count, sizeof *plugin->ports);
    plugin->wanted = calloc(preset.parameter_count, sizeof *plugin->wanted);
    plugin->pressed = calloc(preset.parameter_count, sizeof *plugin->pressed);
    plugin->note_writer = calloc(1, preset.note_writer_size);
    if (!plugin->values || !plugin->ports || !plugin->wanted || !plugin->pressed || !plugin->note_writer) {
        plugin_destroy(plugin);
        return NULL;
    }
    for (int index = 0; index < preset.parameter_count; index++) {
        plugin->ports[index] = plugin->values[index] = plugin->wanted[index] =
            preset.parameters[index].initial;
    }
    plugin_set_rate(plugin, USUAL_RATE);
    return plugin;
}

void plugin_destroy(Plugin *plugin) {
    if (!plugin) return;
    engine_destroy(plugin->engine);
    free((void *)plugin->values);
    free(plugin->ports);
    free(plugin->wanted);
    free(plugin->pressed);
    free(plugin->note_writer);
    free(plugin);
}

bool plugin_has_captures(Plugin *plugin) {
    Engine *engine = plugin->engine;
    return engine && memory_captures(&engine->memory, NULL, 0);
}

/* Only a node knows what its captures would be at another rate, so the graph stays at theirs. */
static const Image *image_to_play(Plugin *plugin) {
    Engine *engine = plugin->engine;
    const Image *best = image_for(plugin->rate);
    return engine && engine->memory.image != best && plugin_has_captures(plugin) ? engine->memory.image
                                                                                 : best;
}

static void declare_timing(Plugin *plugin, const Image *image) {
    plugin->latency = latency_at(image, plugin->rate);
    plugin->tail = (uint32_t)fmin(plugin->latency + ceil(image->tail_seconds * plugin->rate), INT32_MAX);
}

bool plugin_set_rate(Plugin *plugin, double rate) {
    plugin->rate_is_refused = !(rate >= LOWEST_RATE && rate <= HIGHEST_RATE);
    if (plugin->rate_is_refused) return false;
    plugin->rate = rate;
    declare_timing(plugin, image_to_play(plugin));
    return true;
}

bool plugin_replace_engine(Plugin *plugin, Engine *engine) {
    if (plugin->is_active) {
        if (!engine) engine = engine_create(image_for(plugin->rate));
        if (!engine || !engine_start(engine, plugin->rate)) {
            engine_destroy(engine);
            return false;
        }
    }
    declare_timing(plugin, engine ? engine->memory.image : image_for(plugin->rate));
    Engine *old = atomic_exchange(&plugin->engine, engine);
    /* The audio thread never waits: this one does, for the end of a block that may still use the old engine.
     */
    for (unsigned call = plugin->calls; call % 2 && plugin->calls == call;) sleep_a_millisecond();
    engine_destroy(old);
    return true;
}

bool plugin_activate(Plugin *plugin) {
    plugin_deactivate(plugin);
    if (plugin->rate_is_refused) return false;
    const Image *image = image_to_play(plugin);
    Engine *engine = plugin->engine;
    if (!engine || engine->memory.image != image)
        plugin_replace_engine(plugin, engine = engine_create(image));
    declare_timing(plugin, image);
    return plugin->is_active = engine && engine_start(engine, plugin->rate);
}

void plugin_deactivate(Plugin *plugin) { plugin->is_active = false; }

void plugin_reset(Plugin *plugin) { plugin->was_reset = true; }
