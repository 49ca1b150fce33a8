/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/reader.h"

#include <inttypes.h>

#include "fs/ntfs/read/index.h"
#include "fs/ntfs/read/node.h"

#define MAX_NOTICES 20U
#define MAX_PRIVATE_DIRECTORIES 64U
#define INDEXED_AS_DIRECTORY 0x10000000U

struct reader {
    const struct mr_observer *observer;
    struct mr_ntfs_mft mft;
    struct mr_ntfs_secure secure;
    struct mr_ntfs_object_ids object_ids;
    uint64_t object_id_index; /* the record of $ObjId; 0 if there is none, or once it is loaded */
    bool on_demand;           /* for a few files, the shared tables are not read whole in advance */
    struct mr_ntfs_loader loader;
    struct mr_ntfs_builder builder;
    struct mr_ntfs_buffer in_use; /* $MFT's bitmap; empty if it is unreadable */
    /* $Extend and the directories under it, whose files are the volume's own. */
    uint64_t private_directories[MAX_PRIVATE_DIRECTORIES];
    size_t private_count;
    uint64_t notice_count;
};

static bool is_private(const struct reader *reader, uint64_t number)
{
    for (size_t i = 0; i < reader->private_count; i++) {
        if (reader->private_directories[i] == number)
            return true;
    }
    return false;
}

/* Goes by the record, not the index entry: a corrupt index must not hide a user's directory. */
static bool is_directory_within(const struct reader *reader, uint64_t number)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_file_name name;
    struct mr_error ignored;

    return mr_ntfs_mft_read(&reader->mft, number, block, &record, &ignored) == 0 &&
           mr_ntfs_attribute_find(&record, MR_NTFS_AT_NAME, "", &attribute) &&
           mr_ntfs_file_name_parse(attribute.value, &name) &&
           is_private(reader, mr_ntfs_reference_number(name.parent_reference));
}

static int note_private(void *context, uint64_t reference, const struct mr_ntfs_file_name *name)
{
    struct reader *reader = context;
    const uint64_t number = mr_ntfs_reference_number(reference);

    if (mr_ntfs_name_is(name->text, "$ObjId"))
        reader->object_id_index = number;
    if ((name->file_flags & INDEXED_AS_DIRECTORY) && !is_private(reader, number) &&
        reader->private_count < MAX_PRIVATE_DIRECTORIES && is_directory_within(reader, number))
        reader->private_directories[reader->private_count++] = number;
    return 0;
}

/* What a corrupt index hides ends up among the orphans, where it does no harm. */
static void find_private_directories(struct reader *reader)
{
    struct mr_error ignored;

    reader->private_directories[reader->private_count++] = MR_NTFS_EXTEND;
    for (size_t i = 0; i < reader->private_count; i++)
        (void)mr_ntfs_directory_walk(&reader->mft, reader->private_directories[i], note_private,
                                     reader, &ignored);
}

static uint32_t resolve_parent(void *context, uint64_t parent)
{
    const uint64_t number = mr_ntfs_reference_number(parent);

    return is_private(context, number) ? MR_NONE : (uint32_t)MR_MIN(number, MR_NONE - 1);
}

static void load_bitmap(struct reader *reader)
{
    const struct mr_ntfs_mft *mft = &reader->mft;
    struct mr_ntfs_attribute bitmap;
    struct mr_error ignored;

    if (mr_ntfs_load(mft, MR_NTFS_MFT, &reader->loader, &ignored) == 0 &&
        mr_ntfs_file_find(&reader->loader.file, MR_NTFS_AT_BITMAP, "", &bitmap))
        (void)mr_ntfs_file_value(&reader->loader.file, &bitmap, &mft->geometry, mft->volume,
                                 (size_t)(mft->record_count / 8 + MR_MIB), &reader->in_use,
                                 &ignored);
}

static void tell(struct reader *reader, uint32_t number, const char *what, const char *why)
{
    if (++reader->notice_count <= MAX_NOTICES)
        mr_notice(reader->observer, "MFT record %" PRIu32 " %s: %s", number, what, why);
}

static void skip(struct reader *reader, uint32_t number, const char *why)
{
    reader->builder.snapshot->skipped_count++;
    tell(reader, number, "is left out", why);
}

/* A free record may hold anything, so only the bitmap can tell whether a bad one is a loss. */
static void skip_unless_free(struct reader *reader, uint32_t number, const uint8_t *block)
{
    const bool used = number / 8 < reader->in_use.count
                          ? reader->in_use.items[number / 8] >> (number % 8) & 1
                          : !block || mr_le32(block) != 0;

    if (used && (number >= MR_NTFS_SYSTEM_FILES || number == MR_NTFS_ROOT))
        skip(reader, number, block ? "it is corrupt" : "the disk cannot read it");
}

static int load_object_ids(struct reader *reader, struct mr_error *error)
{
    const uint64_t number = reader->object_id_index;

    reader->object_id_index = 0;
    return number ? mr_ntfs_object_ids_load(&reader->object_ids, &reader->mft, number, error) : 0;
}

