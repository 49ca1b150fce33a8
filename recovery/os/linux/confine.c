/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/confine.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/array.h"
#include "os/linux/seccomp.h"

static void limit_memory(uint64_t more_bytes)
{
    const int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    char text[32] = "";

    if (fd >= 0 && read(fd, text, sizeof text - 1) > 0) {
        const uint64_t pages = strtoull(text, NULL, 10);
        const rlim_t bytes = pages * (uint64_t)getpagesize() + more_bytes;

        setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes});
    }
    if (fd >= 0)
        close(fd);
}

static void limit_calls(void)
{
#ifdef MR_SECCOMP_ARCHITECTURE
#define ALLOW(call)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1),                                         \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)
    struct sock_filter rules[] = {
        MR_BPF_LOAD(arch),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MR_SECCOMP_ARCHITECTURE, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        MR_BPF_LOAD(nr),
        ALLOW(read),
        ALLOW(write),
        ALLOW(brk),
        ALLOW(mmap),
        ALLOW(mremap),
        ALLOW(munmap),
        ALLOW(madvise),
        ALLOW(futex),
        ALLOW(setitimer),
        ALLOW(sigaltstack), /* AddressSanitizer asks for it at a longjmp */
        ALLOW(clock_gettime),
        ALLOW(restart_syscall),
        ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
    };
    const struct sock_fprog program = {MR_COUNT(rules), rules};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
#endif
}

void mr_confine(int fd, uint64_t memory_bytes)
{
    sigset_t blocked;

    /* The parent's handlers must not run here. It ends the child itself when it is told to stop. */
    for (int number = 1; number < SIGRTMIN; number++)
        signal(number, SIG_DFL);
    sigfillset(&blocked);
    sigdelset(&blocked, SIGALRM);
    sigprocmask(SIG_SETMASK, &blocked, NULL);
    limit_memory(memory_bytes);
    /* A core file would hold the user's data. */
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    dup2(fd, 0);
    closefrom(1);
    limit_calls();
}
