/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/settings.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/array.h"
#include "base/bytes.h"

#define DEFAULT_FILE "/etc/madrescue/credentials"
#define MAX_FILE_BYTES 65536

/* The second name is the one in the files of AWS's own tools. */
static const char *const names[MR_SETTINGS][2] = {
    [MR_SETTING_HTTP_USER] = {"MADRESCUE_HTTP_USER"},
    [MR_SETTING_HTTP_PASSWORD] = {"MADRESCUE_HTTP_PASSWORD"},
    [MR_SETTING_ACCESS_KEY] = {"AWS_ACCESS_KEY_ID"},
    [MR_SETTING_SECRET_KEY] = {"AWS_SECRET_ACCESS_KEY"},
    [MR_SETTING_TOKEN] = {"AWS_SESSION_TOKEN"},
    [MR_SETTING_REGION] = {"AWS_REGION", "region"},
    [MR_SETTING_ENDPOINT] = {"AWS_ENDPOINT_URL", "endpoint_url"},
    [MR_SETTING_CA_FILE] = {"MADRESCUE_CA_FILE", "ca_bundle"},
    [MR_SETTING_TIMEOUT] = {"MADRESCUE_TIMEOUT"},
};

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value && value[0] ? value : NULL;
}

static void forget(struct mr_settings *settings, size_t setting)
{
    char *value = settings->values[setting];

    if (value)
        explicit_bzero(value, strlen(value));
    free(value);
    settings->values[setting] = NULL;
}

static int set(struct mr_settings *settings, size_t setting, const char *value,
               struct mr_error *error)
{
    forget(settings, setting);
    if (strpbrk(value, "\r\n"))
        return mr_fail(error, MR_E_USAGE, "%s has a line break in it", names[setting][0]);
    if (value[0] && !(settings->values[setting] = strdup(value)))
        return mr_fail_memory(error);
    return 0;
}

static char *trim(char *text)
{
    size_t length = strlen(text);

    while (length && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, " \t");
}

static char *unquote(char *text)
{
    const size_t length = strlen(text);

    if (length < 2 || (text[0] != '"' && text[0] != '\'') || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

static int take_line(struct mr_settings *settings, char *line, bool *wanted, struct mr_error *error)
{
    char *equals = strchr(line, '=');

    if (line[0] == '\0' || line[0] == '#' || line[0] == ';')
        return 0;
    if (line[0] == '[') {
        const char *profile = variable("AWS_PROFILE");

        line[strcspn(line, "]")] = '\0';
        *wanted = strcmp(trim(line + 1), profile ? profile : "default") == 0;
        return 0;
    }
    if (!equals)
        return mr_fail(error, MR_E_USAGE, "expected NAME=VALUE");
    *equals = '\0';

    const char *name = trim(strncmp(line, "export ", 7) ? line : line + 7);

    for (size_t i = 0; i < MR_SETTINGS && *wanted; i++)
        if (!strcasecmp(name, names[i][0]) || (names[i][1] && !strcasecmp(name, names[i][1])))
            return set(settings, i, unquote(trim(equals + 1)), error);
    return 0;
}

static int take_text(struct mr_settings *settings, char *text, size_t length,
                     struct mr_error *error)
{
    bool wanted = true;

    if (length == MAX_FILE_BYTES || memchr(text, '\0', length))
        return mr_fail(error, MR_E_USAGE, "it is not a short text in UTF-8; save it as that");
    text[length] = '\0';
    if (strncmp(text, "\xef\xbb\xbf", 3) == 0)
        text += 3;
    for (unsigned number = 1; *text; number++) {
        char *end = text + strcspn(text, "\r\n");
        char *next = end + (end[0] == '\r' && end[1] == '\n' ? 2 : end[0] != '\0');

        *end = '\0';
        if (take_line(settings, trim(text), &wanted, error)) {
            mr_error_prefix(error, "line %u", number);
            return -1;
        }
        text = next;
    }
    return 0;
}

static int take_file(struct mr_settings *settings, const char *path, struct mr_error *error)
{
    FILE *file = fopen(path, "re");
    char text[MAX_FILE_BYTES];

    if (!file)
        return mr_fail_errno(error, "cannot read the credentials in %s", path);

    const size_t length = fread(text, 1, sizeof text, file);
    const int result = ferror(file) ? mr_fail_errno(error, "cannot read it")
                                    : take_text(settings, text, length, error);

    fclose(file);
    explicit_bzero(text, length);
    if (result)
        mr_error_prefix(error, "the credentials in %s", path);
    return result;
}

int mr_settings_load(struct mr_settings *settings, struct mr_error *error)
{
    const char *path = variable("MADRESCUE_CREDENTIALS");

    if (!path && access(DEFAULT_FILE, R_OK) == 0)
        path = DEFAULT_FILE;
    if (path && take_file(settings, path, error))
        return -1;
    /* The file's secret and token belong to the file's key. */
    if (variable(names[MR_SETTING_ACCESS_KEY][0])) {
        forget(settings, MR_SETTING_SECRET_KEY);
        forget(settings, MR_SETTING_TOKEN);
    }
    for (size_t i = 0; i < MR_SETTINGS; i++) {
        const char *value = variable(names[i][0]);

        if (value && set(settings, i, value, error))
            return -1;
    }
    return 0;
}

void mr_settings_release(struct mr_settings *settings)
{
    for (size_t i = 0; i < MR_SETTINGS; i++)
        forget(settings, i);
}
