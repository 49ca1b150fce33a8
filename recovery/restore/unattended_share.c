#include "restore/unattended_share.h"

#include <curl/curl.h>
#include <netdb.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "base/array.h"

/* 4.0 is left out, and 3 goes without locks: each would have the kernel listen on a port. */
static const char *const versions[] = {"vers=4.2", "vers=4.1", "vers=3,nolock,mountproto=tcp"};

/* All belong to libcurl. */
struct share {
    char *host;
    char *port; /* NULL for the usual one */
    char *path;
};

static int parse(const char *url, struct share *share, struct mr_error *error)
{
    CURLU *parts = curl_url();

    if (!parts)
        return mr_fail_memory(error);
    const bool failed =
        curl_url_set(parts, CURLUPART_URL, url, CURLU_NON_SUPPORT_SCHEME | CURLU_DISALLOW_USER) ||
        curl_url_get(parts, CURLUPART_HOST, &share->host, 0) ||
        curl_url_get(parts, CURLUPART_PATH, &share->path, CURLU_URLDECODE);

    curl_url_get(parts, CURLUPART_PORT, &share->port, 0);
    curl_url_cleanup(parts);
    return failed ? mr_fail(error, MR_E_USAGE, "a share is written nfs://server[:port]/path") : 0;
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
                 versions[i], address, share->port ? share->port : "2049");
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
    const bool failed = parse(url, &share, error) || resolve(share.host, address, error) ||
                        attach(&share, address, error);

    curl_free(share.host);
    curl_free(share.port);
    curl_free(share.path);
    return failed ? -1 : 0;
}

int mr_share_unmount(struct mr_error *error)
{
    return umount(MR_SHARE_DIRECTORY) ? mr_fail_errno(error, "cannot unmount the NFS share") : 0;
}
