/*
 * Preloaded into a program, this records its writes and flushes, and makes them or its reads fail.
 *
 *   FAULTS_DISK      the image to watch
 *   FAULTS_JOURNALS  the directory to watch, with the journals in it
 *   FAULTS_LOG       gets a line "KIND OFFSET LENGTH PATH" for each event, and a write's bytes
 *   FAULTS_STEP      the write, flush or rename, counted from 0, at which FAULTS_ACTION happens
 *   FAULTS_ACTION    kill, interrupt, eio or enospc
 *   FAULTS_BAD       "START-END,...": bytes of the image that cannot be read
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* A disk is slow to give up, and other threads get to it meanwhile. */
#define FAILING_READ_MICROSECONDS 2000

static bool is_set_to(const char *variable, const char *text)
{
    const char *value = getenv(variable);

    return value && strcmp(value, text) == 0;
}

static void path_of(int fd, char path[PATH_MAX])
{
    char link[32];

    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    const ssize_t length = readlink(link, path, PATH_MAX - 1);
    path[length > 0 ? length : 0] = '\0';
}

static bool is_watched(const char *path)
{
    const char *directory = getenv("FAULTS_JOURNALS");

    if (is_set_to("FAULTS_DISK", path) || is_set_to("FAULTS_JOURNALS", path))
        return true;
    return directory && strncmp(path, directory, strlen(directory)) == 0 &&
           strstr(path, ".journal");
}

static void record(const char *kind, const char *path, off_t offset, const void *data,
                   size_t length)
{
    const char *log = getenv("FAULTS_LOG");
    const int fd = log ? open(log, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600) : -1;
    char line[PATH_MAX + 64];

    if (fd < 0)
        return;
    const int used =
        snprintf(line, sizeof line, "%s %jd %zu %s\n", kind, (intmax_t)offset, length, path);
    const struct iovec parts[] = {{line, (size_t)used}, {(void *)data, data ? length : 0}};
    if (writev(fd, parts, 2) < 0)
        abort();
    close(fd);
}

/* False when the step is to fail, with errno set. */
static bool take_step(void)
{
    static long steps;
    const char *chosen = getenv("FAULTS_STEP");

    if (!chosen || steps++ != strtol(chosen, NULL, 10))
        return true;
    if (is_set_to("FAULTS_ACTION", "kill"))
        raise(SIGKILL);
    if (is_set_to("FAULTS_ACTION", "interrupt"))
        return raise(SIGINT) == 0;
    errno = is_set_to("FAULTS_ACTION", "enospc") ? ENOSPC : EIO;
    return false;
}

ssize_t pwrite64(int fd, const void *data, size_t length, off64_t offset)
{
    char path[PATH_MAX];

    path_of(fd, path);
    if (is_watched(path)) {
        if (!take_step())
            return -1;
        record("write", path, offset, data, length);
    }
    return syscall(SYS_pwrite64, fd, data, length, offset);
}

/* Nothing is really flushed: the tests decide what a power cut would have kept. */
int fsync(int fd)
{
    char path[PATH_MAX];

    path_of(fd, path);
    if (is_watched(path)) {
        if (!take_step())
            return -1;
        record("flush", path, 0, NULL, 0);
    }
    return 0;
}

int fdatasync(int fd)
{
    return fsync(fd);
}

int rename(const char *from, const char *to)
{
    if (is_watched(to)) {
        if (!take_step())
            return -1;
        record("rename", to, 0, NULL, 0);
    }
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}

/* As the kernel does, a read stops short before a bad byte, and fails when it starts at one. */
static ssize_t readable_length(int fd, off_t offset, size_t length)
{
    char *list = getenv("FAULTS_BAD");
    char path[PATH_MAX];

    if (!list)
        return (ssize_t)length;
    path_of(fd, path);
    while (is_set_to("FAULTS_DISK", path) && *list) {
        const off_t start = strtoll(list, &list, 10);
        const off_t end = strtoll(list + 1, &list, 10);

        list += *list == ',';
        if (start <= offset && offset < end) {
            record("unreadable", path, offset, NULL, length);
            usleep(FAILING_READ_MICROSECONDS);
            errno = EIO;
            return -1;
        }
        if (offset < start && (size_t)(start - offset) < length)
            length = (size_t)(start - offset);
    }
    return (ssize_t)length;
}

ssize_t pread64(int fd, void *buffer, size_t length, off64_t offset)
{
    const ssize_t allowed = readable_length(fd, offset, length);

    return allowed < 0 ? -1 : syscall(SYS_pread64, fd, buffer, allowed, offset);
}

/* libblkid seeks and reads. */
ssize_t read(int fd, void *buffer, size_t length)
{
    const ssize_t allowed = readable_length(fd, lseek(fd, 0, SEEK_CUR), length);

    return allowed < 0 ? -1 : syscall(SYS_read, fd, buffer, allowed);
}
