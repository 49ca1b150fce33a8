/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/reader.h"

#define MAX_NOTICES 20

int mr_ext_reader_skip(struct mr_ext_reader *reader, uint32_t number, struct mr_error *error)
{
    if (!mr_ext_is_damage(error))
        return -1;
    const uint64_t count = ++reader->snapshot->skipped_count;

    if (!reader->salvaging && count <= MAX_NOTICES)
        mr_notice(reader->observer, "inode %u cannot be read in full: %s%s", number, error->what,
                  count == MAX_NOTICES ? " (further ones are only counted)" : "");
    return 0;
}

struct mr_ext_taken *mr_ext_reader_find(const struct mr_ext_reader *reader, uint32_t inode)
{
    struct mr_ext_taken *at = reader->taken.items;

    if (!reader->taken.count)
        return NULL;
    for (size_t count = reader->taken.count; count > 1; count -= count / 2)
        at += at[count / 2].inode <= inode ? count / 2 : 0;
    return at->inode == inode ? at : NULL;
}

void mr_ext_reader_release(struct mr_ext_reader *reader)
{
    MR_RELEASE(&reader->taken);
    MR_RELEASE(&reader->listings);
    MR_RELEASE(&reader->early_names);
    MR_RELEASE(&reader->early_text);
    MR_RELEASE(&reader->attributes);
    MR_RELEASE(&reader->scratch);
    mr_ext_map_release(&reader->map);
    mr_ext_xattrs_release(&reader->xattrs);
}
