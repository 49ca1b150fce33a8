/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A shell, with the rescue stick mounted for as long as it runs. */
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tui/screens/app.h"

static int run_shell(struct mr_error *error)
{
    const char *named = getenv("SHELL");
    const char *shell = named && named[0] ? named : "/bin/sh";
    const pid_t child = fork();
    int status = 0;

    if (child == 0) {
        execlp(shell, shell, "-i", (char *)NULL);
        _exit(127);
    }
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return mr_fail_errno(error, "cannot run %s", shell);
    return 0;
}

void shell_screen(struct app *app)
{
    const struct mr_surroundings surroundings = place_surroundings(app, NULL);
    struct mr_place stick = {0};
    struct mr_error error;
    const bool mounted = mr_place_on_stick(&stick, "", &surroundings) &&
                         mr_place_begin(&stick, MR_READ_WRITE, &error) == 0;

    terminal_lend();
    puts("Type \"exit\" to go back, or \"madrescue --help\" for the commands.");
    if (mounted)
        printf("The rescue stick is mounted at %s until you go back.\n", stick.medium.directory);
    fflush(stdout);
    const int result = mr_place_end(&stick, run_shell(&error), &error);
    terminal_reclaim();
    if (result)
        show_error(&error, NULL);
    app_rescan(app);
}
