/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * GNU ddrescue maps: comments, one status line, then lines of position, size and state, with the
 * numbers written as in C. Only the state '+' means that the bytes were rescued.
 */
#include <ctype.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/text.h"
#include "disk/device_private.h"
#include "disk/probe.h"
#include "os/input.h"

#define LINE_BYTES 8192
#define READ_BYTES (16 * MR_KIB)
/* Far more than the comments between two blocks of any map. */
#define MAX_IDLE_BYTES MR_MIB
#define BLANKS " \t\r\n"
#define COMMAND_LINE "# Command line:"

struct map {
    struct mr_ranges rescued;
    uint64_t end_bytes;
    bool has_status;
    bool has_blocks;
    bool is_finished;
    bool is_sparse; /* ddrescue was told to write no zeros */

    size_t line_number;
    size_t line_length;
    size_t idle_bytes; /* since the last block */
    char line[LINE_BYTES];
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

static bool asks_for_sparse(char *command)
{
    char *rest;

    for (const char *word = strtok_r(command, BLANKS, &rest); word;
         word = strtok_r(NULL, BLANKS, &rest)) {
        if (word[0] == '-' && (word[1] == '-' ? !strncmp(word, "--sp", 4) : !!strchr(word, 'S')))
            return true;
    }
    return false;
}

static int parse_line(struct map *map, char *line, struct mr_error *error)
{
    uint64_t start;
    uint64_t length;
    char *rest;

    if (strncmp(line, COMMAND_LINE, strlen(COMMAND_LINE)) == 0) {
        map->is_sparse = asks_for_sparse(line);
        return 0;
    }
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
        map->is_finished = second[0] == '+';
        return 0;
    }
    if (!parse_number(second, &length) || !is_one_of(third, "?*/-+"))
        return mr_fail(error, MR_E_CORRUPT, "expected a position, a size and one of ? * / - +");
    if (start < map->end_bytes || !mr_fits(start, length, INT64_MAX))
        return mr_fail(error, MR_E_CORRUPT, "the block overlaps the one before, or is too large");
    map->has_blocks = true;
    map->idle_bytes = 0;
    map->end_bytes = start + length;
    return third[0] == '+' ? mr_ranges_add(&map->rescued, start, length, error) : 0;
}

static int take_byte(struct map *map, char byte, struct mr_error *error)
{
    /* A power cut can leave zeros at the end of a map. */
    if (!byte && !map->has_blocks)
        return mr_fail(error, MR_E_CORRUPT, "this is not text");
    if (++map->idle_bytes > MAX_IDLE_BYTES || map->line_length == LINE_BYTES)
        return mr_fail(error, MR_E_CORRUPT, "this is more text without a block than any map has");
    if (byte && byte != '\n') {
        map->line[map->line_length++] = byte;
        return 0;
    }
    map->line[map->line_length] = '\0';
    if (parse_line(map, map->line + (strncmp(map->line, "\xef\xbb\xbf", 3) == 0 ? 3 : 0), error))
        return -1;
    map->line_length = 0;
    map->line_number++;
    return 0;
}

static int parse_file(struct map *map, int fd, const char *path, struct mr_error *error)
{
    char bytes[READ_BYTES];

    for (size_t length = 1; length;) {
        int result = mr_input_read(fd, bytes, sizeof bytes, &length, error);

        if (result && error->cause == MR_E_CANCELLED)
            return -1;
        for (size_t i = 0; !result && i < length; i++)
            result = take_byte(map, bytes[i], error);
        if (result || (!length && take_byte(map, '\n', error))) {
            mr_error_prefix(error, "the map %s, line %zu", path, map->line_number);
            return -1;
        }
    }
    return map->has_blocks ? 0 : mr_fail(error, MR_E_CORRUPT, "the map %s lists no blocks", path);
}

/*
 * An unfinished image ends where ddrescue last wrote, so the map may be longer. What it calls
 * rescued is in the image, though, but for the zeros that a sparse run has yet to account for.
 */
static int refuse_larger_disk(const struct mr_device *device, const struct map *map,
                              const char *path, struct mr_error *error)
{
    const uint64_t rescued_end_bytes =
        map->rescued.count ? map->rescued.items[map->rescued.count - 1].end : 0;

    if (rescued_end_bytes <= device->io.size_bytes ||
        (map->is_sparse && !map->is_finished && S_ISREG(device->status.st_mode)))
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "the map %s is of a larger disk: it has rescued bytes up to %s, and %s ends at %s",
                 path, mr_size_text(rescued_end_bytes).text, device->path,
                 mr_size_text(device->io.size_bytes).text);
    return mr_advise(error, "The map of a whole disk does not fit one of its partitions. If the "
                            "image was cut short, cut the map's blocks at the same place.");
}

/*
 * A copy may be longer than its map: it went to a larger disk, or over an older image, or was
 * padded. But then it has no partition with data beyond the end of the disk that was copied.
 */
static int refuse_smaller_disk(struct mr_device *device, const struct map *map, const char *path,
                               struct mr_error *error)
{
    struct mr_disk disk = {0};
    struct mr_error ignored;
    uint32_t number = 0;

    if (!map->is_finished || !S_ISREG(device->status.st_mode) ||
        lseek(device->fd, (off_t)map->end_bytes, SEEK_DATA) < 0)
        return 0;
    if (mr_disk_probe(device, &disk, &ignored) == 0) {
        for (size_t i = 0; i < disk.slots.count && !number; i++) {
            if (disk.slots.items[i].offset_bytes + disk.slots.items[i].size_bytes > map->end_bytes)
                number = disk.slots.items[i].number;
        }
    }
    mr_disk_release(&disk);
    if (!number)
        return 0;
    mr_error_set(error, MR_E_REFUSED,
                 "the map %s is of a smaller disk: it ends at %s, before partition %u of %s does",
                 path, mr_size_text(map->end_bytes).text, number, device->path);
    return mr_advise(error, "If only the start of this disk was copied, change the + in the map's "
                            "status line to ?.");
}

static int mark_unrescued(struct mr_device *device, const struct map *map, struct mr_error *error)
{
    struct mr_ranges bad = {0};
    const bool failed = mr_ranges_add(&bad, 0, device->io.size_bytes, error) ||
                        mr_ranges_subtract(&bad, &map->rescued, error) ||
                        mr_device_add_bad(device, &bad, error);

    mr_ranges_release(&bad);
    return failed ? -1 : 0;
}

int mr_device_load_mapfile(struct mr_device *device, const char *path, struct mr_error *error)
{
    const int fd = mr_input_open(path);
    struct map map = {.line_number = 1};

    if (fd < 0)
        return mr_fail_errno(error, "cannot open the map %s", path);
    const bool failed =
        parse_file(&map, fd, path, error) || refuse_larger_disk(device, &map, path, error) ||
        mark_unrescued(device, &map, error) || refuse_smaller_disk(device, &map, path, error);
    mr_ranges_release(&map.rescued);
    close(fd);
    if (failed && !mr_error_is_fatal(error))
        mr_error_advise(error, "Give the map that GNU ddrescue wrote for this image.");
    return failed ? -1 : 0;
}
