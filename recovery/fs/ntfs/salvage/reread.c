/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What an old MFT says beyond a snapshot. Every record is compared as it passes. Those with news
 * are then read again, once the others have shown which descriptor each security id stood for.
 */
#include "base/text.h"
#include "disk/mask.h"
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/salvage/state.h"

/* The volume's own files lie no deeper than $Extend/$RmMetadata/$TxfLog. */
#define PRIVATE_DEPTH 3U

struct news {
    uint32_t number;
    uint32_t id;
    bool is_live_directory;
};

struct rereading {
    const struct mr_rereading *request;
    struct mr_sequel *sequel;
    struct mr_mask mask;
    struct mr_ntfs_mft mft;
    struct mr_ntfs_secure secure;
    struct mr_ntfs_loader loader;
    struct mr_ntfs_builder builder;
    MR_ARRAY(struct news) news;
    uint32_t directory_id;   /* of the one whose index is being walked */
    uint64_t unplaced_count; /* entries for records of which not even the place is known */
    bool only_counts;
    bool failed; /* in a callback that cannot say so */
    struct mr_error *error;
};

static bool is_private(const struct rereading *work, uint64_t number)
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_file_name name;
    struct mr_ntfs_record record;
    struct mr_error ignored;

    for (unsigned depth = 0; depth < PRIVATE_DEPTH && number >= MR_NTFS_SYSTEM_FILES; depth++) {
        if (mr_node_find(work->sequel->known, (uint32_t)number) != MR_NONE ||
            mr_ntfs_mft_read(&work->mft, number, block, &record, &ignored) ||
            !mr_ntfs_attribute_find(&record, MR_NTFS_AT_NAME, "", &attribute) ||
            !mr_ntfs_file_name_parse(attribute.value, &name))
            return false;
        number = mr_ntfs_reference_number(name.parent_reference);
    }
    return number < MR_NTFS_SYSTEM_FILES && number != MR_NTFS_ROOT;
}

static uint32_t id_of(struct rereading *work, uint64_t reference)
{
    const uint64_t number = mr_ntfs_reference_number(reference);
    uint32_t id = MR_NONE;

    if (number == MR_NTFS_ROOT)
        return MR_NTFS_ROOT;
    work->failed |= number < MR_NONE &&
                    mr_sequel_id(work->sequel, (uint32_t)number,
                                 mr_ntfs_reference_sequence(reference), false, &id, work->error);
    return id;
}

static uint32_t resolve_parent(void *context, uint64_t reference)
{
    return is_private(context, mr_ntfs_reference_number(reference)) ? MR_NONE
                                                                    : id_of(context, reference);
}

/* Adds the file to the builder's snapshot under that id. A damaged one adds nothing. */
static int add_file(struct rereading *work, const struct mr_ntfs_record *base, uint32_t id,
                    struct mr_error *error)
{
    if (mr_ntfs_load_extensions(&work->mft, base, &work->loader, error))
        return -1;
    work->loader.records.items[0].number = id;
    /* Deleting a file adds one to its sequence number. */
    if (!(base->flags & MR_NTFS_IN_USE))
        work->loader.records.items[0].sequence--;
    if (mr_ntfs_add_file(&work->builder, &work->loader.file, error))
        return error->cause == MR_E_CORRUPT || error->cause == MR_E_IO ? 0 : -1;
    return work->failed ? -1 : 0;
}

static void note_free(struct rereading *work, const struct mr_ntfs_record *record)
{
    const struct mr_snapshot *known = work->sequel->known;
    const uint32_t node = mr_node_find(known, record->number);

    /* A record that was only ever prepared has the first sequence number. */
    if (node != MR_NONE && (int16_t)(record->sequence - known->nodes.items[node].generation) > 0)
        mr_sequel_note_free(work->sequel, record->number, mr_ntfs_time(UINT64_MAX));
}

