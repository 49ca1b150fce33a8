/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/backend/anchor.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/linux/sysfs.h"
#include "store/backend/layout.h"

#define NAME_BYTES 400

int mr_open_nearest(const char *directory, const char **missing)
{
    char head[MR_PATH_BYTES];

    for (size_t length = strlen(directory);;) {
        snprintf(head, sizeof head, "%.*s", (int)length, directory);

        const int fd = open(length ? head : ".", O_PATH | O_DIRECTORY | O_CLOEXEC);

        *missing = directory + length;
        if (fd >= 0 || errno != ENOENT || length == 0)
            return fd;
        while (length && directory[length - 1] == '/')
            length--;
        while (length && directory[length - 1] != '/')
            length--;
    }
}

/* The device's number stands in where there is no UUID, or no right to read it. */
static void name_by_uuid(dev_t device, char name[NAME_BYTES])
{
    char node[MR_NODE_BYTES];
    blkid_probe probe = mr_sysfs_node(device, node) ? blkid_new_probe_from_filename(node) : NULL;
    const char *uuid = NULL;

    if (probe && blkid_do_probe(probe) == 0 &&
        blkid_probe_lookup_value(probe, "UUID", &uuid, NULL) == 0)
        snprintf(name, NAME_BYTES, "%s", uuid);
    else
        snprintf(name, NAME_BYTES, "%u:%u", major(device), minor(device));
    blkid_free_probe(probe);
}

/* Such as "nfs4 server:/share". A subvolume of btrfs is not in the table, but has a lasting id. */
static void name_by_source(dev_t device, const struct statfs *kind, char name[NAME_BYTES])
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    char line[4 * MR_PATH_BYTES];
    char wanted[32];
    char number[32];
    char type[64] = "";
    char source[256] = "";
    uint64_t id;

    snprintf(wanted, sizeof wanted, "%u:%u", major(device), minor(device));
    while (table && fgets(line, sizeof line, table)) {
        const char *rest = strstr(line, " - ");

        if (rest && sscanf(line, "%*s %*s %31s", number) == 1 && !strcmp(number, wanted) &&
            sscanf(rest, " - %63s %255s", type, source) == 2)
            break;
    }
    if (table)
        fclose(table);
    memcpy(&id, &kind->f_fsid, sizeof id);
    snprintf(name, NAME_BYTES, "%" PRIx64 " %s %s", id, type, source);
}

/* Not the device's number: another stick may get it, and the same stick may get another. */
static struct mr_anchor identify(int fd)
{
    struct mr_anchor anchor = {0};
    char name[NAME_BYTES];
    struct statfs kind;
    struct stat status;

    if (fstat(fd, &status) || fstatfs(fd, &kind))
        return anchor;
    if (major(status.st_dev))
        name_by_uuid(status.st_dev, name);
    else
        name_by_source(status.st_dev, &kind, name);
    snprintf(anchor.identity, sizeof anchor.identity, "%" PRIx64 " %s", (uint64_t)kind.f_type,
             name);
    return anchor;
}

struct mr_anchor mr_anchor_of(const char *directory)
{
    const char *missing;
    const int fd = mr_location_is_url(directory) ? -1 : mr_open_nearest(directory, &missing);

    if (fd < 0)
        return (struct mr_anchor){0};

    const struct mr_anchor anchor = identify(fd);

    close(fd);
    return anchor;
}

int mr_anchor_check_open(const struct mr_anchor *anchor, int fd, const char *name,
                         struct mr_error *error)
{
    if (!anchor->identity[0] || !strcmp(anchor->identity, identify(fd).identity))
        return 0;
    mr_error_set(error, MR_E_NOT_FOUND, "%s is no longer on the file system that it was on", name);
    return mr_advise(error, "Nothing is written there until that file system is mounted again.");
}

int mr_anchor_check(const struct mr_anchor *anchor, const char *directory, struct mr_error *error)
{
    if (!anchor->identity[0])
        return 0;

    const char *missing;
    const int fd = mr_open_nearest(directory, &missing);

    if (fd < 0)
        return mr_fail_errno(error, "cannot open %s", directory);

    const int result = mr_anchor_check_open(anchor, fd, directory, error);

    close(fd);
    return result;
}
