/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "volume/families.h"

const struct mr_fs *mr_fs_of(enum mr_family family)
{
    for (size_t i = 0; mr_families[i]; i++) {
        if (mr_families[i]->family == family)
            return mr_families[i];
    }
    return NULL;
}

const struct mr_fs *mr_fs_for_type(const char *type)
{
    for (size_t i = 0; mr_families[i]; i++) {
        for (const char *const *known = mr_families[i]->types; *known; known++) {
            if (strcmp(*known, type) == 0)
                return mr_families[i];
        }
    }
    return NULL;
}

bool mr_type_is_writable(const char *type)
{
    const struct mr_fs *fs = mr_fs_for_type(type);

    return fs && mr_fs_can_write(fs);
}

int mr_fs_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                   struct mr_error *error)
{
    struct mr_error worst;

    /* A format may leave the signature of the one before, so a refusal is not the last word. */
    mr_error_set(&worst, MR_E_NOT_FOUND, "%s holds no NTFS, ext, FAT or exFAT", volume->name);
    for (size_t i = 0; mr_families[i]; i++) {
        memset(info, 0, sizeof *info);
        if (mr_families[i]->describe(volume, info, condition, error) == 0)
            return 0;
        if (error->cause != MR_E_NOT_FOUND)
            worst = *error;
    }
    memset(info, 0, sizeof *info);
    *error = worst;
    return -1;
}

int mr_fs_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_volume info;
    enum mr_condition condition;

    if (mr_fs_describe(volume, &info, &condition, error))
        return -1;
    return mr_fs_of(info.family)->usage(volume, usage, error);
}

uint64_t mr_fs_extent_bytes(const struct mr_volume *info)
{
    const struct mr_fs *fs = mr_fs_of(info->family);
    const uint64_t own_bytes = fs->extent_bytes ? fs->extent_bytes(info) : 0;

    return MR_MIN(MR_MAX(own_bytes, info->formatted_bytes), info->size_bytes);
}
