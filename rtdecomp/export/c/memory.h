/* An image, unpacked into memory of its own, and the captures that a performer has left there. Main thread.
 */
#pragma once
#include "preset.h"

enum { PAGE_BYTES = 4096 };

typedef struct {
    const Image *image;
    uint8_t *bytes;
    void *allocation;
    uint64_t *fingerprints; /* of each page that can hold captures, as it was exported */
} Memory;

/* A piece of a capture, as a saved state holds it. */
typedef struct {
    uint64_t capture_id, offset;
    uint8_t bytes[PAGE_BYTES];
} Page;

bool memory_open(Memory *memory, const Image *image);
void memory_close(Memory *memory);

/* Make everything but the captures as it was exported. */
void memory_renew(Memory *memory);

/* Copy up to `most` of the pages that have changed since the export. Returns how many have. */
size_t memory_captures(const Memory *memory, Page *pages, size_t most);

/* The array of an image that a page belongs to. NULL if the node has changed since the page was saved. */
const Array *array_for(const Image *image, const Page *page);
void memory_restore(Memory *memory, const Page *page);

/* A quick hash, which notices change and damage. `size` is a multiple of 8. */
uint64_t fingerprint(const void *bytes, size_t size);
