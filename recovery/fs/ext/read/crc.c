/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ext/read/crc.h"

#include "fs/ext/read/volume.h"

#ifdef __x86_64__
__attribute__((target("sse4.2"))) static uint32_t by_processor(uint64_t crc, const uint8_t *data,
                                                               size_t length)
{
    for (; length >= 8; data += 8, length -= 8)
        crc = __builtin_ia32_crc32di(crc, mr_le64(data));
    while (length--)
        crc = __builtin_ia32_crc32qi((uint32_t)crc, *data++);
    return (uint32_t)crc;
}
#endif

uint32_t mr_ext_crc(uint32_t seed, const void *data, size_t length)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("sse4.2"))
        return by_processor(seed, data, length);
#endif
    return ext2fs_crc32c_le(seed, data, length);
}
