/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A writable view of a read-only mr_io. What is written stays here, spilling to a file. */
#ifndef MR_DISK_OVERLAY_H
#define MR_DISK_OVERLAY_H

#include "base/io.h"
#include "base/ranges.h"

#define MR_OVERLAY_BLOCK_BYTES 4096U

struct mr_overlay;

/*
 * The spill file is made in `spill_directory` (NULL: the temporary one) when first needed, and has
 * no name. `base` may be another overlay; its size need not be whole blocks.
 */
int mr_overlay_create(struct mr_io *base, const char *spill_directory, struct mr_overlay **overlay,
                      struct mr_error *error);
/* Accepts NULL. */
void mr_overlay_free(struct mr_overlay *overlay);

struct mr_io *mr_overlay_io(struct mr_overlay *overlay);
/* Writes zeros, which take no room. */
int mr_overlay_zero(struct mr_overlay *overlay, uint64_t offset_bytes, uint64_t length_bytes,
                    struct mr_error *error);
/* Writes a range of `from` at `offset_bytes`. Long stretches of zeros in it take no room. */
int mr_overlay_copy(struct mr_overlay *overlay, uint64_t offset_bytes, struct mr_io *from,
                    struct mr_range range, struct mr_error *error);
/* The blocks that were written to, as a tidy set that the caller releases. */
int mr_overlay_changed(struct mr_overlay *overlay, struct mr_ranges *changed,
                       struct mr_error *error);
/*
 * The first failure of the spill file, or NULL. Libraries turn errors into errno or swallow them,
 * so ask here before trusting what was staged.
 */
const struct mr_error *mr_overlay_failure(const struct mr_overlay *overlay);

#endif
