/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * GNU ddrescue maps: comments, one status line, then lines of position, size and state, with the
 * numbers written as in C. Only the state '+' means that the bytes were rescued.
 */
#include <ctype.h>
#include <stdio.h>

#include "base/bytes.h"
#include "disk/device_private.h"

#define LINE_BYTES 8192
#define BLANKS " \t\r\n"

struct map {
    struct mr_ranges rescued;
    uint64_t end_bytes;
    bool has_status;
    bool has_blocks;
};

static bool parse_number(const char *word, uint64_t *number)
{
    char *end;

    if (!word || !isdigit((unsigned char)word[0]))
        return false;
    errno = 0;
    *number = strtoull(word, &end, 0);
    return errno == 0 && *end == '\0';
}

static bool is_one_of(const char *word, const char *letters)
{
    return word && word[1] == '\0' && strchr(letters, word[0]);
}

static int parse_line(struct map *map, char *line, struct mr_error *error)
{
    uint64_t start;
    uint64_t length;
    char *rest;

    line[strcspn(line, "#")] = '\0';
    const char *first = strtok_r(line, BLANKS, &rest);
    if (!first)
        return 0;
    const char *second = strtok_r(NULL, BLANKS, &rest);
    const char *third = strtok_r(NULL, BLANKS, &rest);
    if (!parse_number(first, &start) || strtok_r(NULL, BLANKS, &rest))
        return mr_fail(error, MR_E_CORRUPT, "expected a position, a size and a state");
    if (!map->has_status && !map->has_blocks && is_one_of(second, "?*/-FG+")) {
        map->has_status = true;
        return 0;
    }
    if (!parse_number(second, &length) || !is_one_of(third, "?*/-+"))
        return mr_fail(error, MR_E_CORRUPT, "expected a position, a size and one of ? * / - +");
    if (start < map->end_bytes || !mr_fits(start, length, INT64_MAX))
        return mr_fail(error, MR_E_CORRUPT, "the block overlaps the one before, or is too large");
    map->has_blocks = true;
    map->end_bytes = start + length;
    return third[0] == '+' ? mr_ranges_add(&map->rescued, start, length, error) : 0;
}

static int parse_file(struct map *map, FILE *file, const char *path, struct mr_error *error)
{
    char line[LINE_BYTES];

    for (size_t number = 1; fgets(line, sizeof line, file); number++) {
        const size_t mark = strncmp(line, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;

        if (parse_line(map, line + mark, error)) {
            mr_error_prefix(error, "%s, line %zu", path, number);
            return -1;
        }
    }
    if (ferror(file))
        return mr_fail_errno(error, "cannot read %s", path);
    return map->has_blocks ? 0 : mr_fail(error, MR_E_CORRUPT, "%s lists no blocks", path);
}

int mr_device_load_mapfile(struct mr_device *device, const char *path, struct mr_error *error)
{
    FILE *file = fopen(path, "re");
    struct mr_ranges bad = {0};
    struct map map = {0};
    int result = -1;

    if (!file)
        return mr_fail_errno(error, "cannot open the map %s", path);
    if (parse_file(&map, file, path, error))
        mr_error_advise(error, "Give the map that GNU ddrescue wrote for this image.");
    else if (!mr_ranges_add(&bad, 0, device->io.size_bytes, error) &&
             !mr_ranges_subtract(&bad, &map.rescued, error))
        result = mr_device_add_bad(device, &bad, error);
    mr_ranges_release(&bad);
    mr_ranges_release(&map.rescued);
    fclose(file);
    return result;
}
