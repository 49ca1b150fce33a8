/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Files that Windows has compacted ("CompactOS", the Windows Overlay Filter). The content is a
 * hole; a named stream holds a table of offsets, then blocks of XPRESS or LZX that decode alone.
 */
#ifndef MR_FS_NTFS_COMPRESSION_WOF_H
#define MR_FS_NTFS_COMPRESSION_WOF_H

#include "snapshot/snapshot.h"

#define MR_WOF_STREAM "WofCompressedData"
#define MR_WOF_MAX_BLOCK_BYTES 32768U

/* Reads from the packed stream. */
struct mr_wof_source {
    void *context;
    int (*read)(void *context, uint32_t stream, uint64_t offset_bytes, void *buffer, size_t length,
                struct mr_error *error);
};

/* Keeps a decompressor, and a part of the last file's table. */
struct mr_wof;

int mr_wof_create(const struct mr_snapshot *snapshot, struct mr_wof_source source,
                  struct mr_wof **wof, struct mr_error *error);
/* Accepts NULL. */
void mr_wof_free(struct mr_wof *wof);

/* The packed stream, when `stream` is the content of a compacted file; otherwise MR_NONE. */
uint32_t mr_wof_packed_stream(const struct mr_snapshot *snapshot, uint32_t stream);
/* 0 when the node's reparse point names no method that is known. */
uint32_t mr_wof_block_bytes(const struct mr_snapshot *snapshot, uint32_t node);
/* Decodes block `number`, which starts inside the file. The last one may be short. */
int mr_wof_decode(struct mr_wof *wof, uint32_t node, uint64_t number, uint8_t *block,
                  struct mr_error *error);

#endif
