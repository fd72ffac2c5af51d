/* An image, unpacked into memory of its own, and the captures that a performer has left there. Main thread.
 */
#pragma once
#include "preset.h"

enum { PAGE_BYTES = 4096 };

#define EACH_PART(part, image) for (const Part *part = (image)->parts; part->id; part++)

typedef struct {
    const Image *image;
    uint8_t *bytes;
    void *allocation;
    uint64_t *fingerprints; /* of each part, as it was exported */
} Memory;

/* A piece of a capture, as a saved state holds it. */
typedef struct {
    uint64_t part_id, offset;
    uint8_t bytes[PAGE_BYTES];
} Page;

bool memory_open(Memory *memory, const Image *image);
void memory_close(Memory *memory);

/* Make everything but the captures as it was exported. */
void memory_renew(Memory *memory);

/* Copy up to `most` pages of the captures that have changed since the export. Returns how many there are.
   They are whole, since a later export may hold something else there, but leave out pages of zeros. */
size_t memory_captures(const Memory *memory, Page *pages, size_t most);

/* If the state has the part whole, its first page clears the rest. Version 1 had only what had changed. */
void memory_restore(Memory *memory, const Part *part, const Page *page, bool is_whole);

/* A quick hash, which notices change and damage. */
uint64_t fingerprint(const void *bytes, size_t size);
