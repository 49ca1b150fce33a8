/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Linked with the command line, this gives a madrescue whose ext has a reader and nothing else. */
#include "fs/ext/ext.h"
#include "fs/ntfs/ntfs.h"
#include "volume/families.h"

static struct mr_fs reader;

const struct mr_fs *const mr_families[MR_MAX_FAMILIES + 1] = {&mr_ntfs, &reader};

static void __attribute__((constructor)) keep_the_reader(void)
{
    reader = (struct mr_fs){.family = mr_ext.family,
                            .types = mr_ext.types,
                            .root_id = mr_ext.root_id,
                            .describe = mr_ext.describe,
                            .read = mr_ext.read,
                            .usage = mr_ext.usage,
                            .extract = mr_ext.extract,
                            .fold_name = mr_ext.fold_name};
}
