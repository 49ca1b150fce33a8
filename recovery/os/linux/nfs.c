/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/nfs.h"

#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "base/array.h"

/* 4.0 is left out, and 3 goes without locks: each would have the kernel listen on a port. */
static const char *const versions[] = {"vers=4.2", "vers=4.1", "vers=3,nolock,mountproto=tcp"};

struct share {
    char host[256];
    char port[6];
    const char *path;
};

static int parse(const char *url, struct share *share, struct mr_error *error)
{
    int length = 0;
    int port_length = 0;

    snprintf(share->port, sizeof share->port, "2049");
    if (sscanf(url, "nfs://%255[^:/@]%n", share->host, &length) == 1 &&
        sscanf(url + length, ":%5[0-9]%n", share->port, &port_length) == 1)
        length += port_length;
    share->path = url + length;
    if (length == 0 || share->path[0] != '/')
        return mr_fail(error, MR_E_USAGE, "a share is written nfs://server[:port]/path");
    return 0;
}

/* The kernel resolves no names. The image gets its address by DHCP, so this is IPv4. */
static int resolve(const char *host, char address[NI_MAXHOST], struct mr_error *error)
{
    const struct addrinfo wanted = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    int code = getaddrinfo(host, NULL, &wanted, &found);

    if (!code) {
        code = getnameinfo(found->ai_addr, found->ai_addrlen, address, NI_MAXHOST, NULL, 0,
                           NI_NUMERICHOST);
        freeaddrinfo(found);
    }
    return code ? mr_fail(error, MR_E_NOT_FOUND, "cannot find the server %s: %s", host,
                          gai_strerror(code))
                : 0;
}

static int attach(const struct share *share, const char *address, struct mr_error *error)
{
    char source[4096];
    char options[NI_MAXHOST + 128];
    int cause = EPROTONOSUPPORT;

    if ((mkdir("/run/madrescue", 0700) && errno != EEXIST) ||
        (mkdir(MR_SHARE_DIRECTORY, 0700) && errno != EEXIST))
        return mr_fail_errno(error, "cannot make %s", MR_SHARE_DIRECTORY);
    snprintf(source, sizeof source, "%s:%s", share->host, share->path);
    for (size_t i = 0; i < MR_COUNT(versions); i++) {
        /* Soft, so that a dead server ends the run with an error instead of hanging it. */
        snprintf(options, sizeof options, "%s,addr=%s,port=%s,proto=tcp,soft,timeo=150,retrans=3",
                 versions[i], address, share->port);
        if (mount(source, MR_SHARE_DIRECTORY, "nfs", MS_NOSUID | MS_NODEV | MS_NOEXEC, options) ==
            0)
            return 0;
        if (cause == EPROTONOSUPPORT)
            cause = errno;
        if (errno == ETIMEDOUT || errno == EHOSTUNREACH || errno == ENETUNREACH)
            break;
    }
    mr_error_set_errno(error, cause, "cannot mount the NFS share %s", source);
    return -1;
}

int mr_share_mount(const char *url, struct mr_error *error)
{
    struct share share = {0};
    char address[NI_MAXHOST];

    if (parse(url, &share, error) || resolve(share.host, address, error))
        return -1;
    return attach(&share, address, error);
}

int mr_share_unmount(struct mr_error *error)
{
    return umount(MR_SHARE_DIRECTORY) ? mr_fail_errno(error, "cannot unmount the NFS share") : 0;
}
