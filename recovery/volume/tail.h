/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What follows a file's last byte in its last block. Zeros that begin just there show that the
 * block is still the file's own, whatever kind of file it is.
 */
#ifndef MR_VOLUME_TAIL_H
#define MR_VOLUME_TAIL_H

#include "base/io.h"
#include "snapshot/snapshot.h"

enum mr_tail {
    MR_TAIL_UNKNOWN,
    MR_TAIL_FITS,
    MR_TAIL_DIRTY, /* on a file system that does not always pad, this says nothing */
};

/* Where the stream's last byte lies, plus one; 0 if it has no tail worth reading. */
uint64_t mr_tail_offset(const struct mr_snapshot *snapshot, uint32_t stream);
/* `offset_bytes` is from mr_tail_offset. */
enum mr_tail mr_tail_read(const struct mr_volume *info, struct mr_io *volume,
                          uint64_t offset_bytes);

#endif
