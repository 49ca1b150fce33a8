/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Turning the versions of inodes into nodes, with the ordinary reader. A live one has its number
 * for an id, and a deleted one an id beyond all numbers.
 */
#ifndef MR_FS_EXT_SALVAGE_COLLECTOR_H
#define MR_FS_EXT_SALVAGE_COLLECTOR_H

#include "fs/ext/read/reader.h"
#include "fs/ext/salvage/versions.h"

/* A deleted file or directory. */
struct mr_ext_bygone {
    uint32_t number;
    uint32_t id;
    uint64_t not_before;
    uint64_t ended;
    uint64_t name_rank; /* how good its name is; 0 while it has none */
    uint32_t name;      /* a blob */
    uint32_t parent_id;
    uint8_t type; /* EXT2_FT_ */
    bool encrypted_name;
    bool is_disputed; /* slack has two names for it */
};

/* Blocks in which a directory has kept its names. */
struct mr_ext_shelf {
    struct mr_ext_listing listing; /* its `directory` is an id */
    uint32_t number;
    uint64_t not_before;
    uint64_t ended; /* MR_EXT_NOW for a live one */
    bool is_live;
};

/* Blocks that a file had at a moment. */
struct mr_ext_holding {
    uint64_t offset_bytes;
    uint64_t moment;
    uint64_t owner; /* the number above the generation */
    uint32_t length_bytes;
    uint32_t stream; /* MR_NONE unless this version is in the snapshot */
};

/* It must not move while it is open. */
struct mr_ext_collector {
    struct mr_ext_volume *volume; /* reads through the history until the collector is released */
    struct mr_ext_history history;
    struct mr_ext_reader reader;
    bool with_deleted;
    struct mr_ext_map map;
    MR_ARRAY(struct mr_ext_bygone) bygones;
    MR_ARRAY(struct mr_ext_shelf) shelves;
    MR_ARRAY(struct mr_ext_holding) holdings;
    struct mr_ranges live_blocks; /* of the files whose inodes are in the table */
};

/* Release it after a failure too. */
int mr_ext_collector_open(struct mr_ext_collector *collector, struct mr_ext_volume *volume,
                          const struct mr_ext_history_request *request, bool with_deleted,
                          struct mr_snapshot *snapshot, struct mr_error *error);
/* With `is_wanted` false, only what the version says of other files is noted. */
int mr_ext_collect(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                   bool is_wanted, struct mr_error *error);
/* Lists the directories, and takes from each file the blocks that a later one was given. */
int mr_ext_collector_settle(struct mr_ext_collector *collector, struct mr_error *error);
void mr_ext_collector_release(struct mr_ext_collector *collector);

/* bygone_names.c */

/* Gives each deleted file the last name that a copy or the slack of a directory has for it. */
int mr_ext_name_bygones(struct mr_ext_collector *collector, struct mr_error *error);

/* holdings.c */

int mr_ext_note_holdings(struct mr_ext_collector *collector, const struct mr_ext_version *version,
                         uint32_t stream, struct mr_error *error);
int mr_ext_settle_holdings(struct mr_ext_collector *collector, struct mr_error *error);

#endif
