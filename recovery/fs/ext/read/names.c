/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/names.h"

#include "fs/ext/read/directory.h"

#define WINDOW_BYTES (256 * MR_KIB)
/* Reading over a gap this small is cheaper than another request. */
#define GAP_BYTES (16 * MR_KIB)

struct naming {
    struct mr_ext_reader *reader;
    uint32_t directory;
    bool encrypted;
};

static int remember_name(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    const struct naming *naming = context;
    struct mr_ext_reader *reader = naming->reader;
    const struct mr_ext_early_name name = {naming->directory, entry->inode,
                                           reader->early_text.count, (uint8_t)entry->name.length,
                                           entry->type};

    if (MR_RESERVE(&reader->early_text, name.text + name.length, error))
        return -1;
    memcpy(reader->early_text.items + name.text, entry->name.data, name.length);
    reader->early_text.count += name.length;
    return MR_PUSH(&reader->early_names, name, error);
}

int mr_ext_reader_note_directory(struct mr_ext_reader *reader, struct mr_ext_inode inode,
                                 struct mr_error *error)
{
    struct mr_ext_listing listing = {.directory = inode.number,
                                     .seed = mr_ext_inode_seed(reader->volume, inode),
                                     .encrypted = inode.raw->i_flags & EXT4_ENCRYPT_FL};
    const uint64_t size_bytes = mr_round_up(EXT2_I_SIZE(inode.raw), reader->volume->block_bytes);

    if (inode.raw->i_flags & EXT4_INLINE_DATA_FL) {
        struct naming naming = {reader, inode.number, false};
        const struct mr_ext_entry_visitor visitor = {&naming, remember_name};

        return mr_ext_visit_inline(reader->volume, inode, &visitor, error)
                   ? mr_ext_reader_skip(reader, inode.number, error)
                   : 0;
    }
    for (size_t i = 0; i < reader->map.runs.count; i++) {
        const struct mr_run *run = &reader->map.runs.items[i];

        if (run->unwritten || run->logical_bytes >= size_bytes)
            continue;
        const uint64_t length = MR_MIN(run->length_bytes, size_bytes - run->logical_bytes);

        for (uint64_t at = 0; at < length; at += WINDOW_BYTES) {
            listing.offset_bytes = run->offset_bytes + at;
            listing.length_bytes = (uint32_t)MR_MIN(length - at, WINDOW_BYTES);
            if (MR_PUSH(&reader->listings, listing, error))
                return -1;
        }
    }
    return 0;
}

/* The ".." of a directory whose own name is lost still tells where it belongs. */
static int note_parent(const struct naming *naming, const struct mr_ext_entry *entry)
{
    struct mr_ext_taken *directory = mr_ext_reader_find(naming->reader, naming->directory);

    if (directory && entry->name.length == 2)
        directory->parent = entry->inode;
    return 0;
}

static int add_name(void *context, const struct mr_ext_entry *entry, struct mr_error *error)
{
    const struct naming *naming = context;

    if (mr_ext_is_dot(entry->name))
        return note_parent(naming, entry);
    const struct mr_ext_helper *helper = &naming->reader->helper;
    struct mr_ext_taken *taken = mr_ext_reader_find(naming->reader, entry->inode);
    const struct mr_name_info name = {
        .node_id = entry->inode,
        .parent_id = naming->directory,
        .text = entry->name,
        .space = naming->encrypted ? MR_NAME_ENCRYPTED : MR_NAME_POSIX,
    };

    if (!taken)
        return helper->meet_stranger ? helper->meet_stranger(helper->context, naming->directory,
                                                             entry, naming->encrypted, error)
                                     : 0;
    if (entry->inode == EXT2_ROOT_INO || (entry->type && entry->type != taken->type)) {
        mr_error_set(error, MR_E_CORRUPT, "an entry names inode %u, which is something else",
                     entry->inode);
    } else if (mr_snapshot_add_name(naming->reader->snapshot, &name, error) == 0) {
        taken->named = true;
        return 0;
    }
    return mr_ext_reader_skip(naming->reader, naming->directory, error);
}

static int add_block(struct naming *naming, const struct mr_ext_listing *listing,
                     const uint8_t *block, struct mr_error *error)
{
    const struct mr_ext_volume *volume = naming->reader->volume;
    const struct mr_ext_entry_visitor visitor = {naming, add_name};

    if (!listing->seed_unknown && !mr_ext_directory_checksum_ok(volume, listing->seed, block))
        return mr_fail(error, MR_E_CORRUPT, "a directory block has a bad checksum");
    /* With no checksum, only "." tells a block from that of a directory made here since. */
    if (block[6] == 1 && block[8] == '.' && mr_le32(block) != naming->directory)
        return mr_fail(error, MR_E_CORRUPT, "a directory block belongs to another directory");
    return mr_ext_visit_entries(volume, (struct mr_bytes){block, volume->block_bytes}, &visitor,
                                error);
}

/* `error` says why the block on the disk will not do. */
static int add_other_copy(struct naming *naming, const struct mr_ext_listing *listing,
                          uint64_t offset_bytes, uint8_t *block, struct mr_error *error)
{
    const struct mr_ext_helper *helper = &naming->reader->helper;
    struct mr_ext_taken *directory = mr_ext_reader_find(naming->reader, listing->directory);

    for (uint32_t nth = 0; mr_ext_is_damage(error) && helper->recall &&
                           helper->recall(helper->context, offset_bytes, nth, block);
         nth++) {
        if (add_block(naming, listing, block, error) == 0)
            return 0;
    }
    if (directory)
        directory->partly_listed = true;
    return mr_ext_reader_skip(naming->reader, listing->directory, error);
}

