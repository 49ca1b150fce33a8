/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/feed.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/array.h"
#include "os/file.h"
#include "os/linux/seccomp.h"
#include "os/process.h"

#define FILE_FD 3
#define HELD_BLOCKS 32U
#define WATCH_MILLISECONDS 100

struct held_block {
    uint64_t block;
    uint64_t used_at; /* 0 while the place is free */
};

struct feeding {
    const struct mr_feed *feed;
    int file_fd;
    int keys[2]; /* never written to */
    int output[2];
    int listener_fd;
    int filter_errnum;
    int spawn_errnum;
    pid_t child;
    bool has_asked;
    uint64_t clock;
    struct held_block held[HELD_BLOCKS];
};

/* From now on each pread, and each read of standard input, by this thread or its children waits. */
static int open_listener(void)
{
#ifdef MR_SECCOMP_ARCHITECTURE
    struct sock_filter rules[] = {
        MR_BPF_LOAD(arch),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MR_SECCOMP_ARCHITECTURE, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        MR_BPF_LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pread64, 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_read, 0, 3),
        MR_BPF_LOAD(args[0]),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, STDIN_FILENO, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog program = {MR_COUNT(rules), rules};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
        return -1;
    return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
                        &program);
#else
    errno = ENOSYS;
    return -1;
#endif
}

