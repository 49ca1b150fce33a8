/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "testimony/exhibit.h"

#include <zlib.h>

const uint8_t *mr_exhibit_at(struct mr_exhibit *exhibit, uint64_t offset_bytes, size_t length)
{
    if (!mr_fits(offset_bytes, length, exhibit->size_bytes) || length > MR_EXHIBIT_WINDOW_BYTES)
        return NULL;
    if ((offset_bytes < exhibit->window_start ||
         !mr_fits(offset_bytes - exhibit->window_start, length, exhibit->window.length)) &&
        !exhibit->move(exhibit, offset_bytes))
        return NULL;
    return exhibit->window.data + (offset_bytes - exhibit->window_start);
}

struct mr_bytes mr_exhibit_from(struct mr_exhibit *exhibit, uint64_t offset_bytes)
{
    const uint8_t *at = mr_exhibit_at(exhibit, offset_bytes, 1);

    return (struct mr_bytes){
        at, at ? exhibit->window.length - (size_t)(offset_bytes - exhibit->window_start) : 0};
}

int mr_exhibit_byte(struct mr_exhibit *exhibit, uint64_t offset_bytes)
{
    const uint8_t *at = mr_exhibit_at(exhibit, offset_bytes, 1);

    return at ? *at : -1;
}

bool mr_exhibit_has(struct mr_exhibit *exhibit, uint64_t offset_bytes, const char *text)
{
    const uint8_t *at = mr_exhibit_at(exhibit, offset_bytes, strlen(text));

    return at && memcmp(at, text, strlen(text)) == 0;
}

bool mr_exhibit_copy(struct mr_exhibit *exhibit, uint64_t offset_bytes, uint8_t *buffer,
                     size_t length)
{
    for (size_t done = 0; done < length;) {
        const struct mr_bytes some = mr_exhibit_from(exhibit, offset_bytes + done);
        const size_t taken = MR_MIN(some.length, length - done);

        if (!taken)
            return false;
        memcpy(buffer + done, some.data, taken);
        done += taken;
    }
    return true;
}

bool mr_exhibit_crc(struct mr_exhibit *exhibit, uint64_t offset_bytes, uint64_t length_bytes,
                    uint32_t *crc)
{
    for (uint64_t done = 0; done < length_bytes;) {
        const struct mr_bytes some = mr_exhibit_from(exhibit, offset_bytes + done);
        const size_t taken = (size_t)MR_MIN(some.length, length_bytes - done);

        if (!taken)
            return false;
        *crc = (uint32_t)crc32_z(*crc, some.data, taken);
        done += taken;
    }
    return true;
}
