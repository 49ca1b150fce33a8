/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What each slot of an inode table has held, by the table and by its copies in the journal. */
#ifndef MR_FS_EXT_SALVAGE_VERSIONS_H
#define MR_FS_EXT_SALVAGE_VERSIONS_H

#include "fs/ext/salvage/history.h"

enum mr_ext_version_kind {
    MR_EXT_SUPERSEDED, /* of a file that has since been cut or rewritten */
    MR_EXT_DELETED,    /* the last that is known of a file before it was deleted */
    MR_EXT_LIVE,       /* the slot's last state */
    MR_EXT_FREE,       /* the same, if that is a deleted inode */
};

struct mr_ext_version {
    enum mr_ext_version_kind kind;
    struct mr_ext_inode inode;
    uint64_t moment;     /* when it was last seen so; MR_EXT_NOW for a live one in the table */
    uint64_t not_before; /* the slot held something else until this moment; 0 if unknown */
    uint64_t ended;      /* of a deleted one: the first moment at which it is known to be gone */
};

struct mr_ext_version_visitor {
    void *context;
    /* Live versions come in the order of their numbers. */
    int (*visit)(void *context, const struct mr_ext_version *version, struct mr_error *error);
    /* The table is that of a present volume, so an inode need not look usual to count. */
    bool trusts_table;
};

/* A group's slots [first, end), of which those from `table_end` on are known from copies alone. */
struct mr_ext_slots {
    uint32_t group;
    uint32_t first;
    uint32_t end;
    uint32_t table_end;
};

/* `first` is a block's first slot. What cannot be read is passed over, and counted. */
int mr_ext_scan_versions(const struct mr_ext_volume *volume, const struct mr_ext_history *history,
                         struct mr_ext_slots slots, const struct mr_ext_version_visitor *visitor,
                         uint64_t *unreadable_count, struct mr_error *error);
/* One past the last of a group's slots that has a copy. */
uint32_t mr_ext_copied_slots(const struct mr_ext_volume *volume,
                             const struct mr_ext_history *history, uint32_t group);
/* Whether a slot, which may hold anything, has the look of a user's live inode. */
bool mr_ext_is_plausible(const struct mr_ext_volume *volume, struct mr_ext_inode inode);
/*
 * Sets the history to a moment at which the version's map is whole, if there is one, and reads that
 * map. The volume reads through the history. Returns whether it is whole.
 */
bool mr_ext_version_map(const struct mr_ext_volume *volume, struct mr_ext_history *history,
                        const struct mr_ext_version *version, struct mr_ext_map *map);

#endif
