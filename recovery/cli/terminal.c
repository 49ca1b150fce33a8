/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Everything that the command line says or asks. Names are untrusted, so every line is escaped. */
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "cli/cli.h"

static volatile sig_atomic_t interrupted;
static bool progress_shown;

static void clear_progress(void)
{
    if (progress_shown)
        fputs("\r\033[K", stderr);
    progress_shown = false;
}

static void MR_PRINTF(2, 0) say(FILE *out, const char *format, va_list arguments)
{
    char *raw = NULL;

    if (vasprintf(&raw, format, arguments) < 0)
        raw = NULL;
    char *escaped = raw ? mr_escape(mr_bytes_of(raw), MR_ESCAPE_TERMINAL) : NULL;
    clear_progress();
    fprintf(out, "%s\n", escaped ? escaped : "(out of memory)");
    free(escaped);
    free(raw);
}

void cli_print(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say(stdout, format, arguments);
    va_end(arguments);
}

void cli_tell(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say(stderr, format, arguments);
    va_end(arguments);
}

void cli_print_json(json_t *value)
{
    char *text = value ? json_dumps(value, JSON_ENSURE_ASCII) : NULL;

    clear_progress();
    puts(text ? text : "{\"error\": \"out of memory\"}");
    free(text);
    json_decref(value);
}

static int write_stdout(void *context, const void *data, size_t length, struct mr_error *error)
{
    (void)context;
    clear_progress();
    if (fwrite(data, 1, length, stdout) != length)
        return mr_fail_errno(error, "cannot write to standard output");
    return 0;
}

const struct mr_sink cli_stdout = {NULL, write_stdout};

static struct mr_short_text amount_text(const struct mr_progress *progress, uint64_t amount)
{
    return progress->unit == MR_UNIT_BYTES ? mr_size_text(amount) : mr_count_text(amount);
}

static void show_progress(void *context, const struct mr_progress *progress)
{
    char line[320];

    (void)context;
    if (progress->finished) {
        clear_progress();
        return;
    }
    int length =
        sprintf(line, "%.60s: %s", progress->phase, amount_text(progress, progress->done).text);
    if (progress->total)
        length += sprintf(line + length, " of %s", amount_text(progress, progress->total).text);
    if (progress->per_second > 0)
        length += sprintf(line + length, ", %s/s",
                          amount_text(progress, (uint64_t)progress->per_second).text);
    if (progress->seconds_left >= 0)
        sprintf(line + length, ", %s left", mr_duration_text(progress->seconds_left).text);
    fprintf(stderr, "\r%.79s\033[K", line);
    progress_shown = true;
}

static void show_notice(void *context, const char *message)
{
    (void)context;
    cli_tell("madrescue: warning: %s", message);
}

static bool was_interrupted(void *context)
{
    (void)context;
    return interrupted;
}

static void on_signal(int number)
{
    interrupted = number;
}

static void catch_signals(int flags)
{
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = flags};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, &action, NULL);
}

const struct mr_observer *cli_observer(void)
{
    static struct mr_observer observer = {NULL, NULL, show_notice, was_interrupted};

    observer.progress = isatty(STDERR_FILENO) ? show_progress : NULL;
    catch_signals(SA_RESTART);
    /* A file size limit is then an error like a full disk, not the end of a restore half done. */
    signal(SIGXFSZ, SIG_IGN);
    return &observer;
}

bool cli_take_interrupt(void)
{
    const bool is_from_keyboard = interrupted == SIGINT;

    if (is_from_keyboard)
        interrupted = 0;
    return is_from_keyboard;
}

int cli_can_confirm(const struct cli_call *call, struct mr_error *error)
{
    if (call->yes || call->dry_run || isatty(STDIN_FILENO))
        return 0;
    mr_error_set(error, MR_E_REFUSED, "there is no terminal to ask on before writing to the disk");
    mr_error_advise(error, "See the plan with --dry-run, then add --yes.");
    return mr_fail_unchanged(error);
}

int cli_confirm(const struct cli_call *call, const struct mr_disk *disk, struct mr_error *error)
{
    char answer[16] = "";

    if (call->yes)
        return 0;
    if (cli_can_confirm(call, error))
        return -1;
    fflush(stdout);
    cli_tell("This writes to %s: %s%s%s.", disk->path, disk->identity.model,
             disk->identity.model[0] ? ", " : "", mr_size_text(disk->identity.size_bytes).text);
    fputs("Go on? [y/N] ", stderr);
    catch_signals(0); /* so that Ctrl-C ends the wait */
    const bool answered = !interrupted && fgets(answer, sizeof answer, stdin);
    catch_signals(SA_RESTART);
    answer[strcspn(answer, " \r\n")] = '\0';
    if (answered && (!strcasecmp(answer, "y") || !strcasecmp(answer, "yes")))
        return 0;
    return mr_fail(error, MR_E_CANCELLED, "cancelled; nothing was written");
}
