/* A state is a header, a setting for each parameter, and the pages of captures. It is binary, so no locale
   touches it, and little-endian, as every target is. */
#include "state.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "parameters.h"

enum {
    VERSION = 2, /* version 1 stored captures as changes to the export, under other ids */
    MOST_SETTINGS = 1 << 16,
    MOST_PAGES = 1 << 18,
    MOST_BYTES_A_CALL = 1 << 20,
    MOST_READINGS = 4
};
static const char MAGIC[8] = "rtdecomp";

typedef struct {
    char magic[8];
    uint64_t checksum; /* of all that follows */
    uint32_t version, setting_count, page_count, capture_rate;
    uint32_t uid[4];
} Header;

typedef struct {
    uint32_t id;
    float port;
    double value;
} Setting;

static Setting *settings_of(Header *header) { return (Setting *)(header + 1); }

static Page *pages_of(Header *header) { return (Page *)(settings_of(header) + header->setting_count); }

static size_t size_of(const Header *header) {
    return sizeof(Header) + header->setting_count * sizeof(Setting) + header->page_count * sizeof(Page);
}

static uint64_t checksum_of(const Header *header) {
    size_t start = offsetof(Header, version);
    return fingerprint((const char *)header + start, size_of(header) - start);
}

static Header *snapshot(Plugin *plugin) {
    Engine *engine = plugin->engine;
    Header header = {.version = VERSION, .setting_count = preset.parameter_count};
    memcpy(header.magic, MAGIC, sizeof MAGIC);
    memcpy(header.uid, preset.uid, sizeof preset.uid);
    size_t changed = engine ? memory_captures(&engine->memory, NULL, 0) : 0;
    /* Twice as many, as a capture may be growing. */
    header.page_count = 2 * changed;
    Header *state = malloc(size_of(&header));
    if (!state) return NULL;
    *state = header;
    for (int index = 0; index < preset.parameter_count; index++) {
        settings_of(state)[index] =
            (Setting){preset.parameters[index].id, plugin->ports[index], plugin->values[index]};
    }
    if (changed) {
        changed = memory_captures(&engine->memory, pages_of(state), header.page_count);
        state->page_count = changed < header.page_count ? changed : header.page_count;
        state->capture_rate = engine->memory.image->rate;
    }
    state->checksum = checksum_of(state);
    return state;
}

/* The audio thread may be writing a capture, so this reads until two readings agree, within reason. */
void *state_save(Plugin *plugin, size_t *size) {
    Header *state = snapshot(plugin);
    for (int reading = 1; state && state->page_count && plugin->is_active && reading < MOST_READINGS;
         reading++) {
        uint64_t before = state->checksum;
        free(state);
        state = snapshot(plugin);
        if (state && state->checksum == before) break;
    }
    if (state) *size = size_of(state);
    return state;
}

/* A stream may move fewer bytes than it is asked to. */
static bool transfer_all(Transfer transfer, void *stream, void *bytes, size_t size) {
    for (size_t done = 0; done < size;) {
        size_t wanted = size - done < MOST_BYTES_A_CALL ? size - done : MOST_BYTES_A_CALL;
        int64_t moved = transfer(stream, (char *)bytes + done, wanted);
        if (moved <= 0 || (uint64_t)moved > wanted) return false;
        done += moved;
    }
    return true;
}

bool state_write(Plugin *plugin, Transfer write, void *stream) {
    size_t size;
    void *state = state_save(plugin, &size);
    bool written = state && transfer_all(write, stream, state, size);
    free(state);
    return written;
}

#define EACH_PAGE(page, state) \
    for (const Page *page = pages_of(state); page < pages_of(state) + (state)->page_count; page++)

static bool starts_part(Header *state, const Page *page) {
    return page == pages_of(state) || page->part_id != page[-1].part_id;
}

/* Version 1 knew a node by its files too. If those have changed since, the lower half of the id will do, as
   long as it means one array in the export and one in the state. */
static const Part *part_for(const Image *image, Header *state, uint64_t id) {
    const Part *alike = NULL;
    int candidates = 0;
    EACH_PART(part, image) {
        if (id == part->id || id == part->first_id) return part;
        if (state->version == 1 && (uint32_t)id == (uint32_t)part->first_id) alike = part, candidates++;
    }
    if (candidates != 1) return NULL;
    EACH_PAGE(page, state) if (page->part_id != id && (uint32_t)page->part_id == (uint32_t)id) return NULL;
    return alike;
}

/* Half of a node's captures would not agree with the rest of it. */
static bool node_fits(const Image *image, Header *state, uint64_t id) {
    EACH_PAGE(page, state) {
        if (!starts_part(state, page) || page->part_id >> 32 != id >> 32) continue;
        if (!part_for(image, state, page->part_id)) return false;
    }
    return true;
}

static bool restore_captures(Plugin *plugin, Header *state) {
    const Image *image = image_for(state->capture_rate);
    const Part *part = NULL;
    Engine *engine = NULL;
    EACH_PAGE(page, state) {
        uint64_t id = page->part_id;
        if (starts_part(state, page)) part = node_fits(image, state, id) ? part_for(image, state, id) : NULL;
        if (!part) continue;
        if (!engine && !(engine = engine_create(image))) return false;
        memory_restore(&engine->memory, part, page, state->version > 1);
    }
    /* With no captures on either side, what is sounding carries on. */
    return (!engine && !plugin_has_captures(plugin)) || plugin_replace_engine(plugin, engine);
}

/* A parameter that the state lacks is new in this export, and starts from the preset's value. */
static void restore_settings(Plugin *plugin, Header *state) {
    for (int index = 0; index < preset.parameter_count; index++) {
        const Parameter *parameter = &preset.parameters[index];
        Setting setting = {parameter->id, parameter->initial, parameter->initial};
        for (Setting *saved = settings_of(state); saved < settings_of(state) + state->setting_count;
             saved++) {
            if (saved->id == parameter->id && isfinite(saved->value)) setting = *saved;
        }
        plugin->values[index] = parameter_clamp(parameter, setting.value);
        plugin->ports[index] = setting.port;
    }
    plugin->was_restored = true;
}

static bool is_ours(const Header *header) {
    return !memcmp(header->magic, MAGIC, sizeof MAGIC) && header->version >= 1 && header->version <= VERSION &&
           !memcmp(header->uid, preset.uid, sizeof preset.uid) && header->setting_count <= MOST_SETTINGS &&
           header->page_count <= MOST_PAGES;
}

bool state_read(Plugin *plugin, Transfer read, void *stream, bool with_captures) {
    Header header;
    if (!transfer_all(read, stream, &header, sizeof header) || !is_ours(&header)) return false;
    Header *state = malloc(size_of(&header));
    if (!state) return false;
    *state = header;
    bool restored = transfer_all(read, stream, state + 1, size_of(state) - sizeof header) &&
                    checksum_of(state) == header.checksum &&
                    (!with_captures || restore_captures(plugin, state));
    if (restored) restore_settings(plugin, state);
    free(state);
    return restored;
}
