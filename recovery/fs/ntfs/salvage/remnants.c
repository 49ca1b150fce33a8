/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Where the deleted files of a present volume lay. */
#include "fs/ntfs/read/node.h"
#include "fs/ntfs/salvage/state.h"

struct listing {
    const struct mr_remnant_visitor *visitor;
    struct mr_ntfs_mft mft;
    struct mr_ntfs_runs runs;
};

static int visit_attribute(struct listing *work, const struct mr_ntfs_attribute *attribute,
                           struct mr_remnant *remnant, struct mr_error *error)
{
    work->runs.count = 0;
    if (mr_ntfs_runs_decode(attribute, &work->mft.geometry, &work->runs, error))
        return error->cause == MR_E_NO_MEMORY ? -1 : 0;
    remnant->size_bytes = attribute->size_bytes;
    remnant->runs = work->runs.items;
    remnant->run_count = work->runs.count;
    return work->visitor->visit(work->visitor->context, remnant, error);
}

static int visit_record(void *context, uint32_t number, uint8_t *block, struct mr_error *error)
{
    struct listing *work = context;
    struct mr_ntfs_attribute attribute;
    struct mr_ntfs_record record;
    struct mr_remnant remnant = {0};

    if (number < MR_NTFS_SYSTEM_FILES || !block ||
        !mr_ntfs_record_parse(block, work->mft.geometry.record_bytes, &record) ||
        record.flags & MR_NTFS_IN_USE)
        return 0;
    for (uint32_t at = 0; mr_ntfs_attribute_next(&record, &at, &attribute) == MR_NTFS_FOUND;) {
        if (!attribute.resident && visit_attribute(work, &attribute, &remnant, error))
            return -1;
        if (attribute.type == MR_NTFS_AT_STANDARD && attribute.value.length >= 0x10) {
            remnant.born = mr_ntfs_time(mr_le64(attribute.value.data));
            remnant.modified = mr_ntfs_time(mr_le64(attribute.value.data + 8));
        }
    }
    return 0;
}

int mr_ntfs_visit_remnants(struct mr_io *volume, const struct mr_remnant_visitor *visitor,
                           struct mr_error *error)
{
    struct listing work = {.visitor = visitor};
    const bool failed = mr_ntfs_mft_open(&work.mft, volume, error) ||
                        mr_ntfs_mft_scan(&work.mft, visitor->observer, visit_record, &work, error);

    MR_RELEASE(&work.runs);
    mr_ntfs_mft_release(&work.mft);
    return failed ? -1 : 0;
}
