/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/backend/layout.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define GROWING_SUFFIX "-watch.mad"

bool mr_location_is_url(const char *location)
{
    size_t length = 0;

    while (isalnum((unsigned char)location[length]))
        length++;
    return length > 0 && strncmp(location + length, "://", 3) == 0;
}

bool mr_location_is_store(const char *location)
{
    struct stat status;

    if (!mr_location_is_url(location) && stat(location, &status) == 0)
        return S_ISDIR(status.st_mode);
    return !mr_location_ends_with(location, ".mad");
}

int mr_location_format(char location[MR_PATH_BYTES], struct mr_error *error, const char *format,
                       ...)
{
    va_list arguments;

    va_start(arguments, format);
    const int length = vsnprintf(location, MR_PATH_BYTES, format, arguments);
    va_end(arguments);
    if (length < 0 || length >= MR_PATH_BYTES)
        return mr_fail(error, MR_E_USAGE, "the path %.80s... is too long", location);
    return 0;
}

int mr_location_join(char location[MR_PATH_BYTES], const char *directory, const char *name,
                     struct mr_error *error)
{
    return mr_location_format(location, error, "%s%s%s", directory,
                              mr_location_ends_with(directory, "/") ? "" : "/", name);
}

void mr_location_parent(char parent[MR_PATH_BYTES], const char *location)
{
    const char *slash = strrchr(location, '/');

    if (slash)
        snprintf(parent, MR_PATH_BYTES, "%.*s", (int)MR_MAX(slash - location, 1), location);
    else
        snprintf(parent, MR_PATH_BYTES, ".");
}

void mr_location_directory(char directory[MR_PATH_BYTES], const char *location)
{
    if (mr_location_is_store(location))
        snprintf(directory, MR_PATH_BYTES, "%s", location);
    else
        mr_location_parent(directory, location);
}

const char *mr_location_name(const char *location)
{
    const char *slash = strrchr(location, '/');

    return slash ? slash + 1 : location;
}

bool mr_location_ends_with(const char *location, const char *suffix)
{
    const size_t length = strlen(location);

    return length >= strlen(suffix) && strcasecmp(location + length - strlen(suffix), suffix) == 0;
}

/* The first letters and digits of `text`, in lower case. */
static void make_plain(char *plain, size_t size, const char *text)
{
    size_t length = 0;

    for (; *text && length + 1 < size; text++)
        if (isascii((unsigned char)*text) && isalnum((unsigned char)*text))
            plain[length++] = (char)tolower((unsigned char)*text);
    plain[length] = '\0';
}

int mr_layout_directory(char directory[MR_PATH_BYTES], const char *store,
                        const struct mr_disk_identity *disk, const char *machine_id,
                        struct mr_error *error)
{
    const char *key = disk->serial[0] ? disk->serial : machine_id;
    const uint64_t hash = XXH3_64bits_withSeed(key, strlen(key), disk->size_bytes);
    char plain[25];
    char name[64];

    make_plain(plain, sizeof plain, key);
    snprintf(name, sizeof name, "disk-%s%s%08" PRIx32, plain, plain[0] ? "-" : "", (uint32_t)hash);
    return mr_location_join(directory, store, name, error);
}

uint32_t mr_layout_random(void)
{
    uint32_t value;

    /* Early in a boot there may be no entropy yet; creating a file never replaces one anyway. */
    if (getrandom(&value, sizeof value, GRND_NONBLOCK) != (ssize_t)sizeof value)
        value = (uint32_t)mr_now_ns() ^ (uint32_t)getpid() << 16;
    return value;
}

int mr_layout_new_snapshot(char location[MR_PATH_BYTES], const char *store,
                           const struct mr_header *header, bool growing, struct mr_error *error)
{
    const time_t seconds = header->taken_ns / 1000000000;
    char directory[MR_PATH_BYTES];
    char stamp[32] = "";
    char volume[9];
    struct tm fields;

    if (mr_layout_directory(directory, store, &header->disk, header->machine_id, error))
        return -1;
    if (gmtime_r(&seconds, &fields))
        strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%SZ", &fields);
    make_plain(volume, sizeof volume, header->volume.uuid);
    return mr_location_format(location, error, "%s/%s-%s-%08" PRIx32 "%s", directory, stamp, volume,
                              mr_layout_random(), growing ? GROWING_SUFFIX : ".mad");
}

bool mr_layout_is_growing(const char *location)
{
    return mr_location_ends_with(location, GROWING_SUFFIX);
}

int mr_layout_update(char location[MR_PATH_BYTES], const char *snapshot, uint32_t sequence,
                     struct mr_error *error)
{
    return mr_location_format(location, error, "%s.%06" PRIu32 ".update", snapshot, sequence);
}

bool mr_location_is_of_rescue(const char *location)
{
    return mr_location_ends_with(location, MR_NEWER_SUFFIX) ||
           mr_location_ends_with(location, MR_NEWEST_SUFFIX) ||
           mr_location_ends_with(location, MR_SEARCH_SUFFIX);
}
