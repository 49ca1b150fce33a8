/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "snapshot/traits.h"

struct clock {
    int64_t epoch_seconds;
    uint32_t tick_nanoseconds;
};

static struct clock clock_of(enum mr_family family)
{
    if (family == MR_FAMILY_NTFS)
        return (struct clock){INT64_C(-11644473600), 100};
    return (struct clock){INT32_MIN, 1};
}

uint64_t mr_time_to_ticks(enum mr_family family, struct mr_time time)
{
    const struct clock clock = clock_of(family);
    const uint64_t per_second = 1000000000 / clock.tick_nanoseconds;
    const uint64_t fraction = MR_MIN(time.nanoseconds, 999999999) / clock.tick_nanoseconds;
    uint64_t ticks;

    if (time.seconds < clock.epoch_seconds)
        return 0;
    if (__builtin_mul_overflow((uint64_t)time.seconds - (uint64_t)clock.epoch_seconds, per_second,
                               &ticks) ||
        __builtin_add_overflow(ticks, fraction, &ticks))
        return UINT64_MAX;
    return ticks;
}

struct mr_time mr_time_from_ticks(enum mr_family family, uint64_t ticks)
{
    const struct clock clock = clock_of(family);
    const uint64_t per_second = 1000000000 / clock.tick_nanoseconds;

    return (struct mr_time){(int64_t)(ticks / per_second) + clock.epoch_seconds,
                            (uint32_t)(ticks % per_second) * clock.tick_nanoseconds};
}

struct mr_traits mr_traits_of(const struct mr_snapshot *snapshot, uint32_t traits)
{
    struct mr_traits fixed;

    memcpy(&fixed, mr_blob(&snapshot->blobs, traits).data, sizeof fixed);
    return fixed;
}

struct mr_trait_attribute mr_traits_attribute(const struct mr_snapshot *snapshot, uint32_t traits,
                                              uint32_t index)
{
    const uint8_t *list = mr_blob(&snapshot->blobs, traits).data + sizeof(struct mr_traits);
    struct mr_trait_attribute attribute;

    memcpy(&attribute, list + index * sizeof attribute, sizeof attribute);
    return attribute;
}

int mr_traits_add(struct mr_snapshot *snapshot, const struct mr_traits *fixed,
                  const struct mr_trait_attribute *attributes, size_t attribute_count,
                  uint32_t *traits, struct mr_error *error)
{
    const size_t list_bytes = attribute_count * sizeof *attributes;
    uint8_t *blob = malloc(sizeof *fixed + list_bytes);

    if (!blob)
        return mr_fail_memory(error);
    memcpy(blob, fixed, sizeof *fixed);
    if (list_bytes)
        memcpy(blob + sizeof *fixed, attributes, list_bytes);
    const int result = mr_blobs_add(
        &snapshot->blobs, (struct mr_bytes){blob, sizeof *fixed + list_bytes}, traits, error);
    free(blob);
    return result;
}