static int fetch_shared(struct reader *reader, struct mr_error *error)
{
    const uint32_t security_id = mr_ntfs_security_id(&reader->loader.file);
    struct mr_ntfs_attribute object_id;

    if (security_id && mr_ntfs_secure_fetch(&reader->secure, &reader->mft, security_id, error))
        return -1;
    if (mr_ntfs_file_find(&reader->loader.file, MR_NTFS_AT_OBJECT_ID, "", &object_id))
        return load_object_ids(reader, error);
    return 0;
}

/* The files matter more than these, so an unreadable $Volume is passed over. */
static int load_settings(struct reader *reader, struct mr_error *error)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_record record;
    struct mr_ntfs_attribute object_id;
    struct mr_error ignored;

    if (mr_ntfs_mft_read(&reader->mft, MR_NTFS_VOLUME, block, &record, &ignored))
        return 0;
    if (mr_ntfs_attribute_find(&record, MR_NTFS_AT_OBJECT_ID, "", &object_id) &&
        load_object_ids(reader, error))
        return -1;
    mr_ntfs_settings_parse(&record, &reader->object_ids, &reader->builder.settings);
    return 0;
}

static int take_record(void *context, uint32_t number, uint8_t *block, struct mr_error *error)
{
    struct reader *reader = context;
    struct mr_ntfs_record record;

    if (!block || !mr_ntfs_record_parse(block, reader->mft.geometry.record_bytes, &record)) {
        skip_unless_free(reader, number, block);
        return 0;
    }
    if (!(record.flags & MR_NTFS_IN_USE) || record.base_reference != 0)
        return 0;
    record.number = number;
    if (mr_ntfs_load_extensions(&reader->mft, &record, &reader->loader, error) ||
        (reader->on_demand && fetch_shared(reader, error)) ||
        (number == MR_NTFS_ROOT && load_settings(reader, error)))
        return -1;
    if (mr_ntfs_add_file(&reader->builder, &reader->loader.file, error)) {
        if (error->cause != MR_E_CORRUPT && error->cause != MR_E_IO)
            return -1;
        skip(reader, number, error->what);
    } else if (reader->loader.incomplete) {
        reader->builder.snapshot->skipped_count++;
        tell(reader, number, "may lack names or streams", "its other records are unreadable");
    } else if (reader->builder.lost_metadata) {
        tell(reader, number, "lacks some metadata", "its permissions or attributes are unreadable");
    }
    return 0;
}

static int read_some(struct reader *reader, const struct mr_read_options *options,
                     struct mr_error *error)
{
    const struct mr_ntfs_mft *mft = &reader->mft;
    const uint64_t size = mft->geometry.record_bytes;
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];

    for (size_t i = 0; i < options->only_count && options->only_ids[i] < mft->record_count; i++) {
        const uint32_t id = options->only_ids[i];
        const bool failed =
            mr_ntfs_runs_read(&mft->runs, mft->volume, id * size, block, (size_t)size, error);

        if (take_record(reader, id, failed ? NULL : block, error))
            return -1;
    }
    return 0;
}

static int note_tables(const struct mr_ntfs_mft *mft, struct mr_header *header,
                       struct mr_error *error)
{
    header->tables.count = 0;
    for (size_t i = 0; i < mft->runs.count; i++) {
        if (mr_header_add_table(header, mft->runs.items[i], error))
            return -1;
    }
    return 0;
}

static int read_files(struct reader *reader, const struct mr_read_options *options,
                      struct mr_error *error)
{
    load_bitmap(reader);
    find_private_directories(reader);
    if (options->only_ids)
        return read_some(reader, options, error);
    if (mr_ntfs_secure_load(&reader->secure, &reader->mft, error) || load_object_ids(reader, error))
        return -1;
    if (reader->mft.damaged)
        mr_notice(reader->observer, "The MFT's own record is damaged, so files may be missing");
    if (mr_ntfs_mft_scan(&reader->mft, reader->observer, take_record, reader, error) ||
        note_tables(&reader->mft, &reader->builder.snapshot->header, error))
        return -1;
    if (reader->notice_count > MAX_NOTICES)
        mr_notice(reader->observer, "%" PRIu64 " more MFT records have faults",
                  reader->notice_count - MAX_NOTICES);
    return mr_snapshot_finish(reader->builder.snapshot, MR_NTFS_ROOT, MR_FINISH_MEND, error);
}

int mr_ntfs_read(struct mr_io *volume, const struct mr_read_options *options,
                 struct mr_snapshot *snapshot, struct mr_error *error)
{
    struct reader reader = {.observer = options->observer, .on_demand = options->only_ids};

    reader.builder = (struct mr_ntfs_builder){
        .snapshot = snapshot,
        .volume = volume,
        .geometry = &reader.mft.geometry,
        .secure = &reader.secure,
        .object_ids = &reader.object_ids,
        .mft_runs = options->keep_small ? NULL : &reader.mft.runs,
        .resolve_parent = resolve_parent,
        .context = &reader,
    };
    const bool failed =
        mr_ntfs_mft_open(&reader.mft, volume, error) || read_files(&reader, options, error);

    mr_ntfs_builder_release(&reader.builder);
    mr_ntfs_loader_release(&reader.loader);
    mr_ntfs_secure_release(&reader.secure);
    mr_ntfs_mft_release(&reader.mft);
    MR_RELEASE(&reader.object_ids);
    MR_RELEASE(&reader.in_use);
    return failed ? -1 : 0;
}
