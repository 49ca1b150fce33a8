/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Asking whether an entry's data is where a layout puts it: a file starts as its name says, zeros
 * follow its last byte, and a directory's cluster holds a directory.
 */
#ifndef MR_FS_FAT_SALVAGE_CLUES_H
#define MR_FS_FAT_SALVAGE_CLUES_H

#include "fs/fat/salvage/state.h"

/* What an entry leads one to expect. */
struct mr_fat_clue {
    uint64_t size_bytes;
    uint32_t cluster;
    uint8_t type; /* that the name gives; 0 if none */
    bool is_directory;
    bool is_deleted;
};

struct mr_fat_clue mr_fat_clue_of(const struct mr_fat_facts *facts, struct mr_bytes name);

enum mr_fat_head {
    MR_FAT_HEAD_WRONG,
    MR_FAT_HEAD_UNKNOWN, /* text too, whose start looks like its middle */
    MR_FAT_HEAD_FITS,
};

/* These two take the file to start at this byte, and to be in one piece. */
enum mr_fat_head mr_fat_judge_head(struct mr_fat_search *search, const struct mr_fat_clue *clue,
                                   uint64_t start_bytes);
bool mr_fat_tail_fits(struct mr_fat_search *search, const struct mr_fat_clue *clue,
                      uint64_t start_bytes);

/* Of the entries in some directory sectors. It starts zeroed, and its owner frees `list.items`. */
struct mr_fat_clues {
    MR_ARRAY(struct mr_fat_clue) list; /* of those that have data */
    uint8_t first_slot[MR_FAT_SLOT_BYTES];
    bool has_live_entry;
    /* Only exFAT's root has an entry for the table of capitals; otherwise the cluster is 0. */
    uint32_t upper_case_cluster;
    uint64_t upper_case_bytes;
};

/* Replaces what `clues` holds. */
int mr_fat_read_clues(struct mr_fat_search *search, struct mr_range range, bool is_exfat,
                      struct mr_fat_clues *clues);

/* A directory gives 3 points, a file's start 2 and its end 1. A wrong start gives 1 against. */
struct mr_fat_support {
    uint32_t points;
    uint32_t against;
};

/* Tries a sample of them. With `gives_up` it stops if the first few give nothing. */
struct mr_fat_support mr_fat_weigh_clues(struct mr_fat_search *search,
                                         const struct mr_fat_clues *clues,
                                         const struct mr_fat_layout *layout, bool gives_up);

#endif
