/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Preloaded into a program, this records its writes and flushes, and makes them or its reads fail.
 *
 *   FAULTS_DISK      the image to watch
 *   FAULTS_JOURNALS  the directory to watch, with the journals in it
 *   FAULTS_LOG       gets a line "KIND OFFSET LENGTH PATH" for each event, and a write's bytes
 *   FAULTS_STEP      the write, flush or rename, counted from 0, at which FAULTS_ACTION happens
 *   FAULTS_ACTION    kill, interrupt, eio or enospc
 *   FAULTS_BAD       "START-END,...": bytes of the image that cannot be read
 *
 * In place of a step, the moment can be a call. The calls of all threads are counted together.
 *
 *   FAULTS_CALL        pread, pwrite, mkdirat, renameat2, linkat, symlinkat, syncfs or sleep, on
 *                      any file; or pread-disk, a pread of the image, which is then logged too
 *   FAULTS_NTH         which of them, counted from 1; each one if this is not set
 *   FAULTS_SOCKET      in place of an action, the call connects to this and waits until it closes
 *   FAULTS_ONE_THREAD  if set, no thread can be started
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

/* A disk is slow to give up, and other threads get to it meanwhile. */
#define FAILING_READ_MICROSECONDS 2000
/* Long work looks for a signal only when it reports its progress. This makes a report due. */
#define INTERRUPTED_CALL_MICROSECONDS 200000

static int sleep_for(useconds_t microseconds)
{
    const struct timespec pause = {microseconds / 1000000, microseconds % 1000000 * 1000L};

    return (int)syscall(SYS_nanosleep, &pause, NULL);
}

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

/* False when the caller is to fail, with errno set. So are take_step and make_call. */
static bool act(void)
{
    if (is_set_to("FAULTS_ACTION", "kill"))
        raise(SIGKILL);
    if (is_set_to("FAULTS_ACTION", "interrupt"))
        return raise(SIGINT) == 0;
    errno = is_set_to("FAULTS_ACTION", "enospc") ? ENOSPC : EIO;
    return false;
}

static bool take_step(void)
{
    static _Atomic long steps;
    const char *chosen = getenv("FAULTS_STEP");

    return !chosen || steps++ != strtol(chosen, NULL, 10) || act();
}

static bool wait_for_the_test(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    char nothing;

    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) || recv(fd, &nothing, 1, 0))
        abort();
    close(fd);
    return true;
}

static bool make_call(const char *name)
{
    static _Atomic long calls;
    const char *chosen = getenv("FAULTS_NTH");
    const char *socket_path = getenv("FAULTS_SOCKET");

    if (!is_set_to("FAULTS_CALL", name) || (chosen && ++calls != strtol(chosen, NULL, 10)))
        return true;
    if (socket_path)
        return wait_for_the_test(socket_path);
    if (!act())
        return false;
    sleep_for(INTERRUPTED_CALL_MICROSECONDS);
    return true;
}

ssize_t pwrite64(int fd, const void *data, size_t length, off64_t offset)
{
    char path[PATH_MAX];

    if (!make_call("pwrite"))
        return -1;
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
            sleep_for(FAILING_READ_MICROSECONDS);
            errno = EIO;
            return -1;
        }
        if (offset < start && (size_t)(start - offset) < length)
            length = (size_t)(start - offset);
    }
    return (ssize_t)length;
}

static bool make_disk_read(int fd, off_t offset, size_t length)
{
    char path[PATH_MAX];

    if (!is_set_to("FAULTS_CALL", "pread-disk"))
        return true;
    path_of(fd, path);
    if (!is_set_to("FAULTS_DISK", path))
        return true;
    record("read", path, offset, NULL, length);
    return make_call("pread-disk");
}

ssize_t pread64(int fd, void *buffer, size_t length, off64_t offset)
{
    const ssize_t allowed = make_call("pread") && make_disk_read(fd, offset, length)
                                ? readable_length(fd, offset, length)
                                : -1;

    return allowed < 0 ? -1 : syscall(SYS_pread64, fd, buffer, allowed, offset);
}

/* libblkid seeks and reads. */
ssize_t read(int fd, void *buffer, size_t length)
{
    const ssize_t allowed = readable_length(fd, lseek(fd, 0, SEEK_CUR), length);

    return allowed < 0 ? -1 : syscall(SYS_read, fd, buffer, allowed);
}

int mkdirat(int fd, const char *path, mode_t mode)
{
    return make_call("mkdirat") ? (int)syscall(SYS_mkdirat, fd, path, mode) : -1;
}

int renameat2(int from_fd, const char *from, int to_fd, const char *to, unsigned flags)
{
    if (!make_call("renameat2"))
        return -1;
    return (int)syscall(SYS_renameat2, from_fd, from, to_fd, to, flags);
}

int linkat(int from_fd, const char *from, int to_fd, const char *to, int flags)
{
    return make_call("linkat") ? (int)syscall(SYS_linkat, from_fd, from, to_fd, to, flags) : -1;
}

int symlinkat(const char *target, int fd, const char *path)
{
    return make_call("symlinkat") ? (int)syscall(SYS_symlinkat, target, fd, path) : -1;
}

int syncfs(int fd)
{
    return make_call("syncfs") ? (int)syscall(SYS_syncfs, fd) : -1;
}

int usleep(useconds_t microseconds)
{
    return make_call("sleep") ? sleep_for(microseconds) : -1;
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument)
{
    int (*create)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *) =
        dlsym(RTLD_NEXT, "pthread_create");

    return getenv("FAULTS_ONE_THREAD") ? EAGAIN : create(thread, attributes, run, argument);
}
