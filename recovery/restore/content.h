/* Reading a stream off the old volume, with every byte that has a hash checked on the way. */
#ifndef MR_RESTORE_CONTENT_H
#define MR_RESTORE_CONTENT_H

#include "disk/io.h"
#include "snapshot/snapshot.h"

enum mr_form {
    MR_FORM_STORED,  /* the bytes as they lie, at their logical offsets */
    MR_FORM_DECODED, /* LZNT1 unpacked, and WOF for the unnamed stream of such a node */
};

/* One for each thread. It keeps the last chunk, so reading in order reads the disk once. */
struct mr_content;

int mr_content_create(const struct mr_snapshot *snapshot, struct mr_io *old_volume,
                      struct mr_content **content, struct mr_error *error);
void mr_content_free(struct mr_content *content);

/*
 * Holes, unwritten extents and anything past the end read as zeros. MR_E_CORRUPT when a hash does
 * not match or the data does not decode; MR_E_IO when the disk fails.
 */
int mr_content_read(struct mr_content *content, uint32_t stream, enum mr_form form,
                    uint64_t offset_bytes, void *buffer, size_t length, struct mr_error *error);

#endif
