/* SPDX-License-Identifier: GPL-3.0-or-later */
/* gzip, xz and zstd: unpacked to the end, so that their libraries compare the checksums. */
#define ZLIB_CONST
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "testimony/checks.h"

#define OUTPUT_BYTES (64 * MR_KIB)
#define ZSTD_WINDOW_LOG 24
#define ZSTD_HAS_CHECKSUM 0x04 /* in the byte after the magic number */

enum mr_says mr_inflate(struct mr_exhibit *exhibit, enum mr_deflate_wrapper wrapper,
                        uint64_t *offset_bytes, uint32_t *crc)
{
    static const int window_bits[] = {-MAX_WBITS, MAX_WBITS, MAX_WBITS + 16};
    uint8_t output[OUTPUT_BYTES];
    z_stream stream = {0};
    int status = inflateInit2(&stream, window_bits[wrapper]);

    while (status == Z_OK) {
        const struct mr_bytes input = mr_exhibit_from(exhibit, *offset_bytes);

        stream.next_in = input.data;
        stream.avail_in = (uInt)input.length;
        stream.next_out = output;
        stream.avail_out = sizeof output;
        status = inflate(&stream, Z_NO_FLUSH);
        *offset_bytes += input.length - stream.avail_in;
        if (crc)
            *crc = (uint32_t)crc32_z(*crc, output, sizeof output - stream.avail_out);
    }
    inflateEnd(&stream);
    return status == Z_STREAM_END  ? MR_SAYS_WHOLE
           : status == Z_MEM_ERROR ? MR_SAYS_NOTHING
                                   : MR_SAYS_BROKEN;
}

enum mr_says mr_check_gzip(struct mr_exhibit *exhibit)
{
    enum mr_says says = MR_SAYS_WHOLE;

    for (uint64_t at = 0; says == MR_SAYS_WHOLE && at < exhibit->size_bytes;)
        says = mr_inflate(exhibit, MR_DEFLATE_GZIP, &at, NULL);
    return says;
}

enum mr_says mr_check_xz(struct mr_exhibit *exhibit)
{
    uint8_t output[OUTPUT_BYTES];
    lzma_stream stream = LZMA_STREAM_INIT;
    lzma_ret status = lzma_stream_decoder(&stream, MR_DECODER_BYTES, LZMA_CONCATENATED);

    while (status == LZMA_OK) {
        const struct mr_bytes input = mr_exhibit_from(exhibit, stream.total_in);

        stream.next_in = input.data;
        stream.avail_in = input.length;
        stream.next_out = output;
        stream.avail_out = sizeof output;
        status = lzma_code(&stream, input.length ? LZMA_RUN : LZMA_FINISH);
    }
    lzma_end(&stream);
    if (status == LZMA_STREAM_END)
        return MR_SAYS_WHOLE;
    if (status != LZMA_MEMLIMIT_ERROR && status != LZMA_MEM_ERROR && status != LZMA_OPTIONS_ERROR)
        return MR_SAYS_BROKEN;
    /* Its footer can be judged without the dictionary. */
    const uint8_t *footer = mr_exhibit_at(exhibit, exhibit->size_bytes - LZMA_STREAM_HEADER_SIZE,
                                          LZMA_STREAM_HEADER_SIZE);
    lzma_stream_flags flags;

    return footer && lzma_stream_footer_decode(&flags, footer) == LZMA_OK ? MR_SAYS_PLAUSIBLE
                                                                          : MR_SAYS_BROKEN;
}

enum mr_says mr_check_zstd(struct mr_exhibit *exhibit)
{
    const bool summed = mr_exhibit_byte(exhibit, 4) & ZSTD_HAS_CHECKSUM;
    ZSTD_DCtx *context = ZSTD_createDCtx();
    uint8_t output[OUTPUT_BYTES];
    size_t left = 1;

    if (!context)
        return MR_SAYS_NOTHING;
    ZSTD_DCtx_setParameter(context, ZSTD_d_windowLogMax, ZSTD_WINDOW_LOG);
    /* The library keeps a frame's last byte back until it has put out all of that frame. */
    for (uint64_t at = 0; !ZSTD_isError(left);) {
        const struct mr_bytes some = mr_exhibit_from(exhibit, at);
        ZSTD_inBuffer input = {some.data, some.length, 0};

        if (!some.length)
            break;
        left = ZSTD_decompressStream(context, &(ZSTD_outBuffer){output, sizeof output, 0}, &input);
        at += input.pos;
    }
    ZSTD_freeDCtx(context);
    const ZSTD_ErrorCode code = ZSTD_getErrorCode(left);

    if (code == ZSTD_error_memory_allocation || code == ZSTD_error_frameParameter_windowTooLarge ||
        code == ZSTD_error_dictionary_wrong)
        return MR_SAYS_NOTHING;
    return left ? MR_SAYS_BROKEN : summed ? MR_SAYS_WHOLE : MR_SAYS_PLAUSIBLE;
}
