/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside NTFS salvage: what its parts share. Offsets count from the start of the device.
 *
 * A scan leaves a trace of each record that it meets. Every record says its own number, so
 * neighbouring traces fall into fragments of some MFT. Each fragment starts as a table of its own;
 * tables are then placed (given their volume's start) and joined until each is one volume's MFT.
 */
#ifndef MR_FS_NTFS_SALVAGE_STATE_H
#define MR_FS_NTFS_SALVAGE_STATE_H

#include "base/ranges.h"
#include "base/sort.h"
#include "fs/ntfs/read/index.h"
#include "fs/salvage.h"

#define MR_NTFS_NOWHERE UINT64_MAX
#define MR_NTFS_INDEX_BLOCK_BYTES 4096U /* what Windows and mkntfs always use */
#define MR_NTFS_NAME_IS_DIRECTORY 0x10000000U

enum mr_ntfs_trace_flag {
    MR_NTFS_TRACE_IN_USE = 1 << 0,
    MR_NTFS_TRACE_DIRECTORY = 1 << 1,
    MR_NTFS_TRACE_NAMED = 1 << 2,      /* born, parent and key are set */
    MR_NTFS_TRACE_EXTENDED = 1 << 3,   /* has or is an extension record */
    MR_NTFS_TRACE_HAS_BLOCKS = 1 << 4, /* of an index */
    MR_NTFS_TRACE_WALKED = 1 << 5,
    MR_NTFS_TRACE_EXTENSION = 1 << 6, /* its parent is its base record; it is never named */
};

struct mr_ntfs_trace {
    uint64_t offset_bytes;
    uint64_t born; /* in NTFS's ticks */
    uint64_t changed;
    uint64_t parent_reference;
    uint32_t number;
    uint32_t key;           /* mr_ntfs_name_key of its first long name */
    uint32_t table;         /* MR_NONE while it has none */
    uint32_t cluster_bytes; /* 0 unless the record shows it */
    uint16_t record_bytes;
    uint16_t sequence;
    uint8_t flags; /* enum mr_ntfs_trace_flag */
};

/* A block of some directory's index, and the first long name in it. */
struct mr_ntfs_block_trace {
    uint64_t owner_reference;
    uint64_t offset_bytes;
    uint32_t child_number;
    uint32_t child_key;
    bool is_first; /* of its index */
};

/* A boot sector, or its copy at the volume's end. */
struct mr_ntfs_boot_trace {
    uint64_t offset_bytes;
    struct mr_ntfs_geometry geometry;
};

/* An MFT, or as much of one as is known to belong together. */
struct mr_ntfs_table {
    uint32_t joined_to;       /* MR_NONE while it stands for itself */
    struct mr_ntfs_runs runs; /* sorted, never empty while it stands */
    uint64_t start_bytes;     /* of its volume, or MR_NTFS_NOWHERE */
    uint32_t cluster_bytes;   /* 0 while unknown */
    uint32_t record_bytes;
    uint64_t label_offset_bytes; /* of $Volume's record or its copy; 0 while unknown */
    uint64_t head_offset_bytes;  /* of record 0, if a mirror has said so; else 0 */
    uint64_t first_birth;
    uint64_t last_change;
    uint64_t not_before; /* the last change in an older MFT that lay in the same place */
    uint64_t file_count; /* records that may be the users' */
    bool described;      /* by its own record 0: nothing else belongs to it */
    bool mirrored;       /* an old $MFTMirr says where all its parts lie */
    bool lacks_records;  /* its directories name records that have not been found */
    bool guessed;        /* nothing bears its start out */
};

struct mr_ntfs_search {
    struct mr_io *device;
    const struct mr_salvage_options *options;
    struct mr_error *error;
    struct mr_ranges scanned;
    struct mr_ranges wanted; /* where a record 0 says that its MFT lies */
    uint64_t unreadable_bytes;
    MR_ARRAY(struct mr_ntfs_trace) traces; /* by offset, once sorted into tables */
    MR_ARRAY(struct mr_ntfs_block_trace) blocks;
    MR_ARRAY(struct mr_ntfs_boot_trace) boots;
    MR_ARRAY(struct mr_ntfs_table) tables;
};

/* Most arrays here are of items that start with a 64-bit key. This orders them for MR_SORT. */
int mr_ntfs_compare_keys(const void *left, const void *right);
/* The index of the first item whose key is not less, or the count. */
#define MR_NTFS_SEEK(array, key)                                                                   \
    mr_seek_key((array)->items, (array)->count,                                                    \
                (struct mr_sort_key){sizeof *(array)->items, 0, sizeof(uint64_t)}, key)

/* Where record 0 would lie if the MFT were all in line with this run. It may wrap below zero. */
static inline uint64_t mr_ntfs_origin(const struct mr_run *run)
{
    return run->offset_bytes - run->logical_bytes;
}

static inline bool mr_ntfs_table_stands(const struct mr_ntfs_table *table)
{
    return table->joined_to == MR_NONE && table->file_count;
}

/* scan.c */

uint32_t mr_ntfs_name_key(uint64_t reference, const struct mr_ntfs_file_name *name);
int mr_ntfs_scan_likely_places(struct mr_ntfs_search *search);
/* These two leave out what has been scanned already. */
int mr_ntfs_scan_ranges(struct mr_ntfs_search *search, const struct mr_ranges *ranges,
                        const char *phase);
int mr_ntfs_scan_stretch(struct mr_ntfs_search *search, const struct mr_stretch *stretch);
/* Adds a trace if an index block lies exactly there. */
int mr_ntfs_scan_block(struct mr_ntfs_search *search, uint64_t offset_bytes);

/* tables.c */

/* Sorts all the traces into tables, anew: one for each described MFT and each other fragment. */
int mr_ntfs_make_tables(struct mr_ntfs_search *search);
void mr_ntfs_release_tables(struct mr_ntfs_search *search);
/* The table that stands for the one with this index. */
uint32_t mr_ntfs_table_of(const struct mr_ntfs_search *search, uint32_t table);
/* A standing table's record, or NULL. */
struct mr_ntfs_trace *mr_ntfs_find_trace(const struct mr_ntfs_search *search, uint32_t table,
                                         uint64_t number);
bool mr_ntfs_read_trace(const struct mr_ntfs_search *search, const struct mr_ntfs_trace *trace,
                        uint8_t *block, struct mr_ntfs_record *record);

/* Starts zeroed. */
struct mr_ntfs_trace_cursor {
    size_t run;
    size_t next;
};

/* Walks a standing table's traces; NULL at the end. */
struct mr_ntfs_trace *mr_ntfs_next_trace(const struct mr_ntfs_search *search, uint32_t table,
                                         struct mr_ntfs_trace_cursor *cursor);

/* A placed table as an MFT that can be read. It must not be moved; release `mft`. */
struct mr_ntfs_table_view {
    struct mr_window window;
    struct mr_ntfs_mft mft;
};

int mr_ntfs_view_table(const struct mr_ntfs_search *search, uint32_t table,
                       struct mr_ntfs_table_view *view);

/* volume_start.c */

/* Gives each table the start that the evidence shows, if any does. */
int mr_ntfs_place_tables(struct mr_ntfs_search *search);
/*
 * Where a directory's first index block lies in its volume, or MR_NTFS_NOWHERE. `runs` is scratch.
 */
int mr_ntfs_first_index_block(const struct mr_ntfs_search *search,
                              const struct mr_ntfs_trace *trace,
                              const struct mr_ntfs_geometry *geometry, struct mr_ntfs_runs *runs,
                              uint64_t *offset_bytes);
/* Gives a start to a table that is left without one. */
void mr_ntfs_guess_start(const struct mr_ntfs_search *search, struct mr_ntfs_table *table);
/* A placed table's own boot sector, the first one if possible; or NULL. */
const struct mr_ntfs_boot_trace *mr_ntfs_find_boot(const struct mr_ntfs_search *search,
                                                   uint32_t table);

/* join.c */

/* Joins the tables of one volume. Afterwards every standing table has a start and a cluster size.
 */
int mr_ntfs_join_tables(struct mr_ntfs_search *search);

/* mark_damaged.c */

/* Marks as incomplete the streams that lie at a guessed place or in an overwritten start. */
int mr_ntfs_mark_damaged(const struct mr_ntfs_search *search, uint32_t table,
                         const struct mr_ntfs_mft *mft, struct mr_snapshot *snapshot);

/* remnants.c */

int mr_ntfs_visit_remnants(struct mr_io *volume, const struct mr_remnant_visitor *visitor,
                           struct mr_error *error);

/* old_mft.c */

/*
 * Finds what is left of a snapshot's MFT, and what it has grown by in the same places. `volume` is
 * masked. Release `mft` after a failure too.
 */
int mr_ntfs_old_mft_open(struct mr_ntfs_mft *mft, struct mr_io *volume,
                         const struct mr_snapshot *snapshot, const struct mr_rereading *request,
                         struct mr_error *error);
/* Looks through all the space that the snapshot's files leave, for records that it lacks. */
int mr_ntfs_old_mft_extend(struct mr_ntfs_mft *mft, const struct mr_snapshot *snapshot,
                           const struct mr_rereading *request, struct mr_error *error);

/* reread.c */

int mr_ntfs_reread(const struct mr_rereading *request, struct mr_sequel *sequel,
                   struct mr_error *error);

/* tree.c */

/* Fills a zeroed snapshot with a standing table's files, and finishes it. */
int mr_ntfs_build_tree(const struct mr_ntfs_search *search, uint32_t table,
                       struct mr_snapshot *snapshot);

#endif
