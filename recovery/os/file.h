/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Ordinary files: whole reads and writes on a descriptor, and a file as an mr_io. */
#ifndef MR_OS_FILE_H
#define MR_OS_FILE_H

#include <stddef.h>
#include <stdint.h>

#include "base/io.h"

/* Returns the bytes read. If they are fewer than asked, errno says why: 0 at the end. */
size_t mr_read_fully(int fd, uint64_t offset_bytes, void *buffer, size_t length);
/* Returns 0, or -1 with errno set. */
int mr_write_fully(int fd, uint64_t offset_bytes, const void *buffer, size_t length);

/* Opens an ordinary file, such as a snapshot, for reading. */
int mr_file_io_open(const char *path, struct mr_io **io, struct mr_error *error);
void mr_file_io_close(struct mr_io *io);

#endif
