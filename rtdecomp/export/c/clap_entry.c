/* CLAP's entry point, its factory, and an instance's life. */
#include <stdlib.h>
#include <string.h>

#include "clap.h"
#include "system.h"

#define CLAP_VERSION {1, 2, 0}

static bool succeed(const ClapPlugin *clap) { return true; }

static void do_nothing(const ClapPlugin *clap) {}

static void destroy(const ClapPlugin *clap) {
    Instance *self = clap->data;
    plugin_destroy(self->plugin);
    free(self);
}

static bool activate(const ClapPlugin *clap, double rate, uint32_t fewest_frames, uint32_t most_frames) {
    Instance *self = clap->data;
    if (!plugin_set_rate(self->plugin, rate) || !plugin_activate(self->plugin)) return false;
    if (self->declared_latency != self->plugin->latency) {
        self->declared_latency = self->plugin->latency;
        const ClapHostLatency *latency = self->host->get_extension(self->host, "clap.latency");
        if (latency) latency->changed(self->host);
    }
    return true;
}

static void deactivate(const ClapPlugin *clap) { plugin_deactivate(((Instance *)clap->data)->plugin); }

static void reset(const ClapPlugin *clap) { plugin_reset(((Instance *)clap->data)->plugin); }

static ClapDescriptor descriptor;

static uint32_t count(const ClapFactory *factory) { return 1; }

static const ClapDescriptor *describe(const ClapFactory *factory, uint32_t index) {
    return index == 0 ? &descriptor : NULL;
}

static const ClapPlugin *create(const ClapFactory *factory, const ClapHost *host, const char *id) {
    Instance *self = strcmp(id, preset.clap_id) ? NULL : calloc(1, sizeof *self);
    if (!self || !(self->plugin = plugin_create())) {
        free(self);
        return NULL;
    }
    self->host = host;
    self->declared_latency = self->plugin->latency;
    self->clap = (ClapPlugin){
        .descriptor = &descriptor,
        .data = self,
        .init = succeed,
        .destroy = destroy,
        .activate = activate,
        .deactivate = deactivate,
        .start_processing = succeed,
        .stop_processing = do_nothing,
        .reset = reset,
        .process = clap_process,
        .get_extension = clap_extension,
        .on_main_thread = do_nothing,
    };
    return &self->clap;
}

static bool init(const char *path) {
    static const char *const effect[] = {"audio-effect", "stereo", "mono", NULL};
    static const char *const instrument[] = {"instrument", "synthesizer", "stereo", "mono", NULL};
    descriptor = (ClapDescriptor){
        CLAP_VERSION, preset.clap_id, preset.name, "rtdecomp", "", "", "", preset.version, preset.description,
        preset.is_instrument ? instrument : effect,
    };
    return true;
}

static void deinit(void) {}

static const void *get_factory(const char *id) {
    static const ClapFactory factory = {count, describe, create};
    return strcmp(id, "clap.plugin-factory") ? NULL : &factory;
}

ENTRY_POINT const ClapEntry clap_entry = {CLAP_VERSION, init, deinit, get_factory};
