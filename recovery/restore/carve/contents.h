/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Which contents a directory has, under whatever names, so that none is carved into it twice. */
#ifndef MR_RESTORE_CARVE_CONTENTS_H
#define MR_RESTORE_CARVE_CONTENTS_H

#include "base/observer.h"
#include "snapshot/blobs.h"

struct mr_listed;

/* A zeroed one is empty. */
struct mr_contents {
    int directory_fd;
    MR_ARRAY(struct mr_listed) listed; /* by size; hashed when a file of that size turns up */
    struct mr_blobs hashes;
    MR_ARRAY(const char *) paths; /* for each of those */
};

struct mr_content_match {
    bool is_known;
    /* Of a file that was there before, if this is the first carved one to match it; or NULL. */
    const char *path;
};

/* Lists the files under a directory, as far as they can be read and lie on its file system. */
int mr_contents_list(struct mr_contents *contents, const char *directory, int directory_fd,
                     const struct mr_observer *observer, struct mr_error *error);
/* Looks up the content of an open file, which is known from then on. */
int mr_contents_add(struct mr_contents *contents, int fd, uint64_t size_bytes,
                    struct mr_content_match *match, struct mr_error *error);
void mr_contents_release(struct mr_contents *contents);

#endif
