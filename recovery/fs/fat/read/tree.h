/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The entries of one volume's directories, and the clusters that each has been given. The reader
 * and the salvager both gather a tree, and then make a snapshot of it.
 */
#ifndef MR_FS_FAT_READ_TREE_H
#define MR_FS_FAT_READ_TREE_H

#include "fs/fat/read/entries.h"
#include "fs/fat/read/table.h"

#define MR_FAT_ROOT 0U /* its item */
#define MR_FAT_ROOT_ID 1U
#define MR_FAT_MAX_TABLES 3U
#define MR_FAT_MAX_ITEMS 50000000U
#define MR_FAT_HIGH_WORD_STEP 0x10000U

enum mr_fat_state {
    MR_FAT_WAITING, /* a file that has no clusters yet, or a directory that has not been listed */
    MR_FAT_DONE,
    MR_FAT_DROPPED,
};

struct mr_fat_item {
    struct mr_fat_facts facts;
    uint32_t parent; /* an item; MR_NONE for the root, and for a directory whose entry is lost */
    uint32_t name;   /* in the tree's text */
    uint32_t first_run;
    uint32_t run_count;
    uint16_t name_length;
    uint8_t state;        /* enum mr_fat_state */
    uint8_t stream_flags; /* enum mr_stream_flag */
};

/* A directory that has been listed up to some point. */
struct mr_fat_listing {
    uint32_t directory;
    uint32_t last_cluster;
    uint64_t near_cluster; /* where its last file would end; else its last cluster */
    bool has_ended;
    struct mr_fat_parser parser;
};

/* It starts zeroed, and is released after a failure too. */
struct mr_fat_tree {
    struct mr_io *volume;
    struct mr_fat_layout layout;
    bool keeps_deleted;
    struct mr_fat_table tables[MR_FAT_MAX_TABLES]; /* the most trusted first */
    unsigned table_count;
    bool trusts_links; /* of the first table, even in a chain that does not fit its file */
    bool needs_copy;   /* the table that a driver would use lacks what another has */
    MR_ARRAY(struct mr_fat_item) items;
    MR_ARRAY(uint8_t) text;
    MR_ARRAY(struct mr_run) runs;
    MR_ARRAY(struct mr_fat_listing) loose_ends; /* directories whose chain broke off */
    struct mr_ranges listed;                    /* not tidy */
    uint64_t *held;                             /* a bit for each cluster that has an owner */
    uint64_t held_count;
    uint64_t steps_left; /* along chains, which a hostile volume could make endless */
    uint64_t fault_count;
    char label[40];
    struct mr_meter meter;
    struct mr_error *error;
};

/* Adds the root, and opens the layout's tables if it has any. */
int mr_fat_tree_start(struct mr_fat_tree *tree, struct mr_io *volume,
                      const struct mr_fat_layout *layout, const struct mr_observer *observer,
                      struct mr_error *error);
void mr_fat_tree_release(struct mr_fat_tree *tree);
int mr_fat_tree_add(struct mr_fat_tree *tree, uint32_t parent, const struct mr_fat_facts *facts,
                    struct mr_bytes name);

static inline struct mr_bytes mr_fat_item_name(const struct mr_fat_tree *tree,
                                               const struct mr_fat_item *item)
{
    return (struct mr_bytes){tree->text.items + item->name, item->name_length};
}

static inline uint64_t mr_fat_clusters_for(const struct mr_fat_tree *tree, uint64_t size_bytes)
{
    return mr_divide_up(size_bytes, tree->layout.cluster_bytes);
}

/* Whether it is a cluster of the volume, and nothing holds it. */
static inline bool mr_fat_is_free(const struct mr_fat_tree *tree, uint64_t cluster)
{
    return mr_fat_is_cluster(&tree->layout, cluster) &&
           !(tree->held[cluster / 64] >> cluster % 64 & 1);
}

/* The first free cluster from this one on, or 0. It spends steps. */
uint64_t mr_fat_next_free(struct mr_fat_tree *tree, uint64_t cluster);
/*
 * Deleting on FAT32, Windows clears the high word of an entry's cluster. This is how many values
 * that word may have had.
 */
uint32_t mr_fat_count_high_words(const struct mr_fat_tree *tree, const struct mr_fat_facts *facts);

void mr_fat_hold(struct mr_fat_tree *tree, uint64_t cluster);
/* These take all the clusters that have a byte in the range. */
void mr_fat_hold_range(struct mr_fat_tree *tree, struct mr_range range);
void mr_fat_let_go_range(struct mr_fat_tree *tree, struct mr_range range);
/* Makes a cluster the file's `index`th. A file's runs are added in order, and all at one go. */
int mr_fat_add_cluster(struct mr_fat_tree *tree, struct mr_fat_item *file, uint64_t index,
                       uint64_t cluster);

/*
 * Adds all that has not been dropped to a snapshot whose header.volume is set, and finishes it. A
 * file that is still waiting is incomplete.
 */
int mr_fat_tree_to_snapshot(const struct mr_fat_tree *tree, struct mr_snapshot *snapshot);

#endif
