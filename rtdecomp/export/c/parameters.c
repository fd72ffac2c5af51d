#include "parameters.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

/* What may be typed after a number in place of the parameter's unit. */
static const struct {
    const char *unit, *suffix;
    double factor;
} SUFFIXES[] = {
    {"s", "ms", 1e-3},  {"ms", "s", 1e3},       {"Hz", "k", 1e3},
    {"Hz", "kHz", 1e3}, {"semitones", "st", 1}, {"", "%", 0.01},
};

int parameter_index(uint32_t id) {
    for (int index = 0; index < preset.parameter_count; index++) {
        if (preset.parameters[index].id == id) return index;
    }
    return -1;
}

double parameter_clamp(const Parameter *parameter, double value) {
    return fmin(fmax(parameter->is_integer ? round(value) : value, parameter->low), parameter->high);
}

double parameter_position(const Parameter *parameter, double value) {
    double low = parameter->low, high = parameter->high;
    if (low == high) return 0;
    value = parameter_clamp(parameter, value);
    if (parameter->curve == LOG) return log(value / low) / log(high / low);
    double share = (value - low) / (high - low);
    return parameter->curve == SQUARE ? sqrt(share) : share;
}

double parameter_at(const Parameter *parameter, double position) {
    double low = parameter->low, high = parameter->high;
    position = fmin(fmax(position, 0), 1);
    /* VST3 gives each step an equal share of the travel. */
    if (parameter->is_integer) return fmin(low + floor(position * (high - low + 1)), high);
    if (parameter->curve == LOG) return parameter_clamp(parameter, low * pow(high / low, position));
    return low + (high - low) * (parameter->curve == SQUARE ? position * position : position);
}

bool parameter_differs(const Parameter *parameter, double one, double other) {
    double position = parameter_position(parameter, one);
    return fabs(parameter_position(parameter, other) - position) > FLT_EPSILON * position;
}

void copy_text(char *target, size_t size, const char *text) {
    if (!size) return;
    size_t length = strlen(text);
    if (length >= size) {
        for (length = size - 1; length && (text[length] & 0xC0) == 0x80;) length--;
    }
    memcpy(target, text, length);
    target[length] = 0;
}

static void format_number(double number, int decimals, char *text, size_t size) {
    long long scale = llround(pow(10, decimals)), whole = llround(fmin(fabs(number) * scale, 1e18));
    const char *sign = number < 0 && whole ? "-" : "";
    if (isinf(number)) snprintf(text, size, "%sinf", sign);
    else if (decimals) snprintf(text, size, "%s%lld.%0*lld", sign, whole / scale, decimals, whole % scale);
    else snprintf(text, size, "%s%lld", sign, whole);
}

void parameter_format(const Parameter *parameter, double value, bool with_unit, char *text, size_t size) {
    char number[48], whole[256];
    value = parameter_clamp(parameter, value);
    if (parameter->choices) {
        copy_text(text, size, parameter->choices[(int)(value - parameter->low)]);
        return;
    }
    if (parameter->is_gain) value = value > 0 ? 20 * log10(value) : -INFINITY;
    format_number(value, parameter->decimals, number, sizeof number);
    snprintf(whole, sizeof whole, "%s %s", number, parameter->unit);
    copy_text(text, size, with_unit && *parameter->unit ? whole : number);
}

static char lower(char letter) { return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter; }

/* Whether the text is this word, whatever its case and the spaces around it. */
static bool says(const char *text, const char *word) {
    text += strspn(text, " ");
    for (; *word; text++, word++) {
        if (lower(*text) != lower(*word)) return false;
    }
    return !text[strspn(text, " ")];
}

/* Returns what follows the number, or NULL if there is none. */
static const char *read_number(const char *text, double *number) {
    text += strspn(text, " ");
    double sign = *text == '-' ? -1 : 1, digits = 0, scale = 1;
    text += *text == '-' || *text == '+';
    if (!strncmp(text, "inf", 3)) {
        *number = sign * INFINITY;
        return text + 3;
    }
    bool has_digit = false, has_point = false;
    for (;; text++) {
        if (*text >= '0' && *text <= '9') {
            digits = 10 * digits + (*text - '0');
            scale *= has_point ? 10 : 1;
            has_digit = true;
        } else if ((*text == '.' || *text == ',') && !has_point) {
            has_point = true;
        } else {
            *number = sign * digits / scale;
            return has_digit ? text : NULL;
        }
    }
}

bool parameter_parse(const Parameter *parameter, const char *text, double *value) {
    for (int index = 0; parameter->choices && index <= parameter->high - parameter->low; index++) {
        if (says(text, parameter->choices[index])) {
            *value = parameter->low + index;
            return true;
        }
    }
    double number, factor = 0;
    const char *suffix = read_number(text, &number);
    if (!suffix) return false;
    if (says(suffix, "") || says(suffix, parameter->unit)) factor = 1;
    for (size_t row = 0; row < sizeof SUFFIXES / sizeof *SUFFIXES; row++) {
        if (says(parameter->unit, SUFFIXES[row].unit) && says(suffix, SUFFIXES[row].suffix))
            factor = SUFFIXES[row].factor;
    }
    if (factor)
        *value = parameter_clamp(parameter, parameter->is_gain ? pow(10, number / 20) : number * factor);
    return factor;
}
