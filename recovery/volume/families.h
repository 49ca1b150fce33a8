/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The file systems that the program knows, and finding the one for a volume. */
#ifndef MR_VOLUME_FAMILIES_H
#define MR_VOLUME_FAMILIES_H

#include "fs/fs.h"

#define MR_MAX_FAMILIES 8

/* Ends with NULL. It is alone in family_list.c, so that a program can link another list. */
extern const struct mr_fs *const mr_families[MR_MAX_FAMILIES + 1];

/* NULL for MR_FAMILY_NONE. */
const struct mr_fs *mr_fs_of(enum mr_family family);
/* The file system that libblkid calls `type`, as in a slot; NULL if there is no reader for it. */
const struct mr_fs *mr_fs_for_type(const char *type);
/* Whether it is of a kind that files can be restored into. */
bool mr_type_is_writable(const char *type);
/* Asks each family in turn. */
int mr_fs_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                   struct mr_error *error);
/* How far a file system reaches, which may be less than the partition that it is in. */
uint64_t mr_fs_extent_bytes(const struct mr_volume *info);
/* The usage of a volume of any family; MR_E_NOT_FOUND for anything else. */
int mr_fs_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error);

#endif
