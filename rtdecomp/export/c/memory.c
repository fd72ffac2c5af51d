#include "memory.h"

#include <stdlib.h>
#include <string.h>

#include "unpacking.h"

enum { CACHE_LINE = 64 };
/* 2^64 over the golden ratio: odd, so that multiplying by it loses nothing. */
static const uint64_t MIXER = 0x9E3779B97F4A7C15;

uint64_t fingerprint(const void *bytes, size_t size) {
    uint64_t hash = size, word;
    for (size_t at = 0; at < size; at += sizeof word) {
        memcpy(&word, (const uint8_t *)bytes + at, sizeof word);
        hash = (hash ^ word) * MIXER;
        hash ^= hash >> 32;
    }
    return hash;
}

static size_t page_size(const Array *array, uint64_t offset) {
    return array->size - offset < PAGE_BYTES ? array->size - offset : PAGE_BYTES;
}

#define EACH_ARRAY(array, image) \
    for (const Array *array = (image)->arrays; array < (image)->arrays + (image)->array_count; array++)
#define EACH_CAPTURE_PAGE(array, at, image) \
    EACH_ARRAY(array, image) for (uint64_t at = 0; array->capture_id && at < array->size; at += PAGE_BYTES)

static void unpack_array(Memory *memory, const Array *array) {
    unpack(packed_arrays + array->packed_at, memory->bytes + array->offset, array->size, array->stride);
}

void memory_renew(Memory *memory) {
    const Image *image = memory->image;
    EACH_ARRAY(array, image) if (!array->capture_id) unpack_array(memory, array);
    for (const Pointer *pointer = image->pointers; pointer < image->pointers + image->pointer_count;
         pointer++) {
        uintptr_t address =
            pointer->function ? (uintptr_t)pointer->function : (uintptr_t)(memory->bytes + pointer->target);
        memcpy(memory->bytes + pointer->offset, &address, sizeof address);
    }
}

/* Unpacking writes to every page, so the system never has to map one on the audio thread. */
bool memory_open(Memory *memory, const Image *image) {
    size_t pages = 0;
    EACH_CAPTURE_PAGE(array, at, image) pages++;
    memory->image = image;
    memory->allocation = malloc(image->size + CACHE_LINE);
    memory->fingerprints = calloc(pages + 1, sizeof(uint64_t));
    if (!memory->allocation || !memory->fingerprints) return false;
    memory->bytes = (uint8_t *)memory->allocation + -(uintptr_t)memory->allocation % CACHE_LINE;
    EACH_ARRAY(array, image) if (array->capture_id) unpack_array(memory, array);
    memory_renew(memory);
    uint64_t *next = memory->fingerprints;
    EACH_CAPTURE_PAGE(array, at, image) {
        *next++ = fingerprint(memory->bytes + array->offset + at, page_size(array, at));
    }
    return true;
}

void memory_close(Memory *memory) {
    free(memory->allocation);
    free(memory->fingerprints);
}

size_t memory_captures(const Memory *memory, Page *pages, size_t most) {
    const uint64_t *exported = memory->fingerprints;
    size_t count = 0;
    EACH_CAPTURE_PAGE(array, at, memory->image) {
        const uint8_t *bytes = memory->bytes + array->offset + at;
        if (fingerprint(bytes, page_size(array, at)) == *exported++) continue;
        if (count < most) {
            pages[count] = (Page){.capture_id = array->capture_id, .offset = at};
            memcpy(pages[count].bytes, bytes, page_size(array, at));
        }
        count++;
    }
    return count;
}

const Array *array_for(const Image *image, const Page *page) {
    EACH_ARRAY(array, image) {
        if (array->capture_id && array->capture_id == page->capture_id && page->offset < array->size)
            return array;
    }
    return NULL;
}

void memory_restore(Memory *memory, const Page *page) {
    const Array *array = array_for(memory->image, page);
    if (array)
        memcpy(memory->bytes + array->offset + page->offset, page->bytes, page_size(array, page->offset));
}