static int learn_security(struct rereading *work, uint32_t number, struct mr_error *error)
{
    const struct mr_snapshot *known = work->sequel->known;
    const uint32_t security_id = mr_ntfs_security_id(&work->loader.file);
    const uint32_t node = security_id && !mr_ntfs_secure_find(&work->secure, security_id).length
                              ? mr_node_find(known, number)
                              : MR_NONE;

    if (node == MR_NONE || !(work->sequel->of_nodes[node] & MR_SINCE_UNCHANGED))
        return 0;
    const struct mr_bytes descriptor = mr_node_value(known, node, MR_ATTRIBUTE_SECURITY);

    return descriptor.length ? mr_ntfs_secure_put(&work->secure, security_id, descriptor, error)
                             : 0;
}

static int compare_record(void *context, uint32_t number, uint8_t *block, struct mr_error *error)
{
    struct rereading *work = context;
    struct mr_ntfs_record record;

    if (!block || !mr_ntfs_record_parse(block, work->mft.geometry.record_bytes, &record) ||
        (record.number != number && record.number != UINT32_MAX))
        return 0;
    const bool in_use = record.flags & MR_NTFS_IN_USE;

    record.number = number;
    if (!in_use || record.base_reference)
        note_free(work, &record);
    if (record.base_reference || (!in_use && !work->sequel->undeletes))
        return 0;
    if (add_file(work, &record, number, error))
        return -1;
    const enum mr_relation relation = mr_sequel_relate(work->sequel);
    struct news news = {number, number, in_use && record.flags & MR_NTFS_IS_DIRECTORY};

    if (relation == MR_RELATION_NO_NEWS)
        return learn_security(work, number, error);
    if (relation == MR_RELATION_OTHER_FILE &&
        mr_sequel_id(work->sequel, number, (uint16_t)(record.sequence - !in_use), true, &news.id,
                     error))
        return -1;
    return MR_PUSH(&work->news, news, error);
}

static int note_place(struct rereading *work, uint32_t number)
{
    const uint64_t size = work->mft.geometry.record_bytes;
    const struct mr_run *run =
        &work->mft.runs.items[mr_ntfs_runs_seek(&work->mft.runs, number * size)];

    return mr_ranges_add(&work->sequel->records, mr_ntfs_origin(run) + number * size, size,
                         work->error);
}

/* A file whose security id stands for nothing that is known keeps the descriptor that it had. */
static int add_later(struct rereading *work, const struct news *news)
{
    struct mr_sequel *sequel = work->sequel;
    const uint32_t node = mr_node_find(sequel->known, news->id);
    const size_t count_before = sequel->later.nodes.count;
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    struct mr_ntfs_secure former = {0};
    struct mr_ntfs_record record;

    if (mr_ntfs_mft_read(&work->mft, news->number, block, &record, work->error))
        return 0;
    const uint32_t security_id = mr_ntfs_security_id(&(struct mr_ntfs_file){&record, 1});
    const struct mr_bytes descriptor =
        node == MR_NONE || mr_ntfs_secure_find(&work->secure, security_id).length
            ? (struct mr_bytes){0}
            : mr_node_value(sequel->known, node, MR_ATTRIBUTE_SECURITY);

    work->builder.secure = descriptor.length ? &former : &work->secure;
    const bool failed =
        (descriptor.length && mr_ntfs_secure_put(&former, security_id, descriptor, work->error)) ||
        add_file(work, &record, news->id, work->error) || note_place(work, news->number);

    mr_ntfs_secure_release(&former);
    work->builder.secure = NULL;
    if (node != MR_NONE && sequel->later.nodes.count > count_before)
        sequel->of_nodes[node] |=
            MR_SINCE_CHANGED | (work->loader.incomplete ? 0 : MR_SINCE_ALL_NAMES);
    return failed ? -1 : mr_check_cancel(work->request->observer, work->error);
}

static bool has_place(const struct mr_ntfs_mft *mft, uint64_t number)
{
    const uint64_t logical_bytes = number * mft->geometry.record_bytes;
    const size_t run = mr_ntfs_runs_seek(&mft->runs, logical_bytes);

    return run < mft->runs.count && mft->runs.items[run].logical_bytes <= logical_bytes;
}

