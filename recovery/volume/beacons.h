/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Beacons: places of a volume that can tell whether they are being read at the right offset. */
#ifndef MR_VOLUME_BEACONS_H
#define MR_VOLUME_BEACONS_H

#include "base/io.h"
#include "snapshot/snapshot.h"

enum mr_beacon_kind {
    MR_BEACON_LANDMARK, /* a hash of the file system's own bytes */
    MR_BEACON_HASH,     /* of a file's */
    MR_BEACON_HEAD,     /* the start of a file, which its name gives a format; `value` is that */
    MR_BEACON_TAIL,     /* a file's end, before its padding */
};

struct mr_beacon {
    uint64_t offset_bytes;
    uint64_t value;
    uint32_t length_bytes;
    uint8_t kind; /* enum mr_beacon_kind */
};

/* By offset. */
struct mr_beacons {
    struct mr_beacon *items;
    size_t count;
    size_t capacity;
};

/* These two replace what `beacons` had. */

/* The landmarks, and the samples if they were taken before the accident. It takes no time. */
int mr_beacons_of_header(const struct mr_header *header, struct mr_beacons *beacons,
                         struct mr_error *error);
/* Those, and some hundreds of the files' beacons, spread evenly over the range. */
int mr_beacons_spread(const struct mr_snapshot *snapshot, struct mr_range range,
                      struct mr_beacons *beacons, struct mr_error *error);
/* `buffer` is a chunk long. */
bool mr_beacon_holds(const struct mr_beacon *beacon, const struct mr_volume *info,
                     struct mr_io *volume, uint8_t *buffer);

#endif
