/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Inside the NTFS checker: what its parts share.
 *
 * NTFS says most things twice: a name is in the file's record and in its directory's index, an
 * extension record names its base and is listed by it. Instead of keeping either statement, one
 * adds a hash of it to the record's tally and the other takes it off. Only records whose tally does
 * not end at zero are looked at again, to say what is wrong with them.
 *
 * The check before a commit runs the same code over the changed records twice: as they are, and as
 * they were with every sign reversed. What did not change cancels without being read.
 *
 * Functions that return int fail only when the check cannot go on: no memory, or a cancel.
 */
#ifndef MR_FS_NTFS_CHECK_STATE_H
#define MR_FS_NTFS_CHECK_STATE_H

#include "fs/check.h"
#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/secure.h"

#define MR_NTFS_UPCASE_UNITS 65536U

enum mr_ntfs_mark {
    MR_NTFS_VISITED = 1 << 0,
    MR_NTFS_UNSIZED = 1 << 1, /* its size in an index may lag behind, as Windows lets it */
    MR_NTFS_SUSPECT = 1 << 2,
    MR_NTFS_WALKED = 1 << 3, /* a directory whose entries were tallied */
    MR_NTFS_ON_PATH = 1 << 4,
    MR_NTFS_ROOTED = 1 << 5,
};

struct mr_ntfs_tally {
    uint32_t links; /* for a suspect: the entries found that agree with it */
    uint32_t sizes;
    uint32_t parent; /* of a directory; 0 while unknown */
    uint8_t marks;   /* enum mr_ntfs_mark */
};

struct mr_ntfs_claim {
    uint64_t first_cluster;
    uint32_t cluster_count;
    uint32_t owner;
};

/* The volume as it is, or as it was. */
struct mr_ntfs_side {
    struct mr_ntfs_checker *checker;
    bool is_past; /* its faults are not reported */
    struct mr_ntfs_mft mft;
    struct mr_ntfs_loader loader;
    struct mr_ntfs_buffer record_map; /* $MFT's bitmap */
    MR_ARRAY(struct mr_ntfs_claim) claims;
};

struct mr_ntfs_checker {
    const struct mr_check_options *options;
    struct mr_verdict *verdict;
    struct mr_error *error;
    bool with_maps;
    bool incremental;
    uint32_t only_directory; /* MR_NONE for the whole volume */
    struct mr_ntfs_side now;
    struct mr_ntfs_side past;
    struct mr_ntfs_tally *tallies; /* one a record; only those touched take memory */
    uint64_t unbalanced_count;
    bool diagnosing;
    MR_ARRAY(uint32_t) directories;
    struct mr_ranges writable; /* bytes that held metadata which a restore may change */
    struct mr_ntfs_secure secure;
    uint16_t upcase[MR_NTFS_UPCASE_UNITS];

    /* Scratch. */
    MR_ARRAY(struct mr_ntfs_attribute) pieces;
    struct mr_ntfs_runs runs;
    struct mr_ntfs_loader aside; /* for a second file while a side's loader holds one */
};

static inline uint64_t mr_ntfs_reference_of(const struct mr_ntfs_record *record)
{
    return (uint64_t)record->sequence << 48 | record->number;
}

static inline bool mr_ntfs_bit(const struct mr_ntfs_buffer *map, uint64_t index)
{
    return index / 8 < map->count && (map->items[index / 8] >> index % 8 & 1);
}

/* report.c */

/* Adds a fault of a record, naming its path where that can be found. */
void mr_ntfs_fault(struct mr_ntfs_side *side, const char *kind, uint64_t number, const char *format,
                   ...) MR_PRINTF(4, 5);
/* Turns the error just met into a fault, unless it is one that ends the check. */
int mr_ntfs_fault_from_error(struct mr_ntfs_side *side, const char *kind, uint64_t number);

/* tally.c */

bool mr_ntfs_is_unbalanced(const struct mr_ntfs_tally *tally);
/* Walks a file's $FILE_NAME attributes, passing over malformed ones. False at the end. */
bool mr_ntfs_next_name(const struct mr_ntfs_file *file, struct mr_ntfs_cursor *cursor,
                       struct mr_ntfs_file_name *name);
/* Whether the name is in a directory that this check covers. */
bool mr_ntfs_name_is_checked(const struct mr_ntfs_checker *checker,
                             const struct mr_ntfs_file_name *name);
/* Adds `hash` to a record's links, or takes it off. */
void mr_ntfs_tally_link(struct mr_ntfs_side *side, uint64_t number, uint32_t hash, bool add);
/* The names of the file in side->loader; `size_bytes` is that of its content. */
int mr_ntfs_tally_names(struct mr_ntfs_side *side, uint64_t size_bytes);
int mr_ntfs_tally_entry(struct mr_ntfs_side *side, uint64_t reference,
                        const struct mr_ntfs_file_name *name);

/* index.c */

/* Checks the index with this $INDEX_ROOT, of the file in side->loader. */
int mr_ntfs_check_index(struct mr_ntfs_side *side, const struct mr_ntfs_attribute *root);
int mr_ntfs_collate_names(const uint16_t *upcase, struct mr_bytes left, struct mr_bytes right,
                          bool ignore_case);

/* maps.c */

/* Claims checker->runs for a record. */
int mr_ntfs_claim_runs(struct mr_ntfs_side *side, uint32_t owner, bool writable);
int mr_ntfs_load_record_map(struct mr_ntfs_side *side);
int mr_ntfs_check_clusters(struct mr_ntfs_checker *checker);

/* file.c */

/*
 * Checks one record as it lies on the disk (NULL if unreadable), and with a base record its whole
 * file, which is then in side->loader. Returns 1 in that case.
 */
int mr_ntfs_check_record(struct mr_ntfs_side *side, uint32_t number, uint8_t *block);

/* links.c */

/* Explains each tally that is not zero, and follows every directory up to the root. */
int mr_ntfs_check_links(struct mr_ntfs_checker *checker);

/* system.c */

/* Checks the volume's own files, and loads from them what the other parts need. */
int mr_ntfs_check_system(struct mr_ntfs_checker *checker);

/* changes.c */

/* Checks, on both sides, the records that options->changed bears on. */
int mr_ntfs_check_changes(struct mr_ntfs_checker *checker);

#endif
