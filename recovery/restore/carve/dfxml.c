/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * PhotoRec puts titles from the files' content into their names, and escapes only '&'. So each
 * file's element is parsed as a document of its own, and one that is not well-formed costs no
 * other.
 */
#include "restore/carve/dfxml.h"

#include <expat.h>

#define OPENING "<fileobject>"
#define CLOSING "</fileobject>"

struct parsing {
    struct mr_dfxml_file file;
    uint64_t image_bytes;
    uint64_t covered_bytes;
    char text[MR_DFXML_MAX_PATH_BYTES]; /* of the element that is open */
    size_t text_length;
    bool is_bad;
    bool is_out_of_memory;
};

static bool parse_number(const char *text, uint64_t *number)
{
    const size_t digits = strspn(text, "0123456789");

    *number = strtoull(text, NULL, 10);
    return digits && digits <= 18 && !text[digits];
}

static bool find_number(const char **attributes, const char *name, uint64_t *number)
{
    for (; *attributes; attributes += 2) {
        if (!strcmp(attributes[0], name))
            return parse_number(attributes[1], number);
    }
    return false;
}

/* Runs are whole blocks, so the last one is cut to the size, which comes before them. */
static void add_run(struct parsing *parsing, const char **attributes)
{
    struct mr_error ignored;
    uint64_t start = 0;
    uint64_t length = 0;

    if (!find_number(attributes, "img_offset", &start) || !find_number(attributes, "len", &length))
        parsing->is_bad = true;
    length = MR_MIN(length, parsing->file.size_bytes - parsing->covered_bytes);
    if (parsing->is_bad || !length)
        return;
    const struct mr_range run = {start, start + length};

    parsing->is_bad = !mr_fits(start, length, parsing->image_bytes);
    parsing->is_out_of_memory |= MR_PUSH(&parsing->file.runs, run, &ignored) != 0;
    parsing->covered_bytes += length;
}

static void begin_element(void *context, const char *name, const char **attributes)
{
    struct parsing *parsing = context;

    parsing->text_length = 0;
    if (!strcmp(name, "byte_run"))
        add_run(parsing, attributes);
}

/* The input is taken for Latin-1, in which any byte is a character. This gives the bytes back. */
static void add_text(void *context, const char *text, int length)
{
    struct parsing *parsing = context;

    for (int i = 0; i < length; i++) {
        uint8_t byte = (uint8_t)text[i];

        if ((byte & 0xfe) == 0xc2 && i + 1 < length)
            byte = (uint8_t)(byte << 6 | (text[++i] & 0x3f));
        if (parsing->text_length < sizeof parsing->text)
            parsing->text[parsing->text_length++] = (char)byte;
    }
}

static void end_element(void *context, const char *name)
{
    struct parsing *parsing = context;
    const bool is_path = !strcmp(name, "filename");

    if (!is_path && strcmp(name, "filesize") != 0)
        return;
    parsing->is_bad |= parsing->text_length == sizeof parsing->text || parsing->covered_bytes;
    if (parsing->is_bad)
        return;
    parsing->text[parsing->text_length] = '\0';
    if (is_path)
        memcpy(parsing->file.path, parsing->text, parsing->text_length + 1);
    else
        parsing->is_bad = !parse_number(parsing->text, &parsing->file.size_bytes);
}

static bool is_plain_path(const char *path)
{
    const char *slash = strchr(path, '/');

    if (slash && (!slash[1] || slash[1] == '.' || strchr(slash + 1, '/')))
        return false;
    return path[0] && path[0] != '.' && path[0] != '/';
}

static int read_object(struct mr_dfxml *reader, struct mr_bytes xml, struct mr_error *error)
{
    struct parsing parsing = {.image_bytes = reader->image_bytes};
    XML_Parser parser = XML_ParserCreate("ISO-8859-1");
    int result = 0;

    if (!parser)
        return mr_fail_memory(error);
    XML_SetUserData(parser, &parsing);
    XML_SetElementHandler(parser, begin_element, end_element);
    XML_SetCharacterDataHandler(parser, add_text);
    const bool is_good =
        xml.length <= MR_DFXML_MAX_OBJECT_BYTES &&
        XML_Parse(parser, (const char *)xml.data, (int)xml.length, true) == XML_STATUS_OK &&
        !parsing.is_bad && parsing.covered_bytes &&
        parsing.covered_bytes == parsing.file.size_bytes && is_plain_path(parsing.file.path);

    if (parsing.is_out_of_memory)
        result = mr_fail_memory(error);
    else if (is_good)
        result = reader->visit(reader->context, &parsing.file, error);
    else
        reader->skipped_count++;
    XML_ParserFree(parser);
    MR_RELEASE(&parsing.file.runs);
    return result;
}

static const uint8_t *find(const uint8_t *from, const uint8_t *end, const char *tag)
{
    return memmem(from, (size_t)(end - from), tag, strlen(tag));
}

int mr_dfxml_add(struct mr_dfxml *reader, struct mr_bytes more, struct mr_error *error)
{
    const size_t searched = reader->pending.count - MR_MIN(reader->pending.count, strlen(CLOSING));
    int result = 0;

    if (MR_RESERVE(&reader->pending, reader->pending.count + more.length + 1, error))
        return -1;
    memcpy(reader->pending.items + reader->pending.count, more.data, more.length);
    const uint8_t *at = reader->pending.items;
    const uint8_t *end = at + reader->pending.count + more.length;

    for (const uint8_t *closing = at + searched; !result && (closing = find(closing, end, CLOSING));
         at = closing) {
        const uint8_t *opening = find(at, closing, OPENING);

        closing += strlen(CLOSING);
        if (opening)
            result =
                read_object(reader, (struct mr_bytes){opening, (size_t)(closing - opening)}, error);
        else
            reader->skipped_count++;
    }
    if ((size_t)(end - at) > MR_DFXML_MAX_OBJECT_BYTES)
        at = end - strlen(CLOSING);
    reader->pending.count = (size_t)(end - at);
    memmove(reader->pending.items, at, reader->pending.count);
    return result;
}

void mr_dfxml_release(struct mr_dfxml *reader)
{
    MR_RELEASE(&reader->pending);
}
