/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Reading a file that the user has named, from its start. It may be a pipe or a terminal. */
#ifndef MR_OS_INPUT_H
#define MR_OS_INPUT_H

#include <stddef.h>

#include "base/error.h"

/* Never waits. Returns a descriptor for the caller to close, or -1 with errno set. */
int mr_input_open(const char *path);
/*
 * Waits for some bytes; `length` is 0 at the end. A signal that the program catches ends the wait
 * with MR_E_CANCELLED.
 */
int mr_input_read(int fd, void *buffer, size_t capacity, size_t *length, struct mr_error *error);

#endif
