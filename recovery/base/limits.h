/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Sizes that every part agrees on. */
#ifndef MR_BASE_LIMITS_H
#define MR_BASE_LIMITS_H

/* A path or a URL, with its terminator. */
#define MR_PATH_BYTES 4096

#endif
