/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Wording the checker's faults. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "fs/ntfs/check/state.h"

#define PATH_BYTES 100U

static bool find_long_name(const struct mr_ntfs_record *record, struct mr_ntfs_file_name *name)
{
    struct mr_ntfs_attribute attribute;
    uint32_t position = 0;

    while (mr_ntfs_attribute_next(record, &position, &attribute) == MR_NTFS_FOUND) {
        if (attribute.type == MR_NTFS_AT_NAME && attribute.resident &&
            mr_ntfs_file_name_parse(attribute.value, name) && name->space != MR_NTFS_DOS)
            return true;
    }
    return false;
}

/* Builds as much of the path as fits and can be read, from its end. Returns where it starts. */
static const char *path_of(const struct mr_ntfs_mft *mft, uint64_t number, char path[PATH_BYTES])
{
    uint8_t block[MR_NTFS_MAX_RECORD_BYTES];
    uint8_t text[MR_MAX_NAME_BYTES];
    struct mr_ntfs_record record;
    struct mr_ntfs_file_name name;
    struct mr_error ignored;
    size_t start = PATH_BYTES - 1;

    path[start] = '\0';
    if (number == MR_NTFS_ROOT)
        return "/";
    while (number != MR_NTFS_ROOT) {
        if (mr_ntfs_mft_read(mft, number, block, &record, &ignored) ||
            !find_long_name(&record, &name))
            break;
        const size_t length = mr_utf16le_to_wtf8(name.text.data, name.text.length / 2, text);

        if (length >= start)
            break;
        start -= length + 1;
        path[start] = '/';
        memcpy(path + start + 1, text, length);
        number = mr_ntfs_reference_number(name.parent_reference);
    }
    return path + start + (number != MR_NTFS_ROOT && path[start]);
}

void mr_ntfs_fault(struct mr_ntfs_side *side, const char *kind, uint64_t number, const char *format,
                   ...)
{
    struct mr_verdict *verdict = side->checker->verdict;
    char text[sizeof verdict->faults[0].text];
    char buffer[PATH_BYTES];
    va_list arguments;

    if (side->is_past)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    const char *path =
        verdict->fault_count < MR_VERDICT_FAULTS ? path_of(&side->mft, number, buffer) : "";
    mr_verdict_add(verdict, kind, "record %" PRIu64 "%s%s%s: %s", number, *path ? " (" : "", path,
                   *path ? ")" : "", text);
}

int mr_ntfs_fault_from_error(struct mr_ntfs_side *side, const char *kind, uint64_t number)
{
    const struct mr_error *error = side->checker->error;

    if (mr_error_is_fatal(error))
        return -1;
    mr_ntfs_fault(side, error->cause == MR_E_IO ? "unreadable" : kind, number, "%s", error->what);
    return 0;
}
