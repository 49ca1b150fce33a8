/* Whole reads and writes on a descriptor. They set errno, and leave the message to the caller. */
#ifndef MR_OS_FILE_H
#define MR_OS_FILE_H

#include <stddef.h>
#include <stdint.h>

/* Returns the bytes read. If they are fewer than asked, errno says why: 0 at the end. */
size_t mr_read_fully(int fd, uint64_t offset_bytes, void *buffer, size_t length);
/* Returns 0 or -1. */
int mr_write_fully(int fd, uint64_t offset_bytes, const void *buffer, size_t length);

#endif
