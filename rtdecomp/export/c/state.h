/* What a host saves with a project: the parameters and the captures. Main thread, also while it plays. */
#pragma once
#include "plugin.h"

/* Moves up to `size` bytes to or from the host's stream. Returns how many; 0 or less ends it. */
typedef int64_t (*Transfer)(void *stream, void *bytes, size_t size);

/* The caller frees it. NULL if memory ran out. */
void *state_save(Plugin *plugin, size_t *size);
bool state_write(Plugin *plugin, Transfer write, void *stream);

/* Restores the whole state, or refuses it and changes nothing. The latency may change. */
bool state_read(Plugin *plugin, Transfer read, void *stream, bool with_captures);
