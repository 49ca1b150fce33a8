/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What a snapshot says of the machine, the disk and the volume; it can be read without the rest. */
#ifndef MR_SNAPSHOT_HEADER_H
#define MR_SNAPSHOT_HEADER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "disk/probe.h"

#define MR_BOOT_BYTES 8192
#define MR_MAX_SAMPLES 24
/* Fewer bytes might match by chance, and so say nothing of where a volume is. */
#define MR_MIN_SAMPLE_BYTES 16U

/* The numbers of all enums in snapshot/ are part of the file format. */
enum mr_family {
    MR_FAMILY_NONE,
    MR_FAMILY_NTFS,
    MR_FAMILY_EXT,
    MR_FAMILY_FAT, /* and exFAT */
};

struct mr_volume {
    enum mr_family family;
    char type[24];             /* "ntfs", "ext2", "ext3", "ext4", "vfat", "exfat" */
    char label[400];           /* as bytes; WTF-8 on NTFS */
    char uuid[40];             /* the UUID or serial, as blkid spells it */
    uint32_t partition_number; /* 0 for a bare volume */
    uint64_t offset_bytes;     /* from the start of the whole disk */
    uint64_t size_bytes;       /* the space that it was given: all its extents lie within */
    uint64_t formatted_bytes;  /* the part of that which whole clusters cover */
    uint32_t sector_bytes;
    uint32_t block_bytes;   /* less than a cluster with ext's bigalloc, and on FAT */
    uint32_t cluster_bytes; /* the unit of allocation */
    uint32_t record_bytes;  /* an MFT record or an inode */
    /* NTFS: $Boot. ext: the boot block, the superblock, and the bad blocks. FAT: sector 0. */
    uint8_t boot[MR_BOOT_BYTES];
};

enum mr_origin {
    MR_ORIGIN_UNMOUNTED,
    MR_ORIGIN_MOUNTED,
    MR_ORIGIN_SALVAGE,
};

/* A copy of one chunk's hash, so that a header alone can tell which disk it fits. */
struct mr_sample {
    uint64_t offset_bytes; /* from the volume's start */
    uint32_t length_bytes;
    uint64_t hash;
};

struct mr_totals {
    uint64_t files; /* regular files, by name */
    uint64_t directories;
    uint64_t others;
    uint64_t data_bytes;  /* as stored */
    uint64_t small_files; /* those with data inside metadata, which --keep-small protects */
};

/* An extent of any length, as readers find them and writers attach them. */
struct mr_run {
    uint64_t logical_bytes;
    uint64_t offset_bytes;
    uint64_t length_bytes;
    bool unwritten;
};

/*
 * A volume whose move was interrupted. Its lower half lies at the volume's offset, and its upper
 * half `distance_bytes` further on than that offset says. Between the two, no byte is known.
 */
struct mr_halves {
    uint64_t distance_bytes; /* 0 for a volume in one piece */
    uint64_t lower_end_bytes;
    uint64_t upper_start_bytes;
};

/* A header holds no more runs or ranges than this in each of its lists. */
#define MR_MAX_HEADER_RANGES 16384U

/* A zeroed header is empty. */
struct mr_header {
    int64_t taken_ns; /* since 1970; after loading, the time of the last update applied */
    enum mr_origin origin;
    bool hashed;
    bool keeps_small;
    char machine[80];    /* the host name, or the firmware's product name */
    char machine_id[40]; /* the firmware's UUID where there is one */
    struct mr_disk_identity disk;
    struct mr_table table;
    struct mr_volume volume;
    struct mr_totals totals;
    uint32_t sample_count;
    struct mr_sample samples[MR_MAX_SAMPLES];
    /* Where the MFT or the inode tables lay, taken as one file. It may be empty. */
    MR_ARRAY(struct mr_run) tables;

    /* What was known to be wrong when it was made from remains. From the volume's start. */
    struct mr_ranges unread;
    struct mr_ranges overwritten;
    struct mr_halves halves;
};

void mr_header_release(struct mr_header *header);
/* `to` holds nothing beforehand; release it after a failure too. */
int mr_header_copy(struct mr_header *to, const struct mr_header *from, struct mr_error *error);
/* Adds a piece of the tables, in logical order. Those beyond the limit are left out. */
int mr_header_add_table(struct mr_header *header, struct mr_run run, struct mr_error *error);
/* Whether it tells of harm, so that a reader that passed over that would trust wrong bytes. */
bool mr_header_tells_of_harm(const struct mr_header *header);
/* The earliest version of the file format that can hold it. */
uint16_t mr_header_version(const struct mr_header *header);

#endif