/* In a session of its own, so that no key at our terminal reaches it, and no signal of its us. */
static int spawn(struct feeding *feeding)
{
    const struct mr_feed *feed = feeding->feed;
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;
    int failure = posix_spawn_file_actions_init(&actions);

    if (failure)
        return failure;
    posix_spawn_file_actions_addfchdir_np(&actions, feed->directory_fd);
    posix_spawn_file_actions_adddup2(&actions, feeding->keys[0], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, feeding->output[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, feeding->output[1], STDERR_FILENO);
    posix_spawn_file_actions_adddup2(&actions, feeding->file_fd, FILE_FD);
    posix_spawn_file_actions_addclosefrom_np(&actions, FILE_FD + 1);
    posix_spawnattr_init(&attributes);
    /* Should we be killed, SIGPIPE ends it when it next prints. */
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
    failure = mr_process_spawn(feed->arguments, feed->environment, &actions, &attributes,
                               &feeding->child);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

/* A filter cannot be taken off again, so a thread is spent on it. */
static void *start_filtered(void *context)
{
    struct feeding *feeding = context;

    feeding->listener_fd = open_listener();
    if (feeding->listener_fd < 0)
        feeding->filter_errnum = errno;
    else
        feeding->spawn_errnum = spawn(feeding);
    return NULL;
}

static int start(struct feeding *feeding, struct mr_error *error)
{
    const char *program = feeding->feed->arguments[0];
    pthread_t thread;

    feeding->file_fd = memfd_create("feed", MFD_CLOEXEC);
    if (feeding->file_fd < 0 || ftruncate(feeding->file_fd, (off_t)feeding->feed->size_bytes) ||
        pipe2(feeding->keys, O_CLOEXEC) || pipe2(feeding->output, O_CLOEXEC) ||
        (errno = pthread_create(&thread, NULL, start_filtered, feeding)))
        return mr_fail_errno(error, "cannot prepare to run %s", program);
    pthread_join(thread, NULL);
    close(feeding->output[1]);
    feeding->output[1] = -1;
    if (feeding->filter_errnum) {
        mr_error_set(error, MR_E_UNSUPPORTED, "this system cannot hand the reads of %s to us: %s",
                     program, strerror(feeding->filter_errnum));
        return mr_advise(error, "That takes seccomp notifications, as in Linux 5.5 and later. "
                                "The rescue image has them.");
    }
    if (!feeding->spawn_errnum)
        return 0;
    feeding->child = 0;
    mr_error_set_errno(error, feeding->spawn_errnum, "cannot run %s", program);
    return -1;
}

static int hold(struct feeding *feeding, uint64_t block, struct mr_error *error)
{
    struct held_block *oldest = feeding->held;
    struct mr_bytes data;

    for (struct held_block *held = feeding->held; held < feeding->held + HELD_BLOCKS; held++) {
        if (held->used_at && held->block == block) {
            held->used_at = ++feeding->clock;
            return 0;
        }
        if (held->used_at < oldest->used_at)
            oldest = held;
    }
    if (oldest->used_at)
        fallocate(feeding->file_fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(oldest->block * MR_FEED_BLOCK_BYTES), MR_FEED_BLOCK_BYTES);
    *oldest = (struct held_block){block, ++feeding->clock};
    if (feeding->feed->fill(feeding->feed->context, block, &data, error))
        return -1;
    if (mr_write_fully(feeding->file_fd, block * MR_FEED_BLOCK_BYTES, data.data, data.length))
        return mr_fail_errno(error, "cannot hand data to %s", feeding->feed->arguments[0]);
    return 0;
}

/* The descriptor is not looked at: a read of some other file only costs a block. */
static int hold_range(struct feeding *feeding, uint64_t offset_bytes, uint64_t length_bytes,
                      struct mr_error *error)
{
    const uint64_t size_bytes = feeding->feed->size_bytes;

    if (offset_bytes >= size_bytes)
        return 0;
    length_bytes = MR_MIN(length_bytes, size_bytes - offset_bytes);
    if (length_bytes > (HELD_BLOCKS - 1) * MR_FEED_BLOCK_BYTES)
        return mr_fail(error, MR_E_UNSUPPORTED, "%s reads too much at once",
                       feeding->feed->arguments[0]);
    for (uint64_t block = offset_bytes / MR_FEED_BLOCK_BYTES;
         block * MR_FEED_BLOCK_BYTES < offset_bytes + length_bytes; block++) {
        if (hold(feeding, block, error))
            return -1;
    }
    return 0;
}

/* ENOENT means that the call has been interrupted, or that the program has ended. */
static int answer(struct feeding *feeding, struct mr_error *error)
{
    const char *program = feeding->feed->arguments[0];
    struct seccomp_notif call;

    memset(&call, 0, sizeof call);
    if (ioctl(feeding->listener_fd, SECCOMP_IOCTL_NOTIF_RECV, &call))
        return errno == ENOENT || errno == EINTR ? 0
                                                 : mr_fail_errno(error, "cannot hear %s", program);
    if (call.data.nr == SYS_read) {
        feeding->has_asked = true;
        return 0;
    }
    if (hold_range(feeding, call.data.args[3], call.data.args[2], error))
        return -1;
    struct seccomp_notif_resp reply = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};

    while (ioctl(feeding->listener_fd, SECCOMP_IOCTL_NOTIF_SEND, &reply) && errno != ENOENT) {
        if (errno != EINTR)
            return mr_fail_errno(error, "cannot answer %s", program);
    }
    return 0;
}

/* Until its output closes, or it asks. */
static int serve(struct feeding *feeding, struct mr_error *error)
{
    while (!feeding->has_asked) {
        struct pollfd waits[] = {{feeding->listener_fd, POLLIN, 0},
                                 {feeding->output[0], POLLIN, 0}};
        char printed[4096];

        if (poll(waits, MR_COUNT(waits), WATCH_MILLISECONDS) < 0 && errno != EINTR)
            return mr_fail_errno(error, "cannot wait for %s", feeding->feed->arguments[0]);
        if (waits[1].revents && read(waits[1].fd, printed, sizeof printed) == 0)
            return 0;
        if ((waits[0].revents & POLLIN && answer(feeding, error)) ||
            feeding->feed->watch(feeding->feed->context, error))
            return -1;
    }
    return 0;
}

static enum mr_feed_end finish(const struct feeding *feeding, bool must_end)
{
    int status = 0;

    if (must_end)
        kill(feeding->child, SIGKILL);
    while (waitpid(feeding->child, &status, 0) < 0 && errno == EINTR)
        continue;
    if (feeding->has_asked)
        return MR_FEED_ASKED;
    return WIFEXITED(status) && !WEXITSTATUS(status) ? MR_FEED_SUCCEEDED : MR_FEED_FAILED;
}

int mr_feed_run(const struct mr_feed *feed, enum mr_feed_end *end, struct mr_error *error)
{
    struct feeding feeding = {
        .feed = feed, .file_fd = -1, .keys = {-1, -1}, .output = {-1, -1}, .listener_fd = -1};
    const bool failed = start(&feeding, error) || serve(&feeding, error);
    const int fds[] = {feeding.file_fd,   feeding.keys[0],   feeding.keys[1],
                       feeding.output[0], feeding.output[1], feeding.listener_fd};

    *end = feeding.child ? finish(&feeding, failed || feeding.has_asked) : MR_FEED_FAILED;
    for (size_t i = 0; i < MR_COUNT(fds); i++) {
        if (fds[i] >= 0)
            close(fds[i]);
    }
    return failed ? -1 : 0;
}
