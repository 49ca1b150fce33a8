/* The operations that make up mr_ext. fs/fs.h says what each promises. */
#ifndef MR_FS_EXT_EXT_H
#define MR_FS_EXT_EXT_H

#include "fs/fs.h"

int mr_ext_describe(struct mr_io *io, struct mr_volume *info, enum mr_condition *condition,
                    struct mr_error *error);
int mr_ext_replay(struct mr_io *overlay, struct mr_error *error);
int mr_ext_read(struct mr_io *io, const struct mr_read_options *options,
                struct mr_snapshot *snapshot, struct mr_error *error);
int mr_ext_usage(struct mr_io *io, struct mr_usage *usage, struct mr_error *error);
bool mr_ext_extract(struct mr_bytes record, const struct mr_snapshot *snapshot, uint32_t stream,
                    uint32_t attempt, uint8_t *content);
size_t mr_ext_fold_name(uint32_t directory_flags, struct mr_bytes name, uint8_t *folded);
int mr_ext_check(struct mr_io *io, const struct mr_check_options *options,
                 struct mr_verdict *verdict, struct mr_error *error);
int mr_ext_format(const char *scratch_path, const struct mr_volume *old, struct mr_error *error);

extern const struct mr_writer_ops mr_ext_writer_ops;
extern const struct mr_salvager_ops mr_ext_salvager_ops;

#endif
