/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "testimony/examiner.h"

#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/linux/confine.h"

#define FILE_SECONDS 60
#define POLL_MILLISECONDS 100
#define PROCESS_BYTES (MR_DECODER_BYTES + 8 * MR_MIB)
/* A check may move its window so often, and once more for each window of the file's length. */
#define SPARE_MOVES 4096U

/*
 * The parent sends a format and a size. The child then asks for windows, which come through shared
 * memory, until it has a verdict.
 */
struct message {
    uint64_t kind;
    uint64_t bytes;
};

/* The kind of the child's request for the window at `bytes`. Any other is a verdict. */
#define MOVE UINT64_MAX

struct mr_examiner {
    struct mr_exhibit exhibit; /* first, so that its `move` finds the rest */
    const struct mr_subject *subject;
    bool unreadable;
    uint8_t *window;
    pid_t child; /* 0 while there is none */
    int socket;
};

static void place_window(struct mr_examiner *examiner, uint64_t offset_bytes)
{
    struct mr_exhibit *exhibit = &examiner->exhibit;

    exhibit->window_start = offset_bytes;
    exhibit->window =
        (struct mr_bytes){examiner->window, (size_t)MR_MIN(exhibit->size_bytes - offset_bytes,
                                                           MR_EXHIBIT_WINDOW_BYTES)};
}

static void exchange(struct message *message)
{
    if (write(0, message, sizeof *message) != sizeof *message ||
        read(0, message, sizeof *message) != sizeof *message)
        _exit(0);
}

static bool ask_parent(struct mr_exhibit *exhibit, uint64_t offset_bytes)
{
    exchange(&(struct message){MOVE, offset_bytes});
    place_window((struct mr_examiner *)exhibit, offset_bytes);
    return true;
}

static void set_alarm(time_t seconds)
{
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_sec = seconds}, NULL);
}

static _Noreturn void serve(struct mr_examiner *examiner, int socket)
{
    struct message message;

    mr_confine(socket, PROCESS_BYTES);
    if (read(0, &message, sizeof message) != sizeof message)
        _exit(0);
    for (;; exchange(&message)) {
        examiner->exhibit = (struct mr_exhibit){.size_bytes = message.bytes, .move = ask_parent};
        place_window(examiner, 0);
        set_alarm(FILE_SECONDS);
        message.kind = mr_format_check((enum mr_format)message.kind, &examiner->exhibit);
        set_alarm(0);
    }
}

/* Where no process can be had, files that need a decoder give no testimony. */
static void start_child(struct mr_examiner *examiner)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
        return;
    const pid_t child = fork();

    if (child == 0)
        serve(examiner, ends[1]);
    close(ends[1]);
    examiner->child = MR_MAX(child, 0);
    examiner->socket = ends[0];
    if (child < 0)
        close(ends[0]);
}

static void end_child(struct mr_examiner *examiner)
{
    if (!examiner->child)
        return;
    kill(examiner->child, SIGKILL);
    while (waitpid(examiner->child, NULL, 0) < 0 && errno == EINTR)
        continue;
    close(examiner->socket);
    examiner->child = 0;
}

static bool read_subject(struct mr_exhibit *exhibit, uint64_t offset_bytes)
{
    struct mr_examiner *examiner = (struct mr_examiner *)exhibit;
    const struct mr_subject *subject = examiner->subject;

    place_window(examiner, offset_bytes);
    examiner->unreadable |=
        (offset_bytes && subject->is_cancelled(subject->context)) ||
        !subject->read(subject->context, offset_bytes, examiner->window, exhibit->window.length);
    return !examiner->unreadable;
}

/* Sends the message, and puts the child's answer in its place. */
static bool converse(const struct mr_examiner *examiner, struct message *message)
{
    struct pollfd wait = {.fd = examiner->socket, .events = POLLIN};

    if (send(examiner->socket, message, sizeof *message, MSG_NOSIGNAL) != sizeof *message)
        return false;
    /* The child's alarm ends the wait, unless it has been taken over. */
    for (unsigned waits = 0; poll(&wait, 1, POLL_MILLISECONDS) <= 0; waits++) {
        if (examiner->subject->is_cancelled(examiner->subject->context) ||
            waits > FILE_SECONDS * 1000 / POLL_MILLISECONDS)
            return false;
    }
    return recv(examiner->socket, message, sizeof *message, 0) == sizeof *message;
}

/* The window is at the file's start. */
static enum mr_says check_in_child(struct mr_examiner *examiner, enum mr_format format)
{
    const uint64_t size_bytes = examiner->exhibit.size_bytes;
    struct message message = {format, size_bytes};
    uint64_t moves_left = SPARE_MOVES + 4 * size_bytes / MR_EXHIBIT_WINDOW_BYTES;

    if (!examiner->child)
        start_child(examiner);
    while (examiner->child && converse(examiner, &message)) {
        if (message.kind <= MR_SAYS_WHOLE)
            return (enum mr_says)message.kind;
        if (message.bytes >= size_bytes || !moves_left-- ||
            !read_subject(&examiner->exhibit, message.bytes))
            break;
    }
    end_child(examiner);
    return MR_SAYS_NOTHING;
}

static struct mr_testimony hear(struct mr_examiner *examiner)
{
    struct mr_exhibit *exhibit = &examiner->exhibit;
    const struct mr_bytes head = mr_exhibit_from(exhibit, 0);
    const enum mr_format named = mr_format_of_name(examiner->subject->name);
    const enum mr_format format = named ? named : mr_format_of_head(head);

    if (format > MR_FORMAT_TEXT)
        return (struct mr_testimony){
            mr_format_may_start(format, head) ? check_in_child(examiner, format) : MR_SAYS_BROKEN,
            format};
    const enum mr_says says = mr_check_text(exhibit);

    if (!named && says == MR_SAYS_BROKEN)
        return (struct mr_testimony){MR_SAYS_NOTHING, MR_FORMAT_NONE};
    return (struct mr_testimony){says, MR_FORMAT_TEXT};
}

struct mr_testimony mr_examiner_hear(struct mr_examiner *examiner, const struct mr_subject *subject)
{
    const struct mr_testimony none = {MR_SAYS_NOTHING, MR_FORMAT_NONE};

    examiner->subject = subject;
    examiner->unreadable = false;
    examiner->exhibit =
        (struct mr_exhibit){.size_bytes = subject->size_bytes, .move = read_subject};
    if (!subject->size_bytes)
        return none;
    const struct mr_testimony testimony = hear(examiner);

    return examiner->unreadable ? none : testimony;
}

int mr_examiner_create(struct mr_examiner **result, struct mr_error *error)
{
    struct mr_examiner *examiner = calloc(1, sizeof *examiner);
    void *window = examiner ? mmap(NULL, MR_EXHIBIT_WINDOW_BYTES, PROT_READ | PROT_WRITE,
                                   MAP_SHARED | MAP_ANONYMOUS, -1, 0)
                            : MAP_FAILED;

    if (window == MAP_FAILED) {
        free(examiner);
        return mr_fail_memory(error);
    }
    examiner->window = window;
    start_child(examiner);
    *result = examiner;
    return 0;
}

void mr_examiner_free(struct mr_examiner *examiner)
{
    if (!examiner)
        return;
    end_child(examiner);
    munmap(examiner->window, MR_EXHIBIT_WINDOW_BYTES);
    free(examiner);
}