/* Without `loaded`, the large read failed and each block is tried alone. */
static int add_listing(struct mr_ext_reader *reader, const struct mr_ext_listing *listing,
                       uint8_t *blocks, bool loaded, struct mr_error *error)
{
    const struct mr_ext_volume *volume = reader->volume;
    struct naming naming = {reader, listing->directory, listing->encrypted};

    for (uint32_t at = 0; at < listing->length_bytes; at += volume->block_bytes) {
        const bool failed = (!loaded && mr_io_read(volume->io, listing->offset_bytes + at,
                                                   blocks + at, volume->block_bytes, error)) ||
                            add_block(&naming, listing, blocks + at, error);

        if (failed &&
            add_other_copy(&naming, listing, listing->offset_bytes + at, blocks + at, error))
            return -1;
    }
    return 0;
}

static int compare_listings(const void *a, const void *b)
{
    return MR_COMPARE(((const struct mr_ext_listing *)a)->offset_bytes,
                      ((const struct mr_ext_listing *)b)->offset_bytes);
}

/* Reads as many listings from `*next` on as one window holds. */
static int add_window(struct mr_ext_reader *reader, size_t *next, uint8_t *window,
                      struct mr_error *error)
{
    const struct mr_ext_listing *listings = reader->listings.items;
    const uint64_t start = listings[*next].offset_bytes;
    uint64_t end = start;
    size_t last = *next;

    for (; last < reader->listings.count; last++) {
        const uint64_t reach = listings[last].offset_bytes + listings[last].length_bytes;

        if (listings[last].offset_bytes > end + GAP_BYTES || reach - start > WINDOW_BYTES)
            break;
        end = MR_MAX(end, reach);
    }
    const bool loaded = mr_io_read(reader->volume->io, start, window, end - start, error) == 0;

    for (; *next < last; ++*next) {
        if (add_listing(reader, &listings[*next], window + (listings[*next].offset_bytes - start),
                        loaded, error))
            return -1;
    }
    return 0;
}

static int add_listings(struct mr_ext_reader *reader, struct mr_error *error)
{
    uint8_t *window = malloc(WINDOW_BYTES);
    int status = window ? 0 : mr_fail_memory(error);
    struct mr_meter meter;

    MR_SORT(&reader->listings, compare_listings);
    mr_meter_start(&meter, reader->observer, "Reading directories", MR_UNIT_ITEMS,
                   reader->listings.count);
    for (size_t next = 0; status == 0 && next < reader->listings.count;) {
        const size_t first = next;

        if (add_window(reader, &next, window, error) || mr_meter_add(&meter, next - first, error))
            status = -1;
    }
    mr_meter_finish(&meter);
    free(window);
    return status;
}

static int add_early_names(struct mr_ext_reader *reader, struct mr_error *error)
{
    for (size_t i = 0; i < reader->early_names.count; i++) {
        const struct mr_ext_early_name *name = &reader->early_names.items[i];
        struct naming naming = {reader, name->directory, false};
        const struct mr_ext_entry entry = {
            name->inode, name->type, {reader->early_text.items + name->text, name->length}};

        if (add_name(&naming, &entry, error))
            return -1;
    }
    return 0;
}

int mr_ext_reader_name_by_number(struct mr_ext_reader *reader, const struct mr_ext_taken *taken,
                                 uint32_t id, struct mr_error *error)
{
    const bool placed = taken->parent && taken->parent != taken->inode;
    char text[16];

    snprintf(text, sizeof text, "#%u", taken->inode);
    const struct mr_name_info name = {.node_id = id,
                                      .parent_id = placed ? taken->parent : MR_EXT_NOWHERE,
                                      .text = mr_bytes_of(text)};

    return mr_snapshot_add_name(reader->snapshot, &name, error);
}

static int name_the_nameless(struct mr_ext_reader *reader, struct mr_error *error)
{
    for (size_t i = 0; i < reader->taken.count; i++) {
        const struct mr_ext_taken *taken = &reader->taken.items[i];

        if (!taken->named && taken->inode != EXT2_ROOT_INO &&
            mr_ext_reader_name_by_number(reader, taken, taken->inode, error))
            return -1;
    }
    return 0;
}

int mr_ext_reader_list(struct mr_ext_reader *reader, struct mr_error *error)
{
    const bool failed = add_early_names(reader, error) || add_listings(reader, error);

    reader->early_names.count = reader->listings.count = 0;
    return failed ? -1 : 0;
}

int mr_ext_reader_finish(struct mr_ext_reader *reader, struct mr_error *error)
{
    if (mr_ext_reader_list(reader, error))
        return -1;
    /* On a sound volume that is mounted, a nameless inode is only one that is being made. */
    if ((reader->salvaging || reader->snapshot->skipped_count) && name_the_nameless(reader, error))
        return -1;
    mr_ext_reader_release(reader);
    return mr_snapshot_finish(reader->snapshot, EXT2_ROOT_INO, MR_FINISH_MEND, error);
}
