/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * One check for each format. The file starts as that format does; beyond that it may hold anything.
 * All but the check of text are for the examiner's process alone.
 */
#ifndef MR_TESTIMONY_CHECKS_H
#define MR_TESTIMONY_CHECKS_H

#include "testimony/exhibit.h"

/* What a decoder may allocate. A file that needs more gives no testimony. */
#define MR_DECODER_BYTES (24 * MR_MIB)

typedef enum mr_says mr_check(struct mr_exhibit *exhibit);

mr_check mr_check_gzip, mr_check_xz, mr_check_zstd; /* compressed.c */
mr_check mr_check_zip;                              /* zip.c */
mr_check mr_check_png, mr_check_jpeg, mr_check_gif; /* pictures.c */
mr_check mr_check_pdf;                              /* pdf.c */
mr_check mr_check_mp4;                              /* mp4.c */
mr_check mr_check_mp3, mr_check_ogg, mr_check_riff; /* sound.c */
mr_check mr_check_sqlite;                           /* sqlite.c */
mr_check mr_check_elf, mr_check_pe;                 /* programs.c */
/* text.c. Text has no structure, so it is plausible at best. */
mr_check mr_check_text;

enum mr_deflate_wrapper {
    MR_DEFLATE_BARE,
    MR_DEFLATE_ZLIB,
    MR_DEFLATE_GZIP,
};

/*
 * Unpacks one deflate stream, and moves `*offset_bytes` past it. Unless NULL, `crc` is continued
 * over what comes out.
 */
enum mr_says mr_inflate(struct mr_exhibit *exhibit, enum mr_deflate_wrapper wrapper,
                        uint64_t *offset_bytes, uint32_t *crc);

#endif
