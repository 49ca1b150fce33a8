/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

int mr_process_spawn(const char *const *arguments, const char *const *environment,
                     const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes,
                     pid_t *child)
{
    static const char *const places[] = {"", "/usr/sbin/", "/sbin/"};
    int failure = ENOENT;

    for (size_t i = 0; i < sizeof places / sizeof *places && failure == ENOENT; i++) {
        char program[512];

        snprintf(program, sizeof program, "%s%s", places[i], arguments[0]);
        failure = posix_spawnp(child, program, actions, attributes, (char *const *)arguments,
                               environment ? (char *const *)environment : environ);
    }
    return failure;
}

static int spawn(const char *const *arguments, int output_fd, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    int failure = posix_spawn_file_actions_init(&actions);

    if (failure)
        return failure;
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, output_fd, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output_fd, STDERR_FILENO);
    failure = mr_process_spawn(arguments, NULL, &actions, NULL, child);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

/* Reads to the end, keeping the last of it as one line. */
static void read_tail(int fd, char *tail, size_t size)
{
    size_t used = 0;

    for (;;) {
        if (used == size - 1) {
            used = size / 2;
            memmove(tail, tail + size - 1 - used, used);
        }
        const ssize_t got = read(fd, tail + used, size - 1 - used);
        if (got > 0)
            used += (size_t)got;
        else if (got == 0 || errno != EINTR)
            break;
    }
    while (used && (unsigned char)tail[used - 1] <= ' ')
        used--;
    tail[used] = '\0';
    for (size_t i = 0; i < used; i++) {
        if ((unsigned char)tail[i] < ' ')
            tail[i] = ' ';
    }
}

int mr_process_run(const char *const *arguments, struct mr_error *error)
{
    char tail[600] = "";
    int ends[2];
    int status = 0;
    pid_t child = 0;

    if (pipe2(ends, O_CLOEXEC))
        return mr_fail_errno(error, "cannot run %s", arguments[0]);
    const int failure = spawn(arguments, ends[1], &child);
    close(ends[1]);
    if (!failure)
        read_tail(ends[0], tail, sizeof tail);
    close(ends[0]);
    if (failure) {
        mr_error_set_errno(error, failure, "cannot run %s", arguments[0]);
        return mr_advise(error, "Install the package that has it.");
    }
    while (waitpid(child, &status, 0) < 0) {
        if (errno != EINTR)
            return mr_fail_errno(error, "cannot wait for %s", arguments[0]);
    }
    if (!WIFEXITED(status) || WEXITSTATUS(status))
        return mr_fail(error, MR_E_IO, "%s failed: %s", arguments[0], tail);
    return 0;
}
