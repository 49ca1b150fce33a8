/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Directories whose inodes a format has overwritten: the root and the first few made. Their first
 * blocks lie near the start of the volume, and say in "." whose they are.
 */
#include "fs/ext/read/directory.h"
#include "fs/ext/salvage/state.h"

#define SEARCH_BYTES (16 * MR_MIB)
#define WINDOW_BYTES (256 * MR_KIB)

/* A block may be from an older volume, and nothing but its entries can tell. */
struct evidence {
    const struct mr_ext_reader *reader;
    uint32_t fitting;
    uint32_t conflicting;
};

static int weigh_entry(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    struct evidence *evidence = context;
    const struct mr_ext_taken *taken = mr_ext_reader_find(evidence->reader, entry->inode);

    if (!taken || mr_ext_is_dot(entry->name))
        return 0;
    if ((entry->type && entry->type != taken->type) || (taken->named && taken->type == EXT2_FT_DIR))
        return mr_fail(error, MR_E_CORRUPT, "the entry is of another time");
    /* A file that has a name already may have had two. */
    ++*(taken->named ? &evidence->conflicting : &evidence->fitting);
    return 0;
}

static bool is_borne_out(const struct mr_ext_reader *reader, const uint8_t *block)
{
    const struct mr_ext_volume *volume = reader->volume;
    struct evidence evidence = {.reader = reader};
    const struct mr_ext_entry_visitor visitor = {&evidence, weigh_entry};
    struct ext2_inode_large root = {0}; /* mke2fs leaves its generation 0 */
    struct mr_error ignored;

    if (volume->checksums && mr_le32(block) == EXT2_ROOT_INO)
        return mr_ext_directory_checksum_ok(
            volume, mr_ext_inode_seed(volume, (struct mr_ext_inode){EXT2_ROOT_INO, &root}), block);
    return mr_ext_visit_entries(volume, (struct mr_bytes){block, volume->block_bytes}, &visitor,
                                &ignored) == 0 &&
           evidence.fitting > 2 * evidence.conflicting;
}

/* A directory that was deleted has left its inode behind, with the time of that. */
static bool is_overwritten(const struct mr_ext_volume *volume, uint32_t number)
{
    const uint64_t offset_bytes = mr_ext_inode_offset(volume, number);
    struct ext2_inode slot;
    struct mr_error ignored;

    return offset_bytes && (mr_io_read(volume->io, offset_bytes, &slot, sizeof slot, &ignored) ||
                            slot.i_links_count || !slot.i_dtime || !mr_ext_entry_type(slot.i_mode));
}

uint32_t mr_ext_directory_started_by(const uint8_t *block)
{
    return mr_le16(block + 4) == 12 && block[6] == 1 && block[8] == '.' && block[18] == 2 &&
                   memcmp(block + 20, "..", 2) == 0
               ? mr_le32(block)
               : 0;
}

static int adopt_block(void *context, const uint8_t *block, uint64_t offset_bytes,
                       struct mr_error *error)
{
    struct mr_ext_reader *reader = context;
    const uint32_t number = mr_ext_directory_started_by(block);

    if (!number || mr_ext_reader_find(reader, number) ||
        (number < EXT2_FIRST_INO(reader->volume->super) && number != EXT2_ROOT_INO) ||
        !is_overwritten(reader->volume, number) || !is_borne_out(reader, block))
        return 0;
    /* Who could enter it is lost, so it is nobody but root. */
    const struct mr_node_info info = {.id = number, .type = MR_TYPE_DIRECTORY, .mode = 0700};
    const struct mr_ext_taken taken = {.inode = number, .type = EXT2_FT_DIR};
    const struct mr_ext_listing listing = {.offset_bytes = offset_bytes,
                                           .length_bytes = reader->volume->block_bytes,
                                           .directory = number,
                                           .seed_unknown = true};

    if ((number != EXT2_ROOT_INO &&
         mr_snapshot_add_node(reader->snapshot, &info, NULL, 0, error)) ||
        MR_PUSH(&reader->listings, listing, error) || MR_PUSH(&reader->taken, taken, error))
        return -1;
    struct mr_ext_taken *at = &reader->taken.items[reader->taken.count - 1];

    for (; at > reader->taken.items && at[-1].inode > number; at--)
        *at = at[-1];
    *at = taken;
    return 0;
}

static int search_gap(const struct mr_ext_volume *volume, struct mr_range gap, uint8_t *window,
                      mr_ext_block_visitor *visit, void *context, struct mr_error *error)
{
    struct mr_error ignored;

    for (; gap.start < gap.end; gap.start += WINDOW_BYTES) {
        const size_t length = MR_MIN(gap.end - gap.start, WINDOW_BYTES);

        if (mr_io_read(volume->io, gap.start, window, length, &ignored))
            continue;
        for (size_t at = 0; at < length; at += volume->block_bytes) {
            if (visit(context, window + at, gap.start + at, error))
                return -1;
        }
    }
    return 0;
}

int mr_ext_visit_first_blocks(const struct mr_ext_volume *volume, mr_ext_block_visitor *visit,
                              void *context, struct mr_error *error)
{
    const struct mr_ranges *layout = &volume->layout;
    uint8_t *window = malloc(WINDOW_BYTES);
    int status = window ? 0 : mr_fail_memory(error);
    uint64_t left_bytes = SEARCH_BYTES;

    for (size_t i = 0; status == 0 && left_bytes && i < layout->count; i++) {
        const uint64_t start = layout->items[i].end;
        const uint64_t end = i + 1 < layout->count ? layout->items[i + 1].start
                                                   : volume->block_count * volume->block_bytes;
        const uint64_t length = MR_MIN(end - start, left_bytes);

        status = search_gap(volume, (struct mr_range){start, start + length}, window, visit,
                            context, error);
        left_bytes -= length;
    }
    free(window);
    return status;
}

int mr_ext_find_lost_directories(struct mr_ext_reader *reader, struct mr_error *error)
{
    return mr_ext_visit_first_blocks(reader->volume, adopt_block, reader, error);
}
