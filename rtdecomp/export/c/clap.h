/* What the CLAP files share. */
#pragma once
#include "block.h"
#include "clap_api.h"

typedef struct {
    ClapPlugin clap;
    const ClapHost *host;
    Plugin *plugin;
    uint32_t layout, declared_latency;
    struct {
        bool is_down;
        int32_t id;
    } notes[CHANNELS][KEYS];
} Instance;

/* clap_process.c */
int32_t clap_process(const ClapPlugin *clap, const ClapProcess *process);
void clap_flush(const ClapPlugin *clap, const ClapInputEvents *in, const ClapOutputEvents *out);

/* clap_extensions.c */
const void *clap_extension(const ClapPlugin *clap, const char *id);
