#include "memory.h"

#include <stdlib.h>
#include <string.h>

#include "unpacking.h"

enum { CACHE_LINE = 64 };
/* 2^64 over the golden ratio: odd, so that multiplying by it loses nothing. */
static const uint64_t MIXER = 0x9E3779B97F4A7C15;

static uint64_t smaller(uint64_t one, uint64_t other) { return one < other ? one : other; }

uint64_t fingerprint(const void *bytes, size_t size) {
    uint64_t hash = size;
    for (size_t at = 0; at < size; at += sizeof hash) {
        uint64_t word = 0;
        if (size - at >= sizeof word) memcpy(&word, (const uint8_t *)bytes + at, sizeof word);
        else memcpy(&word, (const uint8_t *)bytes + at, size - at);
        hash = (hash ^ word) * MIXER;
        hash ^= hash >> 32;
    }
    return hash;
}

#define EACH_ARRAY(array, image) \
    for (const Array *array = (image)->arrays; array < (image)->arrays + (image)->array_count; array++)

static void unpack_array(Memory *memory, const Array *array) {
    unpack(packed_arrays + array->packed_at, memory->bytes + array->offset, array->size, array->stride);
}

void memory_renew(Memory *memory) {
    const Image *image = memory->image;
    EACH_ARRAY(array, image) if (!array->has_captures) unpack_array(memory, array);
    for (const Pointer *pointer = image->pointers; pointer < image->pointers + image->pointer_count;
         pointer++) {
        uintptr_t address =
            pointer->function ? (uintptr_t)pointer->function : (uintptr_t)(memory->bytes + pointer->target);
        memcpy(memory->bytes + pointer->offset, &address, sizeof address);
    }
}

/* Unpacking writes to every page, so the system never has to map one on the audio thread. */
bool memory_open(Memory *memory, const Image *image) {
    size_t parts = 0;
    EACH_PART(part, image) parts++;
    memory->image = image;
    memory->allocation = malloc(image->size + CACHE_LINE);
    memory->fingerprints = calloc(parts + 1, sizeof(uint64_t));
    if (!memory->allocation || !memory->fingerprints) return false;
    memory->bytes = (uint8_t *)memory->allocation + -(uintptr_t)memory->allocation % CACHE_LINE;
    EACH_ARRAY(array, image) if (array->has_captures) unpack_array(memory, array);
    memory_renew(memory);
    uint64_t *next = memory->fingerprints;
    EACH_PART(part, image) *next++ = fingerprint(memory->bytes + part->offset, part->size);
    return true;
}

void memory_close(Memory *memory) {
    free(memory->allocation);
    free(memory->fingerprints);
}

static bool has_changed(const Memory *memory, const Part *part) {
    do {
        uint64_t exported = memory->fingerprints[part - memory->image->parts];
        if (fingerprint(memory->bytes + part->offset, part->size) != exported) return true;
    } while ((++part)->id && !part->starts_capture);
    return false;
}

size_t memory_captures(const Memory *memory, Page *pages, size_t most) {
    static const uint8_t ZEROS[PAGE_BYTES];
    size_t count = 0;
    bool is_saved = false;
    EACH_PART(part, memory->image) {
        if (part->starts_capture) is_saved = has_changed(memory, part);
        for (uint64_t at = 0; is_saved && at < part->size; at += PAGE_BYTES) {
            const uint8_t *bytes = memory->bytes + part->offset + at;
            size_t size = smaller(part->size - at, PAGE_BYTES);
            if (at && !memcmp(bytes, ZEROS, size)) continue;
            if (count < most) {
                pages[count] = (Page){.part_id = part->id, .offset = at};
                memcpy(pages[count].bytes, bytes, size);
            }
            count++;
        }
    }
    return count;
}

void memory_restore(Memory *memory, const Part *part, const Page *page, bool is_whole) {
    uint8_t *bytes = memory->bytes + part->offset;
    uint64_t skipped = page->part_id == part->id ? 0 : part->skipped;
    if (is_whole && !page->offset) memset(bytes, 0, part->size);
    if (page->offset >= skipped + part->size || page->offset + PAGE_BYTES <= skipped) return;
    uint64_t start = page->offset > skipped ? page->offset : skipped;
    uint64_t end = smaller(page->offset + PAGE_BYTES, skipped + part->size);
    memcpy(bytes + (start - skipped), page->bytes + (start - page->offset), end - start);
}
