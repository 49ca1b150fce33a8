/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Collecting patterns, from the command line and from list files. */
#include "snapshot/select/select.h"

#include <unistd.h>

#include "base/text.h"
#include "os/input.h"
#include "snapshot/select/cache.h"

#define MAX_LIST_BYTES (256 * MR_MIB)
#define READ_BYTES (64 * MR_KIB)

typedef MR_ARRAY(uint8_t) byte_array;

static int add_pattern(struct mr_patterns *patterns, struct mr_bytes text, bool include,
                       struct mr_error *error)
{
    /* Explorer's "Copy as path" puts quotes round each path. */
    if (text.length >= 2 && text.data[0] == '"' && text.data[text.length - 1] == '"')
        text = (struct mr_bytes){text.data + 1, text.length - 2};
    if (!text.length) {
        mr_error_set(error, MR_E_USAGE, "a pattern is empty");
        return mr_advise(error, "Give a name such as *.jpg or a path such as Users/anna.");
    }
    if (!patterns->cache && !(patterns->cache = mr_pattern_cache_create()))
        return mr_fail_memory(error);
    if (MR_RESERVE(patterns, patterns->count + 1, error))
        return -1;
    char *copy = calloc(text.length + 1, 1);
    if (!copy)
        return mr_fail_memory(error);
    memcpy(copy, text.data, text.length);
    patterns->items[patterns->count++] = (struct mr_pattern){copy, include};
    return 0;
}

int mr_patterns_add(struct mr_patterns *patterns, const char *text, bool include,
                    struct mr_error *error)
{
    return add_pattern(patterns, mr_bytes_of(text), include, error);
}

void mr_patterns_release(struct mr_patterns *patterns)
{
    for (size_t i = 0; i < patterns->count; i++)
        free(patterns->items[i].text);
    MR_RELEASE(patterns);
    mr_pattern_cache_free(patterns->cache);
    patterns->cache = NULL;
}

static int refuse_binary(struct mr_error *error)
{
    return mr_fail(error, MR_E_USAGE, "it is not text in UTF-8 or UTF-16");
}

static int read_all(int fd, byte_array *bytes, struct mr_error *error)
{
    for (size_t length = 1, checked = 0; length;) {
        if (bytes->count > MAX_LIST_BYTES)
            return mr_fail(error, MR_E_USAGE, "it is too large to be a list of patterns");
        if (MR_RESERVE(bytes, bytes->count + READ_BYTES, error) ||
            mr_input_read(fd, bytes->items + bytes->count, READ_BYTES, &length, error))
            return -1;
        bytes->count += length;
        /* No encoding has this, and a disk image or an archive has it early. */
        for (; checked + 2 <= bytes->count; checked += 2) {
            if (!mr_le16(bytes->items + checked))
                return refuse_binary(error);
        }
    }
    return 0;
}

enum list_encoding {
    LIST_BYTES,
    LIST_UTF16LE,
    LIST_UTF16BE,
};

/* Without a byte-order mark, UTF-16 shows by the zero halves of its ASCII characters. */
static enum list_encoding encoding_of(const byte_array *bytes)
{
    size_t zeros[2] = {0, 0};

    if (bytes->count < 2)
        return LIST_BYTES;
    if (mr_le16(bytes->items) == 0xfeff)
        return LIST_UTF16LE;
    if (mr_le16(bytes->items) == 0xfffe)
        return LIST_UTF16BE;
    for (size_t i = 0; i < bytes->count; i++)
        zeros[i % 2] += !bytes->items[i];
    if (bytes->count % 2 || MR_MAX(zeros[0], zeros[1]) < MR_MAX(bytes->count / 8, 2))
        return LIST_BYTES;
    return zeros[1] > zeros[0] ? LIST_UTF16LE : LIST_UTF16BE;
}

static int decode(byte_array *bytes, struct mr_error *error)
{
    const enum list_encoding encoding = encoding_of(bytes);
    const size_t unit_count = bytes->count / 2;
    byte_array text = {0};

    if (encoding == LIST_BYTES)
        return 0;
    if (bytes->count % 2)
        return mr_fail(error, MR_E_USAGE, "it ends in the middle of a UTF-16 character");
    for (uint8_t *at = bytes->items; encoding == LIST_UTF16BE && at < bytes->items + bytes->count;
         at += 2)
        mr_put_le16(at, (uint16_t)(at[0] << 8 | at[1]));
    if (MR_RESERVE(&text, 3 * unit_count, error))
        return -1;
    text.count = mr_utf16le_to_wtf8(bytes->items, unit_count, text.items);
    free(bytes->items);
    *bytes = text;
    return 0;
}

/* Blanks, and the invisible marks that editors and Windows' dialogues leave round a path. */
static bool is_padding(uint32_t point)
{
    return point == ' ' || point == '\t' || point == 0x1a || point == 0xa0 || point == 0xfeff ||
           point == 0x200b || point == 0x200e || point == 0x202a || point == 0x202c;
}

static struct mr_bytes trim(struct mr_bytes line)
{
    struct mr_bytes kept = {0};

    while (line.length) {
        uint32_t point = 0;
        const size_t valid = mr_wtf8_decode(line, &point);
        const size_t length = valid ? valid : 1;

        if (!valid || !is_padding(point)) {
            kept.data = kept.data ? kept.data : line.data;
            kept.length = (size_t)(line.data + length - kept.data);
        }
        line = (struct mr_bytes){line.data + length, line.length - length};
    }
    return kept;
}

static int add_lines(struct mr_patterns *patterns, const byte_array *text, bool include,
                     struct mr_error *error)
{
    const size_t before = patterns->count;

    for (size_t start = 0, end = 0; start < text->count; start = ++end) {
        for (; end < text->count && text->items[end] != '\n' && text->items[end] != '\r'; end++) {
            if (!text->items[end])
                return refuse_binary(error);
        }
        const struct mr_bytes line = trim((struct mr_bytes){text->items + start, end - start});
        if (line.length && add_pattern(patterns, line, include, error))
            return -1;
    }
    /* No include at all would mean every file. */
    if (include && patterns->count == before)
        return mr_fail(error, MR_E_USAGE, "it holds no pattern");
    return 0;
}

int mr_patterns_add_file(struct mr_patterns *patterns, const char *path, bool include,
                         struct mr_error *error)
{
    const int fd = mr_input_open(path);
    byte_array text = {0};

    if (fd < 0)
        return mr_fail_errno(error, "cannot open the list %s", path);
    const bool failed = read_all(fd, &text, error) || decode(&text, error) ||
                        add_lines(patterns, &text, include, error);
    close(fd);
    free(text.items);
    if (!failed || error->cause == MR_E_CANCELLED)
        return failed ? -1 : 0;
    mr_error_prefix(error, "cannot use the list %s", path);
    return mr_advise(error, "Save it as plain text in UTF-8, with one pattern a line.");
}
