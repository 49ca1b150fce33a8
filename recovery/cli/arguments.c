/* Parsing a command's options from its description. They are never abbreviated. */
#include <inttypes.h>
#include <stdio.h>

#include "cli/cli.h"

#define MAX_OPTIONS 40

static const struct {
    unsigned group;
    struct cli_option option;
} shared_options[] = {
    {CLI_SURVEY,
     {"check", "full|quick", "hash every byte (the default), or what may have been hit"}},
    {CLI_SURVEY, {"mapfile", "FILE", "a GNU ddrescue map: what it lacks is not read"}},
    {CLI_SURVEY, {"report", "BASE", "save the report as BASE.txt and BASE.json"}},
    {CLI_PATTERNS, {"include", "GLOB", "only what matches; may be repeated"}},
    {CLI_PATTERNS, {"exclude", "GLOB", "not what matches; may be repeated"}},
    {CLI_PATTERNS, {"include-from", "FILE", "patterns to include, one a line"}},
    {CLI_PATTERNS, {"exclude-from", "FILE", "patterns to exclude, one a line"}},
    {CLI_CHOICE, {"partition", "N", "the volume in this partition"}},
    {CLI_CHOICE, {"offset", "BYTES", "the volume that starts at this byte"}},
    {CLI_AT, {"at", "TIME", "the state at this time, such as 2027-03-04T10:00"}},
    {CLI_WRITES, {"dry-run", NULL, "show what would be done, and write nothing"}},
    {CLI_WRITES, {"yes", NULL, "do not ask before writing to the disk"}},
    {CLI_WRITES, {"journal", "DIRECTORY", "where the journal goes (default: beside the snapshot)"}},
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

static void print_help(const struct cli_command *command)
{
    const struct option_list list = options_of(command);

    printf("Usage: madrescue %s %s [OPTION...]\n\n%s\n\n", command->name, command->operands,
           command->summary);
    for (const struct cli_option *const *option = list.items; *option; option++) {
        const char *argument = (*option)->argument;
        char left[80];

        snprintf(left, sizeof left, "%s--%s%s%s",
                 strcmp((*option)->name, "output") != 0 ? "" : "-o, ", (*option)->name,
                 argument ? " " : "", argument ? argument : "");
        printf("  %-22s %s\n", left, (*option)->help);
    }
}

/* `attached` is the value that the word itself carries, or NULL. */
static const struct cli_option *find_option(const struct option_list *list, const char *word,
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
    for (const struct cli_option *const *option = list->items; *option; option++) {
        if (strlen((*option)->name) == length && !strncmp((*option)->name, name, length))
            return *option;
    }
    return NULL;
}

/* Moves the operands to the front of argv. */
static int split(struct cli_call *call, int argc, char **argv, struct mr_error *error)
{
    const struct option_list list = options_of(call->command);
    bool options_ended = false;

    call->operands = argv;
    for (int i = 0; i < argc; i++) {
        const char *word = argv[i];
        const char *value;

        if (options_ended || word[0] != '-' || !word[1]) {
            argv[call->operand_count++] = argv[i];
            continue;
        }
        if ((options_ended = !strcmp(word, "--")))
            continue;
        const struct cli_option *option = find_option(&list, word, &value);
        if (!option)
            return mr_fail(error, MR_E_USAGE, "%s has no option %s", call->command->name, word);
        if (value && !option->argument)
            return mr_fail(error, MR_E_USAGE, "--%s takes no value", option->name);
        if (option->argument && !value && i + 1 < argc)
            value = argv[++i];
        if (option->argument && (!value || !value[0]))
            return mr_fail(error, MR_E_USAGE, "--%s needs %s", option->name, option->argument);
        const struct cli_given given = {option->name, value ? value : ""};
        if (MR_PUSH(&call->given, given, error))
            return -1;
    }
    return 0;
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

static int gather_patterns(struct cli_call *call, struct mr_error *error)
{
    for (size_t i = 0; i < call->given.count; i++) {
        const struct cli_given *given = &call->given.items[i];
        const bool include = !strncmp(given->name, "include", 7);

        if (!include && strncmp(given->name, "exclude", 7) != 0)
            continue;
        if (given->name[7] ? mr_patterns_add_file(&call->patterns, given->value, include, error)
                           : mr_patterns_add(&call->patterns, given->value, include, error))
            return -1;
    }
    return 0;
}

static int gather_choice(struct cli_call *call, struct mr_error *error)
{
    uint64_t number = 0;

    if (cli_number(call, "partition", UINT16_MAX, &number, error) ||
        cli_number(call, "offset", MR_MAX_SIZE_BYTES, &call->choice.offset_bytes, error))
        return -1;
    call->choice.partition_number = (uint32_t)number;
    call->choice.has_offset = cli_has(call, "offset");
    if (cli_has(call, "partition") && !number)
        return mr_fail(error, MR_E_USAGE, "partitions are numbered from 1");
    if (number && call->choice.has_offset)
        return mr_fail(error, MR_E_USAGE, "give --partition or --offset, not both");
    return 0;
}

static int interpret(struct cli_call *call, struct mr_error *error)
{
    const struct cli_command *command = call->command;
    unsigned depth = MR_DEPTH_FULL;

    if (call->operand_count < command->min_operands)
        return mr_fail(error, MR_E_USAGE, "%s needs %s", command->name, command->operands);
    if (call->operand_count > command->max_operands)
        return mr_fail(error, MR_E_USAGE, "%s does not expect '%s'", command->name,
                       call->operands[command->max_operands]);
    call->dry_run = cli_has(call, "dry-run");
    call->yes = cli_has(call, "yes");
    if (cli_word(call, "check", "full|quick", &depth, error) || gather_choice(call, error) ||
        (cli_has(call, "at") && mr_date_parse(cli_value(call, "at"), &call->at_ns, error)))
        return -1;
    call->depth = (enum mr_depth)depth;
    return gather_patterns(call, error);
}

enum cli_exit cli_run(const struct cli_command *command, int argc, char **argv)
{
    struct cli_call call = {.command = command, .at_ns = MR_NEWEST, .observer = cli_observer()};
    enum cli_exit code = CLI_DONE;
    struct mr_error error;
    const bool failed = split(&call, argc, argv, &error);

    call.json = cli_has(&call, "json");
    if (cli_has(&call, "help"))
        print_help(command);
    else
        code = failed || interpret(&call, &error) ? cli_fail(&call, &error) : command->run(&call);
    mr_patterns_release(&call.patterns);
    free(call.given.items);
    return code;
}
