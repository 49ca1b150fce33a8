/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/settings.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "base/array.h"
#include "base/bytes.h"
#include "os/input.h"

#define DEFAULT_FILE "/etc/madrescue/credentials"
#define MAX_FILE_BYTES (1U << 20)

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
    [MR_SETTING_DEFAULT_REGION] = {"AWS_DEFAULT_REGION"},
    [MR_SETTING_S3_ENDPOINT] = {"AWS_ENDPOINT_URL_S3"},
    [MR_SETTING_SERVICES] = {NULL, "services"},
};

/* One pass through a file. */
struct reading {
    struct mr_settings *settings;
    const char *kind; /* of the sections that are wanted: "profile" or "services" */
    const char *name;
    bool foreign; /* a file of AWS's tools, whose other lines are no business of ours */
    bool wanted;
    bool found;
    /* A name with no value begins a block of the lines that are indented further. */
    bool in_block;
    bool block_is_s3;
    size_t block_indent;
};

static const char *variable(const char *name)
{
    const char *value = name ? getenv(name) : NULL;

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
        return mr_fail(error, MR_E_USAGE, "%s has a line break in it",
                       names[setting][!names[setting][0]]);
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

/* A profile's heading is [NAME] in a file of credentials, and [profile NAME] in AWS's config. */
static void take_heading(struct reading *reading, char *heading)
{
    const size_t length = strlen(reading->kind);

    heading[strcspn(heading, "]")] = '\0';
    heading = trim(heading);

    const bool has_kind =
        strncmp(heading, reading->kind, length) == 0 && isblank((unsigned char)heading[length]);

    reading->wanted =
        (has_kind || strcmp(reading->kind, "profile") == 0) &&
        strcmp(has_kind ? unquote(trim(heading + length)) : heading, reading->name) == 0;
    reading->found |= reading->wanted;
    reading->in_block = false;
}

static bool is_named(size_t setting, const char *name)
{
    return (names[setting][0] && strcasecmp(name, names[setting][0]) == 0) ||
           (names[setting][1] && strcasecmp(name, names[setting][1]) == 0);
}

static int take_pair(struct reading *reading, size_t indent, const char *name, char *value,
                     struct mr_error *error)
{
    if (reading->in_block && indent > reading->block_indent) {
        if (reading->wanted && reading->block_is_s3 && is_named(MR_SETTING_ENDPOINT, name))
            return set(reading->settings, MR_SETTING_S3_ENDPOINT, unquote(value), error);
        return 0;
    }
    reading->in_block = false;
    for (size_t i = 0; i < MR_SETTINGS; i++)
        if (is_named(i, name))
            return reading->wanted ? set(reading->settings, i, unquote(value), error) : 0;
    reading->in_block = !value[0];
    reading->block_is_s3 = strcmp(name, "s3") == 0;
    reading->block_indent = indent;
    return 0;
}

static int take_line(struct reading *reading, char *text, struct mr_error *error)
{
    char *line = trim(text);
    char *equals = strchr(line, '=');

    if (line[0] == '\0' || line[0] == '#' || line[0] == ';')
        return 0;
    if (line[0] == '[') {
        take_heading(reading, line + 1);
        return 0;
    }
    if (!equals)
        return reading->foreign ? 0 : mr_fail(error, MR_E_USAGE, "expected NAME=VALUE");
    *equals = '\0';
    return take_pair(reading, (size_t)(line - text),
                     trim(strncmp(line, "export ", 7) ? line : line + 7), trim(equals + 1), error);
}

static int take_text(struct reading *reading, char *text, size_t length, struct mr_error *error)
{
    if (length == MAX_FILE_BYTES || memchr(text, '\0', length))
        return mr_fail(error, MR_E_USAGE, "it is not a short text in UTF-8; save it as that");
    text[length] = '\0';
    if (strncmp(text, "\xef\xbb\xbf", 3) == 0)
        text += 3;
    for (unsigned number = 1; *text; number++) {
        char *end = text + strcspn(text, "\r\n");
        char *next = end + (end[0] == '\r' && end[1] == '\n' ? 2 : end[0] != '\0');

        *end = '\0';
        if (take_line(reading, text, error)) {
            mr_error_prefix(error, "line %u", number);
            return -1;
        }
        text = next;
    }
    return 0;
}

static int read_file(struct reading *reading, const char *path, struct mr_error *error)
{
    const int fd = mr_input_open(path);

    if (fd < 0)
        return mr_fail_errno(error, "cannot read the credentials in %s", path);

    char *text = malloc(MAX_FILE_BYTES);
    size_t length = 0;
    int result = text ? 0 : mr_fail_memory(error);

    for (size_t got = 1; !result && got && length < MAX_FILE_BYTES; length += result ? 0 : got)
        result = mr_input_read(fd, text + length, MAX_FILE_BYTES - length, &got, error);
    result = result ? -1 : take_text(reading, text, length, error);
    close(fd);
    if (text)
        explicit_bzero(text, length);
    free(text);
    if (result)
        mr_error_prefix(error, "the credentials in %s", path);
    return result;
}

static void move(struct mr_settings *to, size_t to_setting, struct mr_settings *from,
                 size_t setting)
{
    if (!from->values[setting])
        return;
    forget(to, to_setting);
    to->values[to_setting] = from->values[setting];
    from->values[setting] = NULL;
}

/* What `upper` has takes the place of what `settings` has. */
static void lay_over(struct mr_settings *settings, struct mr_settings *upper)
{
    /* A secret and a token belong to the key that they came with. */
    if (upper->values[MR_SETTING_ACCESS_KEY]) {
        forget(settings, MR_SETTING_SECRET_KEY);
        forget(settings, MR_SETTING_TOKEN);
    }
    move(settings, MR_SETTING_REGION, upper, MR_SETTING_DEFAULT_REGION);
    move(upper, MR_SETTING_ENDPOINT, upper, MR_SETTING_S3_ENDPOINT);
    for (size_t i = 0; i < MR_SETTINGS; i++)
        move(settings, i, upper, i);
}

/* The profile that was asked for, or NULL. */
static const char *named_profile(void)
{
    return variable("AWS_PROFILE") ? variable("AWS_PROFILE") : variable("AWS_DEFAULT_PROFILE");
}

static int take_file(struct mr_settings *settings, const char *path, bool foreign, bool *found,
                     struct mr_error *error)
{
    struct mr_settings own = {0};
    struct mr_settings service = {0};
    struct reading profile = {.settings = &own,
                              .kind = "profile",
                              .name = named_profile() ? named_profile() : "default",
                              .foreign = foreign,
                              .wanted = true};
    int result = read_file(&profile, path, error);

    if (result == 0 && own.values[MR_SETTING_SERVICES]) {
        struct reading services = {.settings = &service,
                                   .kind = "services",
                                   .name = own.values[MR_SETTING_SERVICES],
                                   .foreign = foreign};

        result = read_file(&services, path, error);
        move(&own, MR_SETTING_S3_ENDPOINT, &service, MR_SETTING_S3_ENDPOINT);
    }
    *found |= profile.found;
    lay_over(settings, &own);
    mr_settings_release(&service);
    return result;
}

static int take_own(struct mr_settings *settings, bool *found, struct mr_error *error)
{
    const char *path = variable("MADRESCUE_CREDENTIALS");
    struct mr_settings environment = {0};
    int result = 0;

    if (!path && access(DEFAULT_FILE, R_OK) == 0)
        path = DEFAULT_FILE;
    if (path && take_file(settings, path, false, found, error))
        return -1;
    for (size_t i = 0; i < MR_SETTINGS && result == 0; i++) {
        const char *value = variable(names[i][0]);

        result = value ? set(&environment, i, value, error) : 0;
    }
    lay_over(settings, &environment);
    return result;
}

/* As with AWS's own tools, a file that is not there is an empty one. */
static int take_aws_file(struct mr_settings *settings, const char *path_variable, const char *name,
                         bool *found, struct mr_error *error)
{
    const char *path = variable(path_variable);
    char usual[MR_PATH_BYTES];

    if (!path && variable("HOME")) {
        snprintf(usual, sizeof usual, "%s/.aws/%s", variable("HOME"), name);
        path = usual;
    }
    return path && access(path, F_OK) == 0 ? take_file(settings, path, true, found, error) : 0;
}

/* A key that was given to madrescue must not go to the endpoint of a profile that nobody named. */
static bool needs_aws_files(const struct mr_settings *own)
{
    return !own->values[MR_SETTING_ACCESS_KEY] || named_profile() || variable("AWS_CONFIG_FILE");
}

int mr_settings_load(struct mr_settings *settings, bool for_s3, struct mr_error *error)
{
    struct mr_settings own = {0};
    bool found = false;
    bool failed = take_own(&own, &found, error);

    if (!failed && for_s3 && needs_aws_files(&own))
        failed =
            take_aws_file(settings, "AWS_CONFIG_FILE", "config", &found, error) ||
            take_aws_file(settings, "AWS_SHARED_CREDENTIALS_FILE", "credentials", &found, error);
    lay_over(settings, &own);
    if (failed || !for_s3 || found || !named_profile() || settings->values[MR_SETTING_ACCESS_KEY])
        return failed ? -1 : 0;
    mr_error_set(error, MR_E_REFUSED, "there are no credentials for S3: no file has the profile %s",
                 named_profile());
    return mr_advise(error, "It is looked for in the file that MADRESCUE_CREDENTIALS names, and in "
                            "~/.aws/credentials and ~/.aws/config.");
}

void mr_settings_release(struct mr_settings *settings)
{
    for (size_t i = 0; i < MR_SETTINGS; i++)
        forget(settings, i);
}
