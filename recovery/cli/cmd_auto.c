/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <stdio.h>

#include "cli/cli.h"

#define KERNEL_LINE "/proc/cmdline"
#define LOG_PERIOD_SECONDS 10.0

static int read_kernel_line(struct mr_auto_settings *settings, struct mr_error *error)
{
    FILE *file = fopen(KERNEL_LINE, "re");
    char *line = NULL;
    size_t capacity = 0;
    const int result = file && getline(&line, &capacity, file) >= 0
                           ? mr_auto_parse(line, settings, error)
                           : mr_fail_errno(error, "cannot read " KERNEL_LINE);

    free(line);
    if (file)
        fclose(file);
    return result;
}

static int read_settings(const struct cli_call *call, struct mr_auto_settings *settings,
                         struct mr_error *error)
{
    if (!call->operand_count && read_kernel_line(settings, error))
        return -1;
    for (size_t i = 0; i < call->operand_count; i++)
        if (mr_auto_parse(call->operands[i], settings, error))
            return -1;
    if (settings->action == MR_AUTO_NONE)
        return mr_fail(error, MR_E_USAGE, "madrescue.auto= must be snapshot, verify or restore");
    return 0;
}

/* The log is no terminal, yet somebody may be watching it for hours. */
static void log_progress(void *context, const struct mr_progress *progress)
{
    double *logged = context;

    if (!progress->total || progress->finished || mr_clock_seconds() - *logged < LOG_PERIOD_SECONDS)
        return;
    *logged = mr_clock_seconds();
    cli_tell("%s: %.0f%%, %s left", progress->phase,
             100.0 * (double)progress->done / (double)progress->total,
             progress->seconds_left < 0 ? "some time"
                                        : mr_duration_text(progress->seconds_left).text);
}

static void log_notice(void *context, const char *message)
{
    (void)context;
    cli_tell("madrescue: %s", message);
}

/* What is a flag to the other commands is a parameter here. */
static char *word_advice(const struct mr_error *error, const char *device)
{
    struct mr_error worded = *error;

    if (error->actions & MR_DO_OTHER_JOURNAL)
        mr_error_advise(&worded,
                        "Give madrescue.journal=LABEL=name or madrescue.journal=nfs://server/path, "
                        "or plug in one rescue stick.");
    return cli_advice(&cli_auto, &worded, device);
}

static enum cli_exit run(const struct cli_call *call)
{
    MR_ARRAY(const char *) devices = {0};
    struct mr_auto_settings settings = {0};
    double logged = mr_clock_seconds();
    const struct mr_observer observer = {&logged, log_progress, log_notice,
                                         call->observer->cancelled};
    struct mr_error error;
    int result = read_settings(call, &settings, &error);

    for (size_t i = 0; i < call->given.count && !result; i++)
        if (strcmp(call->given.items[i].name, "device") == 0)
            result = MR_PUSH(&devices, call->given.items[i].value, &error);
    /* Results and notices share a pipe, and must stay in order. */
    setvbuf(stdout, NULL, _IOLBF, 0);

    const struct mr_auto_request request = {&settings,   devices.items, devices.count, &observer,
                                            &cli_stdout, call->json,    word_advice};
    const enum cli_exit code =
        result ? cli_fail(call, &error) : (enum cli_exit)mr_auto_run(&request);

    MR_RELEASE(&devices);
    return code;
}

static const struct cli_option options[] = {
    {"device", "DEVICE", "work on this disk only, not on all; repeatable"},
    {0},
};

const struct cli_command cli_auto = {
    .name = "auto",
    .operands = "[madrescue.NAME=VALUE...]",
    .summary = "Run unattended, by these parameters or those of the kernel",
    .max_operands = SIZE_MAX,
    .options = options,
    .run = run,
};
