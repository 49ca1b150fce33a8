/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Turning the words of a command line into a call, and running it. */
#include "cli/cli.h"

/* Moves the operands to the front of argv. */
static int split(struct cli_call *call, int argc, char **argv, struct mr_error *error)
{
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
        const struct cli_option *option = cli_find_option(call->command, word, &value);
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
        cli_print_help(command);
    else
        code = failed || interpret(&call, &error) ? cli_fail(&call, &error) : command->run(&call);
    mr_patterns_release(&call.patterns);
    free(call.given.items);
    return code;
}
