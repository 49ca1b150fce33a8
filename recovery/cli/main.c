/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <locale.h>
#include <stdio.h>

#include "cli/cli.h"

static const struct cli_command *const commands[] = {
    &cli_scan,    &cli_snapshot, &cli_list,  &cli_verify,  &cli_restore, &cli_table,
    &cli_resume,  &cli_undo,     &cli_check, &cli_salvage, &cli_carve,   &cli_watch,
    &cli_history, &cli_protect,  &cli_prune, &cli_auto,
};

static void print_usage(FILE *out)
{
    fputs("Usage: madrescue COMMAND [ARGUMENT...]\n\n"
          "Gets files back after a format, a deletion or a lost partition table.\n\n",
          out);
    for (size_t i = 0; i < MR_COUNT(commands); i++)
        fprintf(out, "  %-9s %s\n", commands[i]->name, commands[i]->summary);
    fputs(
        "\n`madrescue COMMAND --help` explains one. `madrescue-tui` guides you through a rescue.\n",
        out);
}

static enum cli_exit dispatch(int argc, char **argv)
{
    char help[] = "--help";
    char *help_arguments[] = {help, NULL};

    if (argc < 2) {
        print_usage(stderr);
        return CLI_USAGE;
    }
    if (!strcmp(argv[1], "--version")) {
        puts("madrescue " MR_VERSION);
        return CLI_DONE;
    }
    const bool wants_help =
        !strcmp(argv[1], help) || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help");
    if (wants_help && argc == 2) {
        print_usage(stdout);
        return CLI_DONE;
    }
    const char *name = argv[1 + wants_help];
    for (size_t i = 0; i < MR_COUNT(commands); i++) {
        if (!strcmp(name, commands[i]->name))
            return wants_help ? cli_run(commands[i], 1, help_arguments)
                              : cli_run(commands[i], argc - 2, argv + 2);
    }
    cli_tell("madrescue: there is no command '%s'.", name);
    cli_tell("`madrescue --help` lists the commands.");
    return CLI_USAGE;
}

int main(int argc, char **argv)
{
    mr_memory_prepare();
    setlocale(LC_CTYPE, "");
    const enum cli_exit code = dispatch(argc, argv);

    if (fflush(stdout) || ferror(stdout)) {
        cli_tell("madrescue: the command ran, but its output could not be written.");
        return CLI_FAILED;
    }
    return (int)code;
}