static int note_entry(void *context, uint64_t reference, const struct mr_ntfs_file_name *name)
{
    struct rereading *work = context;
    struct mr_sequel *sequel = work->sequel;
    const uint64_t number = mr_ntfs_reference_number(reference);
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    uint8_t text[MR_MAX_NAME_BYTES];
    struct mr_ntfs_record record;
    struct mr_error ignored;

    if (name->space == MR_NTFS_DOS || number < MR_NTFS_SYSTEM_FILES || work->failed)
        return 0;
    const struct mr_name_info entry = {
        id_of(work, reference),
        work->directory_id,
        {text, mr_utf16le_to_wtf8(name->text.data, name->text.length / 2, text)},
        {0},
        MR_NAME_POSIX};
    const uint32_t node = mr_node_find(sequel->known, entry.node_id);

    if (work->only_counts)
        work->unplaced_count += node == MR_NONE && !has_place(&work->mft, number);
    else if (node != MR_NONE && !(sequel->of_nodes[node] & MR_SINCE_CHANGED))
        work->failed = mr_sequel_add_entry(sequel, &entry, true, work->error);
    else if (node == MR_NONE && entry.node_id != MR_NONE &&
             !(name->file_flags & MR_NTFS_NAME_IS_DIRECTORY) &&
             mr_le64(name->times + 0x10) >= sequel->since_ticks &&
             mr_ntfs_mft_read(&work->mft, number, block, &record, &ignored))
        work->failed = mr_sequel_add_lost(sequel, &entry, work->error);
    return 0;
}

/* The indexes tell of the files whose records are lost. */
static int walk_directories(struct rereading *work)
{
    for (size_t i = 0; i < work->news.count && !work->failed; i++) {
        const struct news *news = &work->news.items[i];
        const uint32_t node = mr_node_find(work->sequel->known, news->id);
        struct mr_error why;

        if (!news->is_live_directory)
            continue;
        work->directory_id = news->id;
        if (mr_ntfs_directory_walk(&work->mft, news->number, note_entry, work, &why))
            work->failed |= mr_fail_if_fatal(&why, work->error) != 0;
        else if (node != MR_NONE && !work->only_counts)
            work->sequel->of_nodes[node] |= MR_SINCE_RELISTED;
    }
    return work->failed ? -1 : 0;
}

static int compare_all(struct rereading *work)
{
    work->news.count = 0;
    work->sequel->foreign_count = 0;
    return mr_ntfs_mft_scan(&work->mft, work->request->observer, compare_record, work, work->error);
}

static int look_further(struct rereading *work)
{
    work->only_counts = true;
    const int result = walk_directories(work);

    work->only_counts = false;
    if (result || !work->unplaced_count)
        return result;
    if (mr_ntfs_old_mft_extend(&work->mft, work->sequel->known, work->request, work->error))
        return -1;
    return compare_all(work);
}

static int reread(struct rereading *work)
{
    struct mr_sequel *sequel = work->sequel;

    work->builder = (struct mr_ntfs_builder){.snapshot = &sequel->scratch,
                                             .volume = work->mft.volume,
                                             .geometry = &work->mft.geometry,
                                             .mft_runs = &work->mft.runs,
                                             .resolve_parent = resolve_parent,
                                             .context = work};
    if (compare_all(work) || (work->request->may_sweep && look_further(work)) ||
        (work->news.count && mr_ntfs_secure_load(&work->secure, &work->mft, work->error)))
        return -1;
    work->builder.snapshot = &sequel->later;
    work->builder.mft_runs = NULL;
    for (size_t i = 0; i < work->news.count; i++) {
        if (add_later(work, &work->news.items[i]))
            return -1;
    }
    return walk_directories(work);
}

int mr_ntfs_reread(const struct mr_rereading *request, struct mr_sequel *sequel,
                   struct mr_error *error)
{
    struct rereading work = {.request = request, .sequel = sequel, .error = error};
    struct mr_io *volume = mr_mask_init(&work.mask, request->volume, request->written);
    const bool failed = mr_ntfs_old_mft_open(&work.mft, volume, sequel->known, request, error)
                            ? mr_error_is_fatal(error)
                            : reread(&work) != 0;

    mr_ntfs_builder_release(&work.builder);
    mr_ntfs_loader_release(&work.loader);
    mr_ntfs_secure_release(&work.secure);
    mr_ntfs_mft_release(&work.mft);
    free(work.news.items);
    return failed ? -1 : 0;
}
