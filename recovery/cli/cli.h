/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the commands share: their description, the parsed command line, and the terminal. */
#ifndef MR_CLI_CLI_H
#define MR_CLI_CLI_H

#include <jansson.h>

#include "madrescue.h"

enum cli_exit {
    CLI_DONE = 0,
    CLI_FAILED = 1,
    CLI_USAGE = 2,
    CLI_LOSSES = 3,
};

/* A list of these ends with a zeroed one. */
struct cli_option {
    const char *name;     /* "output"; that one is also -o */
    const char *argument; /* "FILE", or NULL for a flag */
    const char *help;     /* NULL for one that is accepted but has no effect */
};

/* Options that several commands have. --help and --json are on all. */
enum cli_group {
    CLI_PATTERNS = 1 << 0, /* --include, --exclude, --include-from, --exclude-from */
    CLI_CHOICE = 1 << 1,   /* --partition, --offset */
    CLI_WRITES = 1 << 2,   /* --dry-run, --yes */
    CLI_AT = 1 << 3,       /* --at */
    CLI_SURVEY = 1 << 4,   /* --newest, --check, --mapfile, --report */
    CLI_JOURNAL = 1 << 5,  /* --journal */
};

struct cli_given {
    const char *name;
    const char *value;
};

struct cli_call {
    const struct cli_command *command;
    char *const *operands;
    size_t operand_count;
    MR_ARRAY(struct cli_given) given;
    bool json;
    bool dry_run;
    bool yes;
    struct mr_patterns patterns;
    struct mr_choice choice;
    int64_t at_ns; /* MR_NEWEST without --at */
    enum mr_depth depth;
    /* Progress on a terminal, notices to standard error; SIGINT, SIGTERM and SIGHUP cancel. */
    const struct mr_observer *observer;
};

struct cli_command {
    const char *name;
    const char *operands; /* "SNAPSHOT DEVICE" */
    const char *summary;
    size_t min_operands;
    size_t max_operands;
    unsigned groups; /* enum cli_group */
    const struct cli_option *options;
    enum cli_exit (*run)(const struct cli_call *call);
};

extern const struct cli_command cli_scan, cli_snapshot, cli_list, cli_verify, cli_restore,
    cli_table, cli_resume, cli_undo, cli_check, cli_salvage, cli_carve, cli_watch, cli_history,
    cli_protect, cli_prune, cli_auto;

/* arguments.c */

/* Parses what follows the command's name and runs it. */
enum cli_exit cli_run(const struct cli_command *command, int argc, char **argv);

/* options.c */

void cli_print_help(const struct cli_command *command);
/* The option that a word names, or NULL. `attached` is the value in the word itself, or NULL. */
const struct cli_option *cli_find_option(const struct cli_command *command, const char *word,
                                         const char **attached);
/* Whether the command has such an option. */
bool cli_takes(const struct cli_command *command, const char *option);
bool cli_has(const struct cli_call *call, const char *option);
/* The value given last, or NULL. */
const char *cli_value(const struct cli_call *call, const char *option);
/* These leave the result alone when the option is absent, and fail with MR_E_USAGE. */
int cli_number(const struct cli_call *call, const char *option, uint64_t max, uint64_t *number,
               struct mr_error *error);
/* `words` is like "full|quick"; the result is the position of the one given. */
int cli_word(const struct cli_call *call, const char *option, const char *words, unsigned *position,
             struct mr_error *error);

/* terminal.c */

const struct mr_observer *cli_observer(void);
/* Whether the cancel came from Ctrl-C. If so it is forgotten, so that other work can follow. */
bool cli_take_interrupt(void);
/* One line, with control characters escaped, to standard output or to standard error. */
void cli_print(const char *format, ...) MR_PRINTF(1, 2);
void cli_tell(const char *format, ...) MR_PRINTF(1, 2);
/* Prints one line and takes the reference. */
void cli_print_json(json_t *value);
extern const struct mr_sink cli_stdout;
/* Refuses at once when a question would be needed and there is no terminal to ask it on. */
int cli_can_confirm(const struct cli_call *call, struct mr_error *error);
/* Passes with --yes; otherwise names the disk by model and size, and asks. */
int cli_confirm(const struct cli_call *call, const struct mr_disk *disk, struct mr_error *error);

/* advice.c */

/*
 * All that follows an error's first line, which the caller frees; NULL without memory. An action is
 * left out if it is an option that `command` lacks. `device` may be NULL.
 */
char *cli_advice(const struct cli_command *command, const struct mr_error *error,
                 const char *device);
/* Prints the error, as JSON too if that was asked for, and returns its exit code. */
enum cli_exit cli_fail(const struct cli_call *call, const struct mr_error *error);

/* found_volumes.c */

/* A numbered line for each, to standard error. */
void cli_tell_found_volumes(const struct mr_found_volumes *found);
json_t *cli_json_found_volumes(const struct mr_found_volumes *found);

/* loading.c: for commands whose operands are SNAPSHOT and, if there are two, DEVICE. */

struct cli_loaded {
    struct mr_snapshot snapshot;
    char location[MR_PATH_BYTES];
    struct mr_newest newest;
    uint8_t *selected;
    struct mr_job job;
};

/* Unload after a failure too. */
int cli_load(const struct cli_call *call, struct cli_loaded *loaded, struct mr_error *error);
void cli_unload(struct cli_loaded *loaded);
/* --journal, or else the engine's choice. `snapshot` is the location of the one that was loaded. */
int cli_journal_directory(const struct cli_call *call, const char *snapshot,
                          char directory[MR_PATH_BYTES], struct mr_error *error);
/* Prints the report, saves it if --report was given, and returns the exit code. */
enum cli_exit cli_finish(const struct cli_call *call, const struct cli_loaded *loaded,
                         const struct mr_report *report, const struct mr_rendered_advice *advice);

#endif
