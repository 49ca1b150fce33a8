/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/index_page.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "store/backend/layout.h"

#define SPACES " \t\r\n"

/* A character that HTML writes as &name; or &#number;. Returns the length of that, or 0. */
static size_t read_entity(const char *text, char *character)
{
    static const char *const names[] = {"&amp;", "&apos;", "&quot;", "&lt;", "&gt;"};
    static const char characters[] = "&'\"<>";
    char *end;

    for (size_t i = 0; i < sizeof characters - 1; i++) {
        if (strncmp(text, names[i], strlen(names[i])) == 0) {
            *character = characters[i];
            return strlen(names[i]);
        }
    }
    if (strncmp(text, "&#", 2) != 0)
        return 0;

    const bool is_hex = tolower((unsigned char)text[2]) == 'x';
    const long code = strtol(text + 2 + is_hex, &end, is_hex ? 16 : 10);

    if (*end != ';' || code < ' ' || code > '~')
        return 0;
    *character = (char)code;
    return (size_t)(end + 1 - text);
}

/* The value of the attribute whose name ends at `at`; empty if it has none, or one too long. */
static const char *read_value(const char *at, char value[MR_PATH_BYTES])
{
    size_t length = 0;

    value[0] = '\0';
    at += strspn(at, SPACES);
    if (*at != '=')
        return at;
    at += 1 + strspn(at + 1, SPACES);

    const char quote[] = {*at, '\0'};
    const bool quoted = *at == '"' || *at == '\'';
    const char *end = at + quoted + strcspn(at + quoted, quoted ? quote : SPACES ">");

    if (end - at >= MR_PATH_BYTES)
        return end;
    for (at += quoted; at < end; length++) {
        const size_t taken = read_entity(at, &value[length]);

        if (!taken)
            value[length] = *at;
        at += taken ? taken : 1;
    }
    value[length] = '\0';
    return end;
}

static const char *path_of(const char *link)
{
    if (!mr_location_is_url(link) && strncmp(link, "//", 2) != 0)
        return link;

    const char *host = strstr(link, "//") + 2;

    return host + strcspn(host, "/");
}

/* In lower case, as IIS answers with its own spelling of the path that it was asked for. */
static int next_byte(const char **text)
{
    const unsigned char *at = (const unsigned char *)*text;

    if (at[0] == '%' && isxdigit(at[1]) && isxdigit(at[2])) {
        const char digits[] = {(char)at[1], (char)at[2], '\0'};

        *text += 3;
        return tolower((int)strtol(digits, NULL, 16));
    }
    *text += at[0] == '/' ? strspn(*text, "/") : at[0] != '\0';
    return tolower(at[0]);
}

/* What a link says after the directory, or NULL if it leads elsewhere. */
static const char *below(const char *directory, const char *link)
{
    const char *path = path_of(link);

    if (path == link && link[0] != '/') {
        if (link[strcspn(link, ":/")] == ':')
            return NULL; /* mailto: and the like */
        while (strncmp(link, "./", 2) == 0)
            link += 2;
        return link;
    }
    for (const char *own = path_of(directory); *own;)
        if (next_byte(&own) != next_byte(&path))
            return NULL;
    return path;
}

int mr_index_page_read(const char *directory, const char *page, mr_index_visit *visit,
                       const void *context, struct mr_error *error)
{
    char link[MR_PATH_BYTES];

    for (const char *at = page; (at = strcasestr(at, "href"));) {
        at = read_value(at + strlen("href"), link);

        const char *name = below(directory, link);

        if (!name)
            continue;

        const size_t length = strcspn(name, "/?#");
        const bool is_directory = name[length] == '/';

        if (!name[length + is_directory] && visit(context, name, length, is_directory, error))
            return -1;
    }
    return 0;
}
