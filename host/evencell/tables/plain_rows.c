/* Parses rows of plain numbers to the same bits as Python's float(). plain_rows.py is the only caller.

   The text must hold `rows` LFs. Every loop over it stops at one, so none needs to check a length. */

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { IGNORED = -1, EMPTY = -2 }; /* a column's slot, where it is no index into the output */

typedef struct {
    uint64_t top_bits; /* of a power of ten, rounded down */
    int64_t twos;      /* the power of two that scales them */
} Power;

typedef struct {
    const Power *powers; /* from 10 ** -most_power to 10 ** most_power */
    int64_t most_power;
    const int32_t *slots;
    int64_t slot_count;
    int64_t least_cells;
    char separator; /* a space stands for a run of them */
    char decimal;
} Format;

static inline double nearest(uint64_t digits, int64_t tens, const Format *format) {
    if (!digits) return 0;
    const Power *power = &format->powers[tens + format->most_power];
    int zeros = __builtin_clzll(digits);
    uint64_t product = (unsigned __int128)(digits << zeros) * power->top_bits >> 64;
    int short_by = !(product >> 63);
    product <<= short_by;
    /* Rounding down twice has lost less than 4. Where that could decide the 53rd bit, libc must settle it. */
    uint64_t dropped = product & 0x7FF;
    if (0x400 - dropped < 4) {
        char text[48]; /* with no decimal mark, so that the locale cannot matter */
        snprintf(text, sizeof text, "%llue%d", (unsigned long long)digits, (int)tens);
        return strtod(text, NULL);
    }
    /* The leading 1 carries into the exponent field, whose bias is therefore one short. */
    uint64_t exponent = power->twos - zeros - short_by + 127 + 1022;
    uint64_t bits = (exponent << 52) + (product >> 11) + (dropped > 0x400);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline const char *add_digits(const char *at, uint64_t *sum) {
    for (unsigned digit; (digit = (unsigned char)*at - '0') < 10; at++) *sum = *sum * 10 + digit;
    return at;
}

static inline const char *skip_blanks(const char *at) {
    while (*at == ' ' || *at == '\r') at++;
    return at;
}

static inline const char *skip_sign(const char *at, bool *negative) {
    *negative = *at == '-';
    return at + (*negative | (*at == '+'));
}

/* Returns the number's end, or NULL if it is no plain number of up to 19 significant digits. */
static inline const char *parse_number(const char *at, const Format *format, double *value) {
    bool negative;
    uint64_t digits = 0;
    int64_t tens = 0;
    const char *first = skip_sign(at, &negative);
    at = add_digits(first, &digits);
    int64_t count = at - first;
    if (*at == format->decimal) {
        const char *decimals = at + 1;
        at = add_digits(decimals, &digits);
        tens = decimals - at;
        count -= tens;
    }
    if (!count) return NULL;
    for (; count > 19 && (*first == '0' || *first == format->decimal); first++) count -= *first == '0';
    if (count > 19) return NULL;
    if (*at == 'e' || *at == 'E') {
        bool below_one;
        uint64_t size = 0;
        first = skip_sign(at + 1, &below_one);
        at = add_digits(first, &size);
        if (at == first || at - first > 4) return NULL;
        tens += below_one ? -(int64_t)size : (int64_t)size;
    }
    if (tens < -format->most_power || tens > format->most_power) return NULL;
    *value = copysign(nearest(digits, tens, format), -(int)negative);
    return at;
}

/* Fills out[slot][row] for the text's `rows` lines. Returns false if any of them needs a closer look. */
bool parse_rows(const char *at, int64_t rows, const Format *shared, double *out) {
    const Format format = *shared; /* a copy, which no store to `out` can change */
    for (int64_t row = 0; row < rows; row++, at++) {
        for (int64_t cells = 1;; cells++) {
            int32_t slot = cells <= format.slot_count ? format.slots[cells - 1] : EMPTY;
            double value = NAN;
            at = skip_blanks(at);
            if (*at != format.separator && *at != '\n') {
                if (slot == EMPTY || !(at = parse_number(at, &format, &value))) return false;
            } else if (slot == 0 || (format.separator == ' ' && cells <= format.least_cells)) {
                return false; /* such as a row of separators alone, which must not count */
            }
            if (slot > IGNORED) out[slot * rows + row] = value;
            if (*at != format.separator) at = skip_blanks(at);
            if (*at == '\n') {
                if (cells < format.least_cells) return false;
                break;
            }
            if (*at++ != format.separator) return false;
        }
    }
    return true;
}
