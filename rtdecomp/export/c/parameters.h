/* Parameters as hosts show them: by id, as a knob's position, and as text. Any thread. */
#pragma once
#include "preset.h"

/* -1 for an unknown id. */
int parameter_index(uint32_t id);

double parameter_clamp(const Parameter *parameter, double value);
/* From 0 to 1 along the parameter's curve, and back. */
double parameter_position(const Parameter *parameter, double value);
double parameter_at(const Parameter *parameter, double position);
/* Hosts round a position to 32 bits, and hand it back. That is no change. */
bool parameter_differs(const Parameter *parameter, double one, double other);

/* Neither depends on the locale. A decimal comma is read as a point. */
void parameter_format(const Parameter *parameter, double value, bool with_unit, char *text, size_t size);
bool parameter_parse(const Parameter *parameter, const char *text, double *value);

/* Copy UTF-8, and cut it between two characters if it is too long. */
void copy_text(char *target, size_t size, const char *text);
