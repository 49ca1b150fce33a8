#include "fs/fs.h"

#include <stdarg.h>
#include <stdio.h>

#include "fs/fat/usage.h"

const struct mr_fs *const mr_families[MR_FAMILY_COUNT] = {&mr_ntfs, &mr_ext};

const struct mr_fs *mr_fs_of(enum mr_family family)
{
    for (size_t i = 0; i < MR_FAMILY_COUNT; i++) {
        if (mr_families[i]->family == family)
            return mr_families[i];
    }
    return NULL;
}

int mr_fs_describe(struct mr_io *volume, struct mr_volume *info, enum mr_condition *condition,
                   struct mr_error *error)
{
    struct mr_error worst;

    /* A format may leave the signature of the one before, so a refusal is not the last word. */
    mr_error_set(&worst, MR_E_NOT_FOUND, "%s holds no NTFS or ext file system", volume->name);
    for (size_t i = 0; i < MR_FAMILY_COUNT; i++) {
        memset(info, 0, sizeof *info);
        if (mr_families[i]->describe(volume, info, condition, error) == 0)
            return 0;
        if (error->cause != MR_E_NOT_FOUND)
            worst = *error;
    }
    memset(info, 0, sizeof *info);
    *error = worst;
    return -1;
}

int mr_fs_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct mr_volume info;
    enum mr_condition condition;

    if (mr_fs_describe(volume, &info, &condition, error) == 0)
        return mr_fs_of(info.family)->usage(volume, usage, error);
    return mr_fat_usage(volume, usage, error);
}

void mr_usage_release(struct mr_usage *usage)
{
    mr_ranges_release(&usage->used);
    mr_ranges_release(&usage->reserved);
    mr_ranges_release(&usage->witness);
}

void mr_verdict_add(struct mr_verdict *verdict, const char *kind, const char *format, ...)
{
    if (verdict->fault_count++ >= MR_VERDICT_FAULTS)
        return;
    struct mr_fault *fault = &verdict->faults[verdict->fault_count - 1];
    va_list arguments;

    fault->kind = kind;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof fault->text, format, arguments);
    va_end(arguments);
}
