/* How VST 3 lays out ids and text. */
#include <string.h>

#include "vst3.h"

enum { HIGH_SURROGATE = 0xD800, LOW_SURROGATE = 0xDC00, SURROGATE_BITS = 10, FIRST_PAIRED = 0x10000 };

/* On Windows an id is a GUID, whose first three fields are little-endian. Hosts save the words, so a project
   finds the same plugin on every system. */
void vst3_lay_out_id(const uint32_t words[4], uint8_t id[16]) {
#ifdef _WIN32
    static const int order[16] = {3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15};
#else
    static const int order[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
#endif
    for (int i = 0; i < 16; i++) id[i] = (uint8_t)(words[order[i] / 4] >> (24 - 8 * (order[i] % 4)));
}

bool vst3_is_id(const uint8_t id[16], const uint32_t words[4]) {
    uint8_t wanted[16];
    vst3_lay_out_id(words, wanted);
    return id && !memcmp(id, wanted, sizeof wanted);
}

/* From UTF-8, which the export has checked, to UTF-16. */
void vst3_widen(uint16_t *wide, size_t size, const char *text) {
    size_t length = 0;
    for (const uint8_t *at = (const uint8_t *)text; *at;) {
        int following = (*at >= 0xC0) + (*at >= 0xE0) + (*at >= 0xF0);
        uint32_t point = *at++ & (following ? 0x3F >> following : 0x7F);
        for (; following && *at; following--) point = point << 6 | (*at++ & 0x3F);
        if (length + 1 + (point >= FIRST_PAIRED) >= size) break;
        if (point >= FIRST_PAIRED) {
            wide[length++] = HIGH_SURROGATE + ((point - FIRST_PAIRED) >> SURROGATE_BITS);
            point = LOW_SURROGATE + point % (1 << SURROGATE_BITS);
        }
        wide[length++] = point;
    }
    wide[length] = 0;
}

void vst3_narrow(char *text, size_t size, const uint16_t *wide) {
    size_t length = 0;
    while (*wide) {
        uint32_t point = *wide++;
        if (point >= HIGH_SURROGATE && point < LOW_SURROGATE && *wide) {
            point =
                FIRST_PAIRED + ((point - HIGH_SURROGATE) << SURROGATE_BITS) + *wide++ % (1 << SURROGATE_BITS);
        }
        int following = (point >= 0x80) + (point >= 0x800) + (point >= FIRST_PAIRED);
        if (length + 1 + following >= size) break;
        text[length++] = (char)((following ? 0xFF80 >> following : 0) | point >> 6 * following);
        while (following--) text[length++] = (char)(0x80 | (point >> 6 * following & 0x3F));
    }
    text[length] = 0;
}
