/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The file that says what a saved search has found, and how far it has come. */
#ifndef MR_DIAGNOSIS_RECORD_H
#define MR_DIAGNOSIS_RECORD_H

#include "salvage/salvage.h"

#define MR_MAX_SEARCH_RECORD_BYTES (8U << 20)

struct mr_search_volume {
    char file[128]; /* beside the record */
    enum mr_candidate_state state;
    uint64_t file_count;
};

/* Starts zeroed, and is released after a failure too. */
struct mr_search_record {
    int64_t saved_ns;
    char layout[24]; /* a hash of the disk's partitions and their volumes */
    bool with_deleted;
    bool wants_sweep;
    bool is_swept;
    struct mr_bookmark bookmark;
    MR_ARRAY(uint64_t) places;
    MR_ARRAY(struct mr_search_volume) volumes;
};

/* The caller frees it; NULL: no memory. */
char *mr_search_record_encode(const struct mr_search_record *record);
/* MR_E_CORRUPT unless it is whole, and all that it names lies within `size_bytes`. */
int mr_search_record_decode(struct mr_bytes text, uint64_t size_bytes,
                            struct mr_search_record *record, struct mr_error *error);
void mr_search_record_release(struct mr_search_record *record);

#endif
