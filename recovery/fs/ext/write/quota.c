/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/write/quota.h"

#include "fs/ext/write/content.h"

static int write_quota(struct mr_ext_target *target, struct mr_ext_quota *quota,
                       struct mr_error *error)
{
    const struct mr_ext_inode inode = {quota->inode, malloc(target->volume.inode_bytes)};
    struct mr_ext_quota_file file = {0};

    if (!inode.raw)
        return mr_fail_memory(error);
    const bool failed =
        mr_ext_quota_render(quota, &file, error) ||
        mr_ext_inode_load(&target->volume, inode, error) ||
        mr_ext_detach_content(target, inode, error) ||
        mr_ext_attach_content(target, inode, (struct mr_bytes){file.items, file.count}, error) ||
        mr_ext_inode_store(&target->volume, inode, error);

    MR_RELEASE(&file);
    free(inode.raw);
    quota->changed = false;
    return failed ? -1 : 0;
}

int mr_ext_write_quotas(struct mr_ext_target *target, struct mr_error *error)
{
    for (size_t kind = 0; kind < MR_EXT_QUOTA_KINDS; kind++) {
        if (target->quotas.kinds[kind].changed &&
            write_quota(target, &target->quotas.kinds[kind], error))
            return -1;
    }
    return 0;
}
