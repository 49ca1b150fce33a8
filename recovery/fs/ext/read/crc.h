/* SPDX-License-Identifier: GPL-3.0-or-later */
/* CRC32C without the final inversion, as ext uses it. */
#ifndef MR_FS_EXT_READ_CRC_H
#define MR_FS_EXT_READ_CRC_H

#include <stddef.h>
#include <stdint.h>

/* The same as libext2fs's, whose tables cost a fifth of a snapshot, but by the processor if it can.
 */
uint32_t mr_ext_crc(uint32_t seed, const void *data, size_t length);

#endif
