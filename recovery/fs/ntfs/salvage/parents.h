/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside NTFS salvage: the directories that a table's files name as theirs. One whose record is
 * gone, or holds something else by now, is lost; an index entry may still give its name and place.
 */
#ifndef MR_FS_NTFS_SALVAGE_PARENTS_H
#define MR_FS_NTFS_SALVAGE_PARENTS_H

#include "fs/ntfs/salvage/state.h"

struct mr_ntfs_lost_directory;
struct mr_ntfs_hint;

/* Set the first three members and zero the rest. */
struct mr_ntfs_parents {
    const struct mr_ntfs_search *search;
    uint32_t table;
    /* Added to the ids of deleted files, so that a live file keeps a name that both have. */
    uint32_t deleted_ids;

    bool out_of_memory;
    MR_ARRAY(struct mr_ntfs_lost_directory) lost;
    MR_ARRAY(struct mr_ntfs_hint) hints;
    struct mr_ntfs_buffer hinted_names;
};

/* An mr_ntfs_builder's resolve_parent. */
uint32_t mr_ntfs_resolve_parent(void *parents, uint64_t reference);
/* Keeps the entries for lost directories. Past `live_bytes` lies slack, which counts for less. */
int mr_ntfs_take_hints(struct mr_ntfs_parents *parents, struct mr_bytes entries, size_t live_bytes);
/* Adds the lost directories that can be named. The snapshot has all its files and its size. */
int mr_ntfs_name_lost_directories(struct mr_ntfs_parents *parents, struct mr_snapshot *snapshot);
void mr_ntfs_parents_release(struct mr_ntfs_parents *parents);

#endif
