/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The table of operations for ext: the only file that knows them all. */
#include "fs/ext/ext.h"

#include "fs/ext/check/check.h"
#include "fs/ext/read/directory.h"
#include "fs/ext/read/hazards.h"
#include "fs/ext/read/landmarks.h"
#include "fs/ext/read/read.h"
#include "fs/ext/read/replay.h"
#include "fs/ext/read/usage.h"
#include "fs/ext/read/volume.h"
#include "fs/ext/read/xattr.h"
#include "fs/ext/salvage/salvage.h"
#include "fs/ext/write/format.h"
#include "fs/ext/write/write.h"

const struct mr_fs mr_ext = {
    .family = MR_FAMILY_EXT,
    .types = (const char *const[]){"ext2", "ext3", "ext4", "ext4dev", NULL},
    .root_id = EXT2_ROOT_INO,
    .describe = mr_ext_describe,
    .replay = mr_ext_replay,
    .read = mr_ext_read,
    .usage = mr_ext_usage,
    .find_hazards = mr_ext_find_hazards,
    .list_landmarks = mr_ext_list_landmarks,
    .extract = mr_ext_extract,
    .fold_name = mr_ext_fold_name,
    .abilities = {.needs_zero_tail = true},
    .check = mr_ext_check,
    .format = mr_ext_format,
    .writer = &mr_ext_writer_ops,
    .salvager = &mr_ext_salvager_ops,
};
