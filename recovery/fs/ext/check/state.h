/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The checker's parts. Inodes are examined one by one into a tally of what they claim and name,
 * and the tally is then judged. The check before a commit makes two tallies of the inodes that
 * changed, as they were and as they are, and judges the difference; a full check is the same with
 * an empty first tally.
 */
#ifndef MR_FS_EXT_CHECK_STATE_H
#define MR_FS_EXT_CHECK_STATE_H

#include "fs/ext/read/directory.h"
#include "fs/ext/read/quota.h"
#include "fs/ext/read/xattr.h"

enum mr_ext_reference_kind {
    MR_EXT_BY_NAME,
    MR_EXT_BY_DOT,
    MR_EXT_BY_DOT_DOT
};

struct mr_ext_reference {
    uint32_t inode;
    uint32_t directory;
    uint8_t type; /* EXT2_FT_ */
    uint8_t kind; /* enum mr_ext_reference_kind */
};

struct mr_ext_checked {
    uint32_t inode;
    uint32_t references; /* entries of any kind */
    uint16_t links;
    uint8_t type;
    uint8_t names; /* counted up to 2 */
};

struct mr_ext_checked_directory {
    uint32_t inode;
    uint32_t parent;  /* the directory that names it */
    uint32_t dot_dot; /* and the one that it names as its parent */
    uint8_t mark;     /* for the search for loops */
};

struct mr_ext_xattr_use {
    uint64_t block;
    uint32_t references; /* as the block says */
};

/* Set the first group of members and zero the rest. */
struct mr_ext_tally {
    struct mr_ext_volume volume;
    struct mr_verdict *verdict;
    bool counts_space;

    MR_ARRAY(struct mr_ext_checked) inodes; /* those with names, in ascending order */
    MR_ARRAY(struct mr_ext_checked_directory) directories;
    MR_ARRAY(struct mr_ext_reference) strays; /* entries for inodes that are not in the tally */
    MR_ARRAY(struct mr_ext_xattr_use) xattr_uses;
    struct mr_ext_claims claims;
    size_t joined_count;         /* how many were left when they were last joined */
    struct mr_ranges *file_data; /* unless NULL, gets the bytes of users' files */
    struct mr_ext_quotas quotas; /* less what the inodes examined account for */
    struct mr_ext_map map;
    struct mr_ext_xattrs xattrs;
    MR_ARRAY(uint64_t) name_hashes;
};

/* Turns damage into a fault of this inode and is then worth 0; any other failure stays -1. */
int mr_ext_fault_from_error(struct mr_ext_tally *tally, const char *kind, uint32_t inode,
                            const struct mr_error *error);
/* Examines a slot, free or not, but for what a directory holds. */
int mr_ext_examine(struct mr_ext_tally *tally, struct mr_ext_inode inode, struct mr_error *error);
/* Then the entries and indexes of all the directories in the tally. */
int mr_ext_examine_directories(struct mr_ext_tally *tally, const struct mr_observer *observer,
                               struct mr_error *error);
/* Counts an entry for the inode that it names. */
int mr_ext_count_reference(struct mr_ext_tally *tally, struct mr_ext_reference reference,
                           struct mr_error *error);
void mr_ext_tally_release(struct mr_ext_tally *tally);

/* `before` is empty, and its volume closed, in a full check. Faults go to the verdict of `now`. */
void mr_ext_judge_links(struct mr_ext_tally *now, struct mr_ext_tally *before);
void mr_ext_judge_descriptors(struct mr_ext_tally *now);
/* `changed` is NULL in a full check. */
int mr_ext_judge_space(struct mr_ext_tally *now, struct mr_ext_tally *before,
                       const struct mr_ranges *changed, struct mr_error *error);

#endif
