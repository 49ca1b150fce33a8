/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "diagnosis/record.h"

#include <jansson.h>
#include <stdio.h>

#include "store/backend/layout.h"

#define RECORD_VERSION 1
#define SECTOR_BYTES 512U
#define MAX_LISTED 4096U

static json_t *number(uint64_t value)
{
    return json_integer((json_int_t)value);
}

char *mr_search_record_encode(const struct mr_search_record *record)
{
    const struct mr_ranges *ranges = &record->bookmark.traces;
    json_t *traces = json_array();
    json_t *places = json_array();
    json_t *volumes = json_array();
    int failed = 0;

    for (size_t i = 0; i < ranges->count; i++)
        failed |= json_array_append_new(traces, number(ranges->items[i].start)) |
                  json_array_append_new(traces, number(ranges->items[i].end));
    for (size_t i = 0; i < record->places.count; i++)
        failed |= json_array_append_new(places, number(record->places.items[i]));
    for (size_t i = 0; i < record->volumes.count; i++) {
        const struct mr_search_volume *volume = &record->volumes.items[i];

        failed |= json_array_append_new(volumes,
                                        json_pack("{s:s, s:s, s:o}", "file", volume->file, "state",
                                                  mr_candidate_state_name(volume->state), "files",
                                                  number(volume->file_count)));
    }
    json_t *whole =
        json_pack("{s:i, s:I, s:s, s:b, s:b, s:b, s:o, s:o, s:o, s:o}", "version", RECORD_VERSION,
                  "saved_ns", (json_int_t)record->saved_ns, "layout", record->layout,
                  "with_deleted", record->with_deleted, "wants_sweep", record->wants_sweep,
                  "is_swept", record->is_swept, "volumes", volumes, "places", places, "swept_bytes",
                  number(record->bookmark.swept_bytes), "traces", traces);
    char *text = failed ? NULL : json_dumps(whole, JSON_COMPACT);

    json_decref(whole);
    return text;
}

static int corrupt(struct mr_error *error, const char *part)
{
    return mr_fail(error, MR_E_CORRUPT, "the record of the saved search is corrupt: %s", part);
}

static bool read_offset(const json_t *value, uint64_t limit, uint64_t *offset_bytes)
{
    *offset_bytes = (uint64_t)json_integer_value(value);
    return json_is_integer(value) && *offset_bytes <= limit &&
           (*offset_bytes % SECTOR_BYTES == 0 || *offset_bytes == limit);
}

static int read_bookmark(const json_t *swept, const json_t *traces, uint64_t size_bytes,
                         struct mr_bookmark *bookmark, struct mr_error *error)
{
    struct mr_range range = {0};

    if (!read_offset(swept, size_bytes, &bookmark->swept_bytes) || !json_is_array(traces))
        return corrupt(error, "its bookmark");
    for (size_t i = 0; i < json_array_size(traces); i += 2) {
        const uint64_t after = range.end;

        if (!read_offset(json_array_get(traces, i), bookmark->swept_bytes, &range.start) ||
            !read_offset(json_array_get(traces, i + 1), bookmark->swept_bytes, &range.end) ||
            range.start < after || range.end <= range.start)
            return corrupt(error, "its traces");
        if (mr_ranges_add(&bookmark->traces, range.start, range.end - range.start, error))
            return -1;
    }
    return 0;
}

static int read_places(const json_t *places, uint64_t size_bytes, struct mr_search_record *record,
                       struct mr_error *error)
{
    if (!json_is_array(places) || json_array_size(places) > MAX_LISTED)
        return corrupt(error, "its places");
    for (size_t i = 0; i < json_array_size(places); i++) {
        uint64_t place;

        if (!read_offset(json_array_get(places, i), size_bytes, &place))
            return corrupt(error, "its places");
        if (MR_PUSH(&record->places, place, error))
            return -1;
    }
    return 0;
}

/* The files may be removed later, so no name may lead to another folder or kind of file. */
static bool read_volume(json_t *entry, struct mr_search_volume *volume)
{
    const char *file;
    const char *state;
    json_int_t count;

    if (json_unpack(entry, "{s:s, s:s, s:I}", "file", &file, "state", &state, "files", &count) ||
        count < 0 || strlen(file) >= sizeof volume->file || strchr(file, '/') ||
        !mr_location_ends_with(file, MR_SEARCH_SUFFIX))
        return false;
    *volume = (struct mr_search_volume){.file_count = (uint64_t)count};
    snprintf(volume->file, sizeof volume->file, "%s", file);
    while (volume->state < MR_CANDIDATE_STATES &&
           strcmp(mr_candidate_state_name(volume->state), state) != 0)
        volume->state++;
    return volume->state < MR_CANDIDATE_STATES;
}

static int read_volumes(const json_t *volumes, struct mr_search_record *record,
                        struct mr_error *error)
{
    if (!json_is_array(volumes) || json_array_size(volumes) > MAX_LISTED)
        return corrupt(error, "its volumes");
    for (size_t i = 0; i < json_array_size(volumes); i++) {
        struct mr_search_volume volume;

        if (!read_volume(json_array_get(volumes, i), &volume))
            return corrupt(error, "its volumes");
        if (MR_PUSH(&record->volumes, volume, error))
            return -1;
    }
    return 0;
}

static int read_record(json_t *whole, uint64_t size_bytes, struct mr_search_record *record,
                       struct mr_error *error)
{
    const json_int_t version = json_integer_value(json_object_get(whole, "version"));
    const char *layout;
    json_int_t saved_ns;
    int flags[3];

    if (version > RECORD_VERSION)
        return mr_fail(error, MR_E_UNSUPPORTED, "the search was saved by a later madrescue");
    if (version != RECORD_VERSION ||
        json_unpack(whole, "{s:I, s:s, s:b, s:b, s:b}", "saved_ns", &saved_ns, "layout", &layout,
                    "with_deleted", &flags[0], "wants_sweep", &flags[1], "is_swept", &flags[2]) ||
        saved_ns < 0)
        return corrupt(error, "it is not whole");
    record->saved_ns = saved_ns;
    snprintf(record->layout, sizeof record->layout, "%s", layout);
    record->with_deleted = flags[0];
    record->wants_sweep = flags[1];
    record->is_swept = flags[2];
    if (read_bookmark(json_object_get(whole, "swept_bytes"), json_object_get(whole, "traces"),
                      size_bytes, &record->bookmark, error) ||
        read_places(json_object_get(whole, "places"), size_bytes, record, error))
        return -1;
    return read_volumes(json_object_get(whole, "volumes"), record, error);
}

int mr_search_record_decode(struct mr_bytes text, uint64_t size_bytes,
                            struct mr_search_record *record, struct mr_error *error)
{
    json_t *whole = json_loadb((const char *)text.data, text.length, 0, NULL);
    const int result = read_record(whole, size_bytes, record, error);

    json_decref(whole);
    return result;
}

void mr_search_record_release(struct mr_search_record *record)
{
    mr_ranges_release(&record->bookmark.traces);
    MR_RELEASE(&record->places);
    MR_RELEASE(&record->volumes);
}
