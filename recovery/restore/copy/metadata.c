/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "restore/copy/metadata.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ACL_PREFIX "system.posix_acl_"
#define SAFE_FROM_SECONDS 315619200 /* 2 January 1980, within FAT's range in every time zone */

/* An open file, or with `path` an entry under the directory `fd`. */
struct subject {
    int fd;
    const char *path;
};

static bool starts_with(struct mr_bytes text, const char *prefix)
{
    return text.length >= strlen(prefix) && memcmp(text.data, prefix, strlen(prefix)) == 0;
}

static bool set_xattr(struct subject subject, struct mr_attribute xattr)
{
    char name[XATTR_NAME_MAX + 1] = "";
    char path[64];

    /* Other names under "system." are commands to the destination's driver, not data. */
    if (!xattr.name.length || xattr.name.length > XATTR_NAME_MAX ||
        memchr(xattr.name.data, 0, xattr.name.length) ||
        (starts_with(xattr.name, "system.") && !starts_with(xattr.name, ACL_PREFIX)))
        return false;
    memcpy(name, xattr.name.data, xattr.name.length);
    if (!subject.path)
        return !fsetxattr(subject.fd, name, xattr.value.data, xattr.value.length, 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d/%s", subject.fd, subject.path);
    return !lsetxattr(path, name, xattr.value.data, xattr.value.length, 0);
}

/* ACLs come last, as one may take away the right to set the others. */
static bool set_xattrs(struct subject subject, const struct mr_snapshot *snapshot, uint32_t node)
{
    const uint32_t count = mr_node_attribute_count(snapshot, node);
    bool all_set = true;

    for (int acls = 0; acls < 2; acls++) {
        for (uint32_t i = 0; i < count; i++) {
            const struct mr_attribute attribute = mr_node_attribute(snapshot, node, i);

            if (attribute.kind == MR_ATTRIBUTE_XATTR &&
                starts_with(attribute.name, ACL_PREFIX) == acls)
                all_set &= set_xattr(subject, attribute);
        }
    }
    return all_set;
}

static bool set_owner(struct subject subject, const struct mr_node_info *info)
{
    return !(subject.path
                 ? fchownat(subject.fd, subject.path, info->uid, info->gid, AT_SYMLINK_NOFOLLOW)
                 : fchown(subject.fd, info->uid, info->gid));
}

static bool set_mode(struct subject subject, mode_t mode)
{
    return !(subject.path ? fchmodat(subject.fd, subject.path, mode, 0) : fchmod(subject.fd, mode));
}

static bool set_times(struct subject subject, const struct mr_node_info *info)
{
    const struct mr_time accessed = info->times[MR_TIME_ACCESSED];
    const struct mr_time modified = info->times[MR_TIME_MODIFIED];
    const struct timespec times[] = {{accessed.seconds, accessed.nanoseconds},
                                     {modified.seconds, modified.nanoseconds}};
    struct stat status;

    if (subject.path ? utimensat(subject.fd, subject.path, times, AT_SYMLINK_NOFOLLOW)
                     : futimens(subject.fd, times))
        return false;
    /* The kernel moves a time into the file system's range without a word. FAT counts in 2 s. */
    return (modified.seconds >= SAFE_FROM_SECONDS && modified.seconds <= INT32_MAX) ||
           (!fstatat(subject.fd, subject.path ? subject.path : "", &status,
                     AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) &&
            status.st_mtime >= modified.seconds - 1 && status.st_mtime <= modified.seconds + 1);
}

static unsigned foreign_losses(const struct mr_snapshot *snapshot, uint32_t node,
                               const struct mr_node_info *info)
{
    const bool is_interpreted = info->flags & MR_NODE_WOF ||
                                (info->type != MR_TYPE_FILE && info->type != MR_TYPE_DIRECTORY);
    unsigned losses = mr_node_value(snapshot, node, MR_ATTRIBUTE_EA).length ? MR_LOSS_EA : 0;

    if (!is_interpreted && mr_node_value(snapshot, node, MR_ATTRIBUTE_REPARSE).length)
        losses |= MR_LOSS_REPARSE;
    return losses;
}

/* The order matters: a change of owner clears capabilities and the set-id bits. */
static uint8_t apply(const struct mr_target *target, const struct mr_snapshot *snapshot,
                     uint32_t node, struct subject subject, bool is_stand_in)
{
    struct mr_node_info info;
    unsigned losses = 0;

    mr_node_describe(snapshot, node, &info);
    const bool has_owner = info.flags & MR_NODE_HAS_OWNER;
    const bool is_directory = info.type == MR_TYPE_DIRECTORY && !is_stand_in;
    mode_t mode = info.mode & (is_stand_in ? 0664 : 07777);

    if (has_owner &&
        (is_directory || info.uid != target->staged_uid || info.gid != target->staged_gid) &&
        !set_owner(subject, &info))
        losses |= MR_LOSS_OWNER;
    /* A set-id bit must not pass to whoever runs the restore. */
    if (!has_owner || losses)
        mode &= ~(mode_t)(S_ISUID | S_ISGID);
    /* Only root could read it otherwise, to see on a second run that it is there. */
    if (target->staged_uid)
        mode |= is_directory ? S_IRUSR | S_IXUSR : S_IRUSR;
    if (!is_stand_in && !set_xattrs(subject, snapshot, node))
        losses |= MR_LOSS_XATTRS;
    if ((is_stand_in || info.type != MR_TYPE_SYMLINK) && !set_mode(subject, mode) && has_owner)
        losses |= MR_LOSS_MODE;
    if (!set_times(subject, &info))
        losses |= MR_LOSS_TIMES;
    return (uint8_t)(is_stand_in ? losses : losses | foreign_losses(snapshot, node, &info));
}

uint8_t mr_metadata_apply(const struct mr_target *target, const struct mr_snapshot *snapshot,
                          uint32_t node, int fd, bool is_stand_in)
{
    return apply(target, snapshot, node, (struct subject){fd, NULL}, is_stand_in);
}

uint8_t mr_metadata_apply_staged(const struct mr_target *target, const struct mr_snapshot *snapshot,
                                 uint32_t node, uint32_t item)
{
    const struct mr_staged_path path = mr_staged_path(item);

    return apply(target, snapshot, node, (struct subject){target->staging_fd, path.text}, false);
}

int mr_metadata_report(struct mr_report *report, uint32_t name, unsigned losses,
                       struct mr_error *error)
{
    static const char *const things[] = {"owner",
                                         "extended attributes",
                                         "permissions",
                                         "times",
                                         "hard link (it is a separate copy)",
                                         "reparse point",
                                         "NTFS extended attributes"};
    const char *before = "the destination did not take its ";
    char text[200];
    size_t length = 0;

    for (size_t i = 0; i < MR_COUNT(things); i++) {
        if (losses >> i & 1) {
            length +=
                (size_t)snprintf(text + length, sizeof text - length, "%s%s", before, things[i]);
            before = ", ";
        }
    }
    return length ? mr_report_remark(report, name, text, error) : 0;
}
