#include "cli/prune.h"

#include "control/timed_name.h"

/* Names that agree this far are of the same period. */
static const size_t PREFIX_LENGTHS[PERIODS] = {
    [PERIOD_HOUR] = sizeof("2026-01-31T23") - 1,
    [PERIOD_DAY] = sizeof("2026-01-31") - 1,
    [PERIOD_MONTH] = sizeof("2026-01") - 1,
};

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

size_t prune_choose(const char *names[], size_t count, const uint64_t keep[PERIODS])
{
    uint64_t later_periods[PERIODS] = {0};
    size_t timed = 0;
    size_t chosen = 0;

    for (size_t i = 0; i < count; i++) {
        if (timed_name_is_default(names[i]))
            names[timed++] = names[i];
    }
    if (timed > 1)
        qsort((void *)names, timed, sizeof(*names), compare_names);
    for (size_t i = 0; i + 1 < timed; i++) {
        for (enum period period = 0; period < PERIODS; period++)
            later_periods[period] += strncmp(names[i], names[i + 1], PREFIX_LENGTHS[period]) != 0;
    }
    for (size_t i = 0; i < timed; i++) {
        bool kept = false;

        for (enum period period = 0; period < PERIODS; period++) {
            if (i + 1 == timed || strncmp(names[i], names[i + 1], PREFIX_LENGTHS[period]) != 0)
                kept |= later_periods[period]-- < keep[period];
        }
        if (!kept)
            names[chosen++] = names[i];
    }
    return chosen;
}
