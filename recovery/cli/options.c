/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The options that a command has, and their values in a call. They are never abbreviated. */
#include <inttypes.h>
#include <stdio.h>

#include "cli/cli.h"

#define MAX_OPTIONS 40

static const struct {
    unsigned group;
    struct cli_option option;
} shared_options[] = {
    {CLI_SURVEY,
     {"check", "full|quick",
      "hash every byte (the default), or only the files at risk and a sample"}},
    {CLI_SURVEY, {"mapfile", "FILE", "a GNU ddrescue map: read only what it marks as rescued"}},
    {CLI_SURVEY, {"report", "BASE", "save the report as BASE.txt and BASE.json"}},
    {CLI_PATTERNS, {"include", "GLOB", "only what matches; may be repeated"}},
    {CLI_PATTERNS, {"exclude", "GLOB", "not what matches; may be repeated"}},
    {CLI_PATTERNS, {"include-from", "FILE", "patterns to include, one a line"}},
    {CLI_PATTERNS, {"exclude-from", "FILE", "patterns to exclude, one a line"}},
    {CLI_CHOICE, {"partition", "N", "the volume in this partition"}},
    {CLI_CHOICE, {"offset", "BYTES", "the volume that starts at this byte"}},
    {CLI_SURVEY,
     {"newest", NULL, "the files as they were just before the accident, not at the snapshot"}},
    {CLI_AT, {"at", "TIME", "the state at this time, such as 2027-03-04T10:00"}},
    {CLI_WRITES, {"dry-run", NULL, "show what would be done, and write nothing"}},
    {CLI_WRITES, {"yes", NULL, "do not ask before writing to the disk"}},
    {CLI_JOURNAL,
     {"journal", "DIRECTORY", "where the journal goes (default: beside the snapshot)"}},
    {0, {"json", NULL, "print the result as JSON"}},
    {0, {"help", NULL, "print this help"}},
};

/* Ends with NULL. */
struct option_list {
    const struct cli_option *items[MAX_OPTIONS + 1];
};

static struct option_list options_of(const struct cli_command *command)
{
    struct option_list list = {{NULL}};
    size_t count = 0;

    for (const struct cli_option *own = command->options; own && own->name && count < MAX_OPTIONS;
         own++)
        list.items[count++] = own;
    for (size_t i = 0; i < MR_COUNT(shared_options) && count < MAX_OPTIONS; i++) {
        if (!shared_options[i].group || command->groups & shared_options[i].group)
            list.items[count++] = &shared_options[i].option;
    }
    return list;
}

void cli_print_help(const struct cli_command *command)
{
    const struct option_list list = options_of(command);

    printf("Usage: madrescue %s %s [OPTION...]\n\n%s\n\n", command->name, command->operands,
           command->summary);
    for (const struct cli_option *const *option = list.items; *option; option++) {
        const char *argument = (*option)->argument;
        char left[80];

        if (!(*option)->help)
            continue;
        snprintf(left, sizeof left, "%s--%s%s%s",
                 strcmp((*option)->name, "output") != 0 ? "" : "-o, ", (*option)->name,
                 argument ? " " : "", argument ? argument : "");
        printf("  %-22s %s\n", left, (*option)->help);
    }
}

static const struct cli_option *option_named(const struct cli_command *command, const char *name,
                                             size_t length)
{
    const struct option_list list = options_of(command);

    for (const struct cli_option *const *option = list.items; *option; option++) {
        if (strlen((*option)->name) == length && !strncmp((*option)->name, name, length))
            return *option;
    }
    return NULL;
}

bool cli_takes(const struct cli_command *command, const char *option)
{
    const struct cli_option *found = option_named(command, option, strlen(option));

    return found && found->help;
}

const struct cli_option *cli_find_option(const struct cli_command *command, const char *word,
                                         const char **attached)
{
    const char *name = word + 2;
    size_t length = strcspn(name, "=");

    *attached = name[length] ? name + length + 1 : NULL;
    if (word[1] != '-') {
        *attached = word[2] ? word + 2 : NULL;
        name = word[1] == 'o' ? "output" : word[1] == 'h' ? "help" : "";
        length = strlen(name);
    }
    return option_named(command, name, length);
}

const char *cli_value(const struct cli_call *call, const char *option)
{
    for (size_t i = call->given.count; i > 0; i--) {
        if (!strcmp(call->given.items[i - 1].name, option))
            return call->given.items[i - 1].value;
    }
    return NULL;
}

bool cli_has(const struct cli_call *call, const char *option)
{
    return cli_value(call, option) != NULL;
}

int cli_number(const struct cli_call *call, const char *option, uint64_t max, uint64_t *number,
               struct mr_error *error)
{
    const char *text = cli_value(call, option);

    if (!text)
        return 0;
    errno = 0;
    const uint64_t value = strtoull(text, NULL, 10);
    if (text[strspn(text, "0123456789")])
        return mr_fail(error, MR_E_USAGE, "--%s needs a whole number, not '%s'", option, text);
    if (errno || value > max)
        return mr_fail(error, MR_E_USAGE, "--%s can be %" PRIu64 " at most", option, max);
    *number = value;
    return 0;
}

int cli_word(const struct cli_call *call, const char *option, const char *words, unsigned *position,
             struct mr_error *error)
{
    const char *text = cli_value(call, option);
    const char *word = words;

    for (unsigned i = 0; text && *word; i++) {
        const size_t length = strcspn(word, "|");

        if (strlen(text) == length && !strncmp(word, text, length)) {
            *position = i;
            return 0;
        }
        word += length + (word[length] == '|');
    }
    return text ? mr_fail(error, MR_E_USAGE, "--%s takes %s, not '%s'", option, words, text) : 0;
}
