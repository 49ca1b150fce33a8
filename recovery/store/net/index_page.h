/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The entries of a directory, from the page that a web server makes of it. */
#ifndef MR_STORE_NET_INDEX_PAGE_H
#define MR_STORE_NET_INDEX_PAGE_H

#include <stdbool.h>
#include <stddef.h>

#include "base/error.h"

/* `name` is one segment of a path, percent-encoded as the page has it, and has no NUL after it. */
typedef int mr_index_visit(const void *context, const char *name, size_t length, bool is_directory,
                           struct mr_error *error);

/*
 * Visits each link that leads to an entry of `directory`, a URL that ends in a slash: whether it is
 * written as a bare name, as ./name, as a path from the top or as a whole URL.
 */
int mr_index_page_read(const char *directory, const char *page, mr_index_visit *visit,
                       const void *context, struct mr_error *error);

#endif
