/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "os/linux/sysfs.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* sysfs counts in these, whatever the device's sector size. */
#define SYSFS_SECTOR_BYTES 512U

bool mr_read_text(const char *path, char *text, size_t size)
{
    char raw[4096];
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    size_t used = 0;

    text[0] = '\0';
    if (fd < 0)
        return false;
    const ssize_t length = read(fd, raw, sizeof raw);
    close(fd);
    /* A SCSI page has a binary header of four bytes before its text. */
    for (ssize_t i = strstr(path, "/vpd_pg") ? 4 : 0; i < length && used + 1 < size; i++) {
        if ((unsigned char)raw[i] > ' ' || (used && raw[i] == ' '))
            text[used++] = raw[i];
    }
    while (used && text[used - 1] == ' ')
        used--;
    text[used] = '\0';
    return used != 0;
}

static void attribute_path(dev_t device, const char *attribute, char path[MR_SYSFS_PATH_BYTES])
{
    snprintf(path, MR_SYSFS_PATH_BYTES, "/sys/dev/block/%u:%u/%s", major(device), minor(device),
             attribute);
}

bool mr_sysfs_text(dev_t device, const char *attribute, char *text, size_t size)
{
    char path[MR_SYSFS_PATH_BYTES];

    attribute_path(device, attribute, path);
    return mr_read_text(path, text, size);
}

uint64_t mr_sysfs_number(dev_t device, const char *attribute)
{
    char text[32];

    return mr_sysfs_text(device, attribute, text, sizeof text) ? strtoull(text, NULL, 10) : 0;
}

static bool read_device_number(const char *path, dev_t *device)
{
    char text[32];
    char *rest;

    if (!mr_read_text(path, text, sizeof text))
        return false;
    const unsigned high = (unsigned)strtoul(text, &rest, 10);
    if (*rest != ':')
        return false;
    *device = makedev(high, (unsigned)strtoul(rest + 1, NULL, 10));
    return true;
}

bool mr_sysfs_partition(dev_t device, dev_t *disk, struct mr_range *range)
{
    char path[MR_SYSFS_PATH_BYTES];

    attribute_path(device, "../dev", path);
    if (!mr_sysfs_number(device, "partition") || !read_device_number(path, disk))
        return false;
    range->start = mr_sysfs_number(device, "start") * SYSFS_SECTOR_BYTES;
    range->end = range->start + mr_sysfs_number(device, "size") * SYSFS_SECTOR_BYTES;
    return true;
}

static bool is_node_of(const char *node, dev_t device)
{
    struct stat status;

    return stat(node, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == device;
}

bool mr_sysfs_node(dev_t device, char node[MR_NODE_BYTES])
{
    char path[MR_SYSFS_PATH_BYTES];
    char text[MR_SYSFS_PATH_BYTES];

    if (mr_sysfs_text(device, "dm/name", text, sizeof text)) {
        snprintf(node, MR_NODE_BYTES, "/dev/mapper/%s", text);
        if (is_node_of(node, device))
            return true;
    }
    snprintf(path, sizeof path, "/sys/dev/block/%u:%u", major(device), minor(device));
    const ssize_t length = readlink(path, text, sizeof text - 1);
    text[length > 0 ? length : 0] = '\0';
    const char *name = strrchr(text, '/');
    snprintf(node, MR_NODE_BYTES, "/dev%s", name ? name : "");
    /* sysfs spells /dev/cciss/c0d0 as cciss!c0d0. */
    for (char *mark = strchr(node, '!'); mark; mark = strchr(mark, '!'))
        *mark = '/';
    if (is_node_of(node, device))
        return true;
    node[0] = '\0';
    return false;
}

void mr_sysfs_walk_disks(struct mr_sysfs_walk *walk)
{
    snprintf(walk->path, sizeof walk->path, "/sys/block");
    walk->directory = opendir(walk->path);
}

void mr_sysfs_walk_related(struct mr_sysfs_walk *walk, dev_t device, const char *relation)
{
    attribute_path(device, relation, walk->path);
    walk->directory = opendir(walk->path);
}

bool mr_sysfs_next(struct mr_sysfs_walk *walk, dev_t *device)
{
    const struct dirent *entry;
    char path[2 * MR_SYSFS_PATH_BYTES];

    while (walk->directory && (entry = readdir(walk->directory))) {
        /* The hardware under a disk may have a character device of its own. */
        if (entry->d_name[0] == '.' || strcmp(entry->d_name, "device") == 0)
            continue;
        snprintf(path, sizeof path, "%s/%s/dev", walk->path, entry->d_name);
        if (read_device_number(path, device))
            return true;
    }
    return false;
}

void mr_sysfs_end(struct mr_sysfs_walk *walk)
{
    if (walk->directory)
        closedir(walk->directory);
    walk->directory = NULL;
}
