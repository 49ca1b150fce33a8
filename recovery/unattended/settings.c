/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The madrescue.* kernel parameters. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "unattended/unattended.h"

#define PREFIX "madrescue."
#define MAX_PARTITION 255UL

static const char *const actions[] = {"", "snapshot", "verify", "restore", NULL};
static const char *const depths[] = {"full", "quick", NULL};
static const char *const answers[] = {"no", "yes", NULL};
static const char *const endings[] = {"menu", "poweroff", "reboot", NULL};

const char *mr_auto_action_text(enum mr_auto_action action)
{
    return actions[action];
}

static int pick(const char *name, const char *value, const char *const *words, unsigned *position,
                struct mr_error *error)
{
    char choices[64] = "";
    size_t length = 0;

    for (*position = 0; words[*position]; ++*position) {
        if (strcmp(words[*position], value) == 0)
            return 0;
        length += (size_t)snprintf(choices + length, sizeof choices - length, "%s%s",
                                   length ? ", " : "", words[*position]);
    }
    return mr_fail(error, MR_E_USAGE, PREFIX "%s must be one of %s, not '%s'", name, choices,
                   value);
}

static int set_partition(struct mr_auto_settings *settings, const char *value,
                         struct mr_error *error)
{
    char *end;
    const unsigned long number = strtoul(value, &end, 10);

    if (!isdigit((unsigned char)value[0]) || *end || number == 0 || number > MAX_PARTITION)
        return mr_fail(error, MR_E_USAGE, PREFIX "partition must be from 1 to %lu, not '%s'",
                       MAX_PARTITION, value);
    settings->partition_number = (uint32_t)number;
    return 0;
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* The value is not quoted in the error, as a URL might have a password in it. */
static int set_place(char place[MR_PATH_BYTES], const char *name, const char *value, bool is_url,
                     const char *url_form, struct mr_error *error)
{
    if (value[0] && value[0] != '/' && !starts_with(value, "LABEL=") && !is_url)
        return mr_fail(error, MR_E_USAGE, PREFIX "%s must be LABEL=name, %s or an absolute path",
                       name, url_form);
    snprintf(place, MR_PATH_BYTES, "%s", value);
    return 0;
}

static int apply(struct mr_auto_settings *settings, const char *name, const char *value,
                 struct mr_error *error)
{
    unsigned position = 0;
    int result = 0;

    if (strcmp(name, "auto") == 0) {
        result = pick(name, value, actions, &position, error);
        settings->action = result ? MR_AUTO_NONE : (enum mr_auto_action)position;
    } else if (strcmp(name, "check") == 0) {
        result = pick(name, value, depths, &position, error);
        settings->depth = position == 1 ? MR_DEPTH_QUICK : MR_DEPTH_FULL;
    } else if (strcmp(name, "confirm") == 0) {
        result = pick(name, value, answers, &position, error);
        settings->confirmed = position == 1;
    } else if (strcmp(name, "keep-small") == 0) {
        result = pick(name, value, answers, &position, error);
        settings->keep_small = position == 1;
    } else if (strcmp(name, "newest") == 0) {
        result = pick(name, value, answers, &position, error);
        settings->newest = position == 1;
    } else if (strcmp(name, "after") == 0) {
        result = pick(name, value, endings, &position, error);
    } else if (strcmp(name, "partition") == 0) {
        result = set_partition(settings, value, error);
    } else if (strcmp(name, "store") == 0) {
        result = set_place(settings->store, name, value, strstr(value, "://"), "a URL", error);
    } else if (strcmp(name, "journal") == 0) {
        result = set_place(settings->journal, name, value, starts_with(value, "nfs://"),
                           "nfs://server/path", error);
    } else if (strcmp(name, "keymap") != 0 && strcmp(name, "term") != 0) {
        result = mr_fail(error, MR_E_USAGE, "there is no parameter " PREFIX "%s", name);
    }
    return result;
}

/* Splits as the kernel does: at white space, except between double quotes, which are dropped. */
static int next_word(const char **line, char word[MR_PATH_BYTES], struct mr_error *error)
{
    const char *at = *line;
    size_t length = 0;
    bool quoted = false;

    for (; *at && (quoted || !isspace((unsigned char)*at)); at++) {
        if (length == MR_PATH_BYTES - 1)
            return mr_fail(error, MR_E_USAGE, "a kernel parameter is too long");
        if (*at == '"')
            quoted = !quoted;
        else
            word[length++] = *at;
    }
    if (quoted)
        return mr_fail(error, MR_E_USAGE, "the kernel parameters have an unclosed quote");
    word[length] = '\0';
    *line = *at ? at + 1 : at;
    return 0;
}

int mr_auto_parse(const char *line, struct mr_auto_settings *settings, struct mr_error *error)
{
    char word[MR_PATH_BYTES];

    while (*line) {
        if (next_word(&line, word, error))
            return -1;
        if (!starts_with(word, PREFIX))
            continue;
        char *equals = strchr(word, '=');

        if (!equals)
            return mr_fail(error, MR_E_USAGE, "%.40s needs a value after =", word);
        *equals = '\0';
        if (apply(settings, word + strlen(PREFIX), equals + 1, error))
            return -1;
    }
    return 0;
}
