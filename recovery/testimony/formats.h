/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The formats that can be checked, and telling them by a file's name or by its first bytes. */
#ifndef MR_TESTIMONY_FORMATS_H
#define MR_TESTIMONY_FORMATS_H

#include "testimony/checks.h"

/* As much of a file's start as tells its format. */
#define MR_FORMAT_HEAD_BYTES 16U

enum mr_format {
    MR_FORMAT_NONE,
    MR_FORMAT_TEXT,
    MR_FORMAT_ZIP,
    MR_FORMAT_GZIP,
    MR_FORMAT_XZ,
    MR_FORMAT_ZSTD,
    MR_FORMAT_PNG,
    MR_FORMAT_JPEG,
    MR_FORMAT_GIF,
    MR_FORMAT_PDF,
    MR_FORMAT_MP4,
    MR_FORMAT_MP3,
    MR_FORMAT_OGG,
    MR_FORMAT_RIFF,
    MR_FORMAT_SQLITE,
    MR_FORMAT_ELF,
    MR_FORMAT_PE,
    MR_FORMATS,
};

enum mr_format mr_format_of_name(struct mr_bytes name);
/* Never text, which has no mark. */
enum mr_format mr_format_of_head(struct mr_bytes head);
/* It accepts more than mr_format_of_head finds: some marks are too common to go by alone. */
bool mr_format_may_start(enum mr_format format, struct mr_bytes head);
/* "a JPEG picture" */
const char *mr_format_text(enum mr_format format);
enum mr_says mr_format_check(enum mr_format format, struct mr_exhibit *exhibit);

#endif
