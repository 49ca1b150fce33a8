/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Finding the volumes of a disk whose partition table is lost. docs/tables.md has the method. */
#ifndef MR_RESTORE_TABLE_SEARCH_SEARCH_H
#define MR_RESTORE_TABLE_SEARCH_SEARCH_H

#include "disk/probe.h"
#include "disk/table/layout.h"

#define MR_MAX_FOUND_VOLUMES 256U
/* Gaps of this size in all, or less, take under a minute to read. */
#define MR_SHORT_SWEEP_BYTES (UINT64_C(4) << 30)

enum mr_search_depth {
    MR_SEARCH_AUTO, /* sweeps if that is short, or if only an install image, or nothing, is found */
    MR_SEARCH_QUICK,  /* looks only where volumes usually start and end */
    MR_SEARCH_SWEEP,  /* then reads all of every gap */
    MR_SEARCH_GLANCE, /* only follows the volumes from the start and the end: for a list of disks */
};

struct mr_search_request {
    const char *device_path;
    const char *mapfile; /* a GNU ddrescue map, or NULL */
    enum mr_search_depth depth;
    const uint64_t *places; /* more offsets to look at, such as those that an earlier sweep gave */
    size_t place_count;
    const struct mr_observer *observer;
};

/* From the best to the worst. */
enum mr_volume_state {
    MR_VOLUME_OPENS,
    MR_VOLUME_FOREIGN,  /* its signature is there, but there is no reader for its kind */
    MR_VOLUME_DAMAGED,  /* its signature is there, but it does not open */
    MR_VOLUME_HEADLESS, /* its boot sector or superblock is gone, and a backup told of it */
    MR_VOLUME_BLANK,    /* a table has an entry for it, but it has no signature */
};

struct mr_found_volume {
    /* The size is the one that its entry gets. The number is 0 unless it is listed. */
    struct mr_slot slot;
    enum mr_volume_state state;
    bool is_listed; /* by the present table */
    /* It gets no entry. The search sets this where volumes overlap; the caller may change it. */
    bool left_out;
    bool size_is_guessed; /* nothing states it, so it reaches the next volume */
    char folders[160];    /* "Users, Windows, ...": raw bytes, so escape them; may be empty */

    /* What making its entry needs. */
    uint64_t own_bytes;    /* its size by its own account; 0 if it gives none */
    uint32_t sector_bytes; /* the largest sectors that it can be mounted on; 0 if unknown */
    uint8_t fat_bits;      /* 12, 16 or 32 */
    bool holds_efi;        /* it is FAT, and has the folder EFI */
    bool holds_loader;     /* Windows starts from it */
    bool has_entry;        /* in the present table, or in what is left of the old one */
    struct mr_layout_entry entry;
};

/* Starts zeroed, and is released after a failure too. */
struct mr_found_volumes {
    struct mr_disk disk;
    MR_ARRAY(struct mr_found_volume) volumes; /* by offset */
    uint64_t gap_bytes;                       /* what no volume covers and no sweep has read */
    bool was_cancelled;  /* during the sweep: the list is good as far as it goes */
    bool has_swept_long; /* so that its places are worth keeping for a later request */
    uint64_t unreadable_bytes;
    struct mr_table
        remains;        /* as much as is known of the old table: perhaps only its kind or its id */
    bool has_boot_code; /* sector 0 is, or was, that of a table */
};

/* Only reads. Finding nothing is no failure, and neither is a cancel during the sweep. */
int mr_table_search(const struct mr_search_request *request, struct mr_found_volumes *found,
                    struct mr_error *error);
/* The same on a device that is open. */
int mr_table_search_device(struct mr_device *device, const struct mr_search_request *request,
                           struct mr_found_volumes *found, struct mr_error *error);
/*
 * For a list of disks. If this one shows no volume, or only an install image, gives those that a
 * glance finds and no table lists. The list is empty otherwise, and after any failure.
 */
void mr_table_glance(const struct mr_disk *disk, struct mr_found_volumes *lost);
void mr_found_volumes_release(struct mr_found_volumes *found);

/* Works the sizes out again, after a change of `left_out`. Staging does so too. */
void mr_found_volumes_size(struct mr_found_volumes *found);
/* Gives this volume an entry, and leaves out those that it overlaps. */
void mr_found_volumes_take(struct mr_found_volumes *found, size_t index);
/*
 * Leaves out what starts at the disk's first byte, such as an install image, with the partitions
 * inside it. Takes the volumes that this makes room for.
 */
void mr_found_volumes_drop_image(struct mr_found_volumes *found);
/* What starts at the disk's first byte and is in use, or is the image of a disc; or NULL. */
const struct mr_found_volume *mr_found_volumes_image(const struct mr_found_volumes *found);
/* Whether that, or a partition inside it, is not left out. */
bool mr_found_volumes_keep_image(const struct mr_found_volumes *found);
/* The bytes that are surely its own: its entry may reach further. */
struct mr_range mr_found_volume_extent(const struct mr_found_volume *volume);
bool mr_found_volumes_overlap(const struct mr_found_volume *a, const struct mr_found_volume *b);
/* How many are to get an entry that they do not have now. */
size_t mr_found_volumes_count_new(const struct mr_found_volumes *found);

struct mr_volume_line {
    char text[800];
};

/* `1.5 GiB at 1.0 MiB: NTFS "Data" with Users, Windows`, and what is amiss with it. Raw bytes. */
struct mr_volume_line mr_found_volume_line(const struct mr_found_volume *volume);

#endif
