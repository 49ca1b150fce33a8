/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the files of the search share. Offsets count from the disk's start. */
#ifndef MR_RESTORE_TABLE_SEARCH_STATE_H
#define MR_RESTORE_TABLE_SEARCH_STATE_H

#include "base/bytes.h"
#include "restore/table/search/search.h"

#define MR_SEARCH_SECTOR_BYTES 512U
#define MR_SEARCH_LARGE_SECTOR_BYTES 4096U
/* Before 2007, partitions started on a track, and the first one on the second track. */
#define MR_TRACK_BYTES (63 * UINT64_C(512))
#define MR_CYLINDER_BYTES (255 * MR_TRACK_BYTES)
/* A volume's signature lies this close to its start; that of btrfs is the furthest. */
#define MR_HEAD_BYTES (68 * MR_KIB)
/* The most that partitioners leave between two volumes: an alignment, and a boot record's. */
#define MR_SEAM_BYTES (2 * MR_MIB)

/* A boot sector, a superblock or another signature, and the volume that it speaks of. */
struct mr_trace {
    uint64_t offset_bytes;
    uint64_t own_bytes;    /* 0 if it states none */
    uint64_t backup_bytes; /* where the trace lies in the volume; 0 unless it is a backup */
    uint32_t sector_bytes; /* of ext, a block */
    uint8_t fat_bits;
    bool states_offset; /* it names this very place on the disk as its start */
    const char *type;   /* as libblkid says; "ext4" for all three */
};

struct mr_sighting {
    struct mr_found_volume volume;
    int64_t made_seconds; /* when it was formatted; 0 if unknown */
    bool states_offset;
    bool lists_root;
    bool is_followed; /* the search has looked at what comes after it */
};

/* From the most to the least trusted. */
enum mr_witness {
    MR_BY_PRESENT_TABLE,
    MR_BY_OLD_TABLE,
    MR_BY_BOOT_RECORD, /* of a logical partition */
    MR_BY_IMAGE_TABLE, /* a table that is not at the start, and so is that of an image in a file */
};

struct mr_mention {
    struct mr_layout_entry entry;
    enum mr_witness witness;
    bool is_followed;
};

struct mr_seeker {
    struct mr_device *device;
    struct mr_io *io; /* ends where the disk does */
    const struct mr_observer *observer;
    struct mr_found_volumes *found;
    MR_ARRAY(struct mr_sighting) sightings;
    MR_ARRAY(struct mr_mention) mentions;
    uint64_t old_end_bytes;       /* of the disk that the remains of a GPT were made for */
    bool is_outdated;             /* the volumes contradict those remains */
    uint32_t record_sector_bytes; /* what the boot records count in; 0 if there are none */
    size_t head_count;            /* of sightings that are not headless */
    struct mr_ranges seen;
    uint64_t budget_bytes; /* what looking at places may still read */
    uint8_t *buffer;
};

static inline bool mr_has_head(const struct mr_found_volume *volume)
{
    return volume->state < MR_VOLUME_HEADLESS;
}

static inline bool mr_is_usual_start(uint64_t offset_bytes)
{
    return offset_bytes % MR_MIB == 0 || offset_bytes % MR_CYLINDER_BYTES == 0 ||
           offset_bytes % MR_CYLINDER_BYTES == MR_TRACK_BYTES;
}

/* Unless it says otherwise, each function fails only for want of memory or on a cancel. */

/* found.c */

/* Whether it is what starts the disk, or a listed partition inside that. */
bool mr_is_part_of_image(const struct mr_found_volumes *found,
                         const struct mr_found_volume *volume);

/* folders.c */

/* Sets the sighting's folders and what follows from them. `volume` has a head, or a stand-in for
 * it. */
int mr_sighting_read_root(struct mr_sighting *sighting, struct mr_io *volume,
                          const struct mr_trace *trace, struct mr_error *error);

/* examine.c */

/* Adds a sighting, unless it is known, or the trace proves to be a stray copy. */
int mr_seeker_examine(struct mr_seeker *seeker, const struct mr_trace *trace,
                      struct mr_error *error);

/* traces.c */

/* Whether this sector, which lies at that byte, is a trace of NTFS, ext, FAT or exFAT. */
bool mr_trace_read(struct mr_io *disk, uint64_t offset_bytes, const uint8_t *sector,
                   struct mr_trace *trace);

/* remains.c */

/* Adds the mentions of a whole table. */
int mr_seeker_add_table(struct mr_seeker *seeker, const struct mr_table *table,
                        enum mr_witness witness, struct mr_error *error);
/* Adds those that this sector gives, if it is part of a table. */
int mr_seeker_read_remains(struct mr_seeker *seeker, uint64_t offset_bytes, const uint8_t *sector,
                           struct mr_error *error);

/* look.c */

/* Takes in every sector of bytes that have been read, and asks libblkid at the usual starts. */
int mr_seeker_sift(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_bytes bytes,
                   struct mr_error *error);
/* Looks for a volume that starts at this byte, or ends there. */
int mr_seeker_look_at(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_error *error);
/* Looks for a volume that starts at this byte or soon after, or whose head there is gone. */
int mr_seeker_look_after(struct mr_seeker *seeker, uint64_t offset_bytes, struct mr_error *error);
/* Looks at the start of every mention and after every end, until nothing new turns up. */
int mr_seeker_follow(struct mr_seeker *seeker, struct mr_error *error);

/* choose.c */

/* Makes the list of found volumes anew from the sightings and the mentions. */
int mr_seeker_choose(struct mr_seeker *seeker, struct mr_error *error);

/* gaps.c */

/* Fills an empty set with what the list of found volumes leaves unexplained. */
int mr_seeker_find_gaps(const struct mr_seeker *seeker, struct mr_ranges *gaps,
                        struct mr_error *error);
/* Looks at the likely places of every gap; with `near_only`, just after its start. */
int mr_seeker_probe_gaps(struct mr_seeker *seeker, bool near_only, struct mr_error *error);
/* Reads all of every gap, and adds what it has read to `swept`, also when it is cancelled. */
int mr_seeker_sweep(struct mr_seeker *seeker, struct mr_ranges *swept, struct mr_error *error);

#endif
