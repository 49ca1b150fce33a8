/* SPDX-License-Identifier: GPL-3.0-or-later */
/* PNG by the CRCs of its chunks, JPEG by decoding it, GIF by the chain of its blocks. */
#include <setjmp.h>
#include <stdio.h>

#include <jpeglib.h>

#include <jerror.h>

#include "testimony/checks.h"

#define PNG_MAGIC_BYTES 8U
/* Some cameras leave a few bytes between a picture's data and the next marker. */
#define STRAY_JPEG_BYTES 64

/* What follows a picture's end may be the camera's own data, or the rest of a longer file. */
static enum mr_says ended_at(const struct mr_exhibit *exhibit, uint64_t end_bytes)
{
    return end_bytes == exhibit->size_bytes ? MR_SAYS_WHOLE : MR_SAYS_PLAUSIBLE;
}

enum mr_says mr_check_png(struct mr_exhibit *exhibit)
{
    for (uint64_t at = PNG_MAGIC_BYTES;;) {
        const uint8_t *head = mr_exhibit_at(exhibit, at, 8);
        uint32_t crc = 0;

        if (!head)
            return MR_SAYS_BROKEN;
        const uint64_t length = mr_be32(head);
        const bool is_last = memcmp(head + 4, "IEND", 4) == 0;
        const uint8_t *stored = mr_exhibit_crc(exhibit, at + 4, length + 4, &crc)
                                    ? mr_exhibit_at(exhibit, at + 8 + length, 4)
                                    : NULL;

        if (!stored || mr_be32(stored) != crc)
            return MR_SAYS_BROKEN;
        at += 12 + length;
        if (is_last)
            return ended_at(exhibit, at);
    }
}

struct jpeg {
    struct jpeg_decompress_struct decoder;
    struct jpeg_error_mgr errors;
    struct jpeg_source_mgr source;
    struct mr_exhibit *exhibit;
    uint64_t next_bytes; /* the first that the library has not been given */
    enum mr_says says;
    jmp_buf escape;
};

static void give_up(j_common_ptr common)
{
    struct jpeg *jpeg = (struct jpeg *)common;
    const int code = jpeg->errors.msg_code;
    const bool beyond_us = code == JERR_OUT_OF_MEMORY || code == JERR_NO_BACKING_STORE ||
                           code == JERR_NOT_COMPILED || code == JERR_SOF_UNSUPPORTED ||
                           code == JERR_BAD_PRECISION || code == JERR_IMAGE_TOO_BIG;

    jpeg->says = beyond_us ? MR_SAYS_NOTHING : MR_SAYS_BROKEN;
    longjmp(jpeg->escape, 1);
}

/* The library only warns of corrupt data, and goes on. */
static void hear_message(j_common_ptr common, int level)
{
    const int code = common->err->msg_code;

    if (level < 0 &&
        (code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE || code == JWRN_MUST_RESYNC ||
         (code == JWRN_EXTRANEOUS_DATA && common->err->msg_parm.i[0] > STRAY_JPEG_BYTES)))
        give_up(common);
}

static boolean fill_input(j_decompress_ptr decoder)
{
    struct jpeg *jpeg = (struct jpeg *)decoder;
    const struct mr_bytes some = mr_exhibit_from(jpeg->exhibit, jpeg->next_bytes);

    if (!some.length)
        ERREXIT(decoder, JERR_INPUT_EOF);
    jpeg->source.next_input_byte = some.data;
    jpeg->source.bytes_in_buffer = some.length;
    jpeg->next_bytes += some.length;
    return TRUE;
}

static void skip_input(j_decompress_ptr decoder, long count)
{
    struct jpeg *jpeg = (struct jpeg *)decoder;

    jpeg->next_bytes += (uint64_t)MR_MAX(count, 0) - jpeg->source.bytes_in_buffer;
    jpeg->source.bytes_in_buffer = 0;
}

static void do_nothing(j_decompress_ptr decoder)
{
    (void)decoder;
}

/* At an eighth of its size, which reads every code and skips nearly all the arithmetic. */
static void decode_jpeg(struct jpeg *jpeg)
{
    struct jpeg_decompress_struct *decoder = &jpeg->decoder;

    jpeg_create_decompress(decoder);
    decoder->mem->max_memory_to_use = MR_DECODER_BYTES;
    decoder->src = &jpeg->source;
    jpeg_read_header(decoder, TRUE);
    decoder->scale_denom = 8;
    decoder->out_color_space = decoder->jpeg_color_space;
    decoder->do_block_smoothing = FALSE;
    jpeg_start_decompress(decoder);
    JSAMPARRAY row = decoder->mem->alloc_sarray(
        (j_common_ptr)decoder, JPOOL_IMAGE,
        decoder->output_width * (JDIMENSION)decoder->output_components, 1);

    while (decoder->output_scanline < decoder->output_height)
        jpeg_read_scanlines(decoder, row, 1);
    jpeg_finish_decompress(decoder);
    jpeg->says = ended_at(jpeg->exhibit, jpeg->next_bytes - jpeg->source.bytes_in_buffer);
}

enum mr_says mr_check_jpeg(struct mr_exhibit *exhibit)
{
    /* A local variable that changes before a longjmp has no certain value after it. */
    static struct jpeg jpeg;

    jpeg = (struct jpeg){.exhibit = exhibit,
                         .source = {.init_source = do_nothing,
                                    .fill_input_buffer = fill_input,
                                    .skip_input_data = skip_input,
                                    .resync_to_restart = jpeg_resync_to_restart,
                                    .term_source = do_nothing}};
    jpeg.decoder.err = jpeg_std_error(&jpeg.errors);
    jpeg.errors.error_exit = give_up;
    jpeg.errors.emit_message = hear_message;
    if (!setjmp(jpeg.escape))
        decode_jpeg(&jpeg);
    jpeg_destroy_decompress(&jpeg.decoder);
    return jpeg.says;
}

/* The bytes of the colour table that follows a header with these flags. */
static uint64_t palette_bytes(int flags)
{
    return flags > 0 && flags & 0x80 ? 3U << ((flags & 7) + 1) : 0;
}

enum mr_says mr_check_gif(struct mr_exhibit *exhibit)
{
    for (uint64_t at = 13 + palette_bytes(mr_exhibit_byte(exhibit, 10));;) {
        const int kind = mr_exhibit_byte(exhibit, at);
        int length = 1;

        if (kind == ';')
            return ended_at(exhibit, at + 1);
        if (kind != ',' && kind != '!')
            return MR_SAYS_BROKEN;
        at += kind == ',' ? 11 + palette_bytes(mr_exhibit_byte(exhibit, at + 9)) : 2;
        while (length > 0) {
            length = mr_exhibit_byte(exhibit, at);
            at += 1 + (uint64_t)MR_MAX(length, 0);
        }
    }
}
