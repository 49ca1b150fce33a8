/* What is on a disk now: its identity, its partition table and its volumes. */
#ifndef MR_DISK_PROBE_H
#define MR_DISK_PROBE_H

#include "disk/device.h"

enum mr_holding {
    MR_HOLDS_NOTHING,     /* no signature that libblkid knows */
    MR_HOLDS_FILE_SYSTEM, /* of any type, ours or not */
    MR_HOLDS_CONTAINER,   /* BitLocker, LUKS, LVM or RAID member: to be unlocked or assembled */
    MR_HOLDS_OTHER,       /* swap and the like */
};

/* A partition that can hold data, or the whole of a device that has no table. */
struct mr_slot {
    uint32_t number;       /* 0 for the whole device */
    uint64_t offset_bytes; /* from the start of the device that was opened */
    uint64_t size_bytes;
    enum mr_holding holding;
    char type[32];        /* libblkid's word: "ntfs", "crypto_LUKS"; or empty */
    char description[64]; /* for people: "NTFS", "LUKS encrypted volume", "no file system" */
    char label[400];
    char uuid[48];
    char node[128];        /* its own device node, where there is one */
    char mount_point[512]; /* empty unless mounted */
};

struct mr_disk {
    char *path;
    bool is_image;
    bool removable;      /* or attached by USB */
    uint64_t size_bytes; /* of the device that was opened */
    /* When that is a partition, identity and table are those of its disk, and it starts here. */
    uint64_t start_bytes;
    uint32_t partition_number;
    struct mr_disk_identity identity;
    struct mr_table table;
    MR_ARRAY(struct mr_slot) slots; /* by offset; empty only for a table without partitions */
};

struct mr_disks {
    struct mr_disk *items;
    size_t count;
    size_t capacity;
};

/* --partition or --offset; a zeroed choice is none. */
struct mr_choice {
    uint32_t partition_number;
    bool has_offset;
    uint64_t offset_bytes;
};

/* Only reads. A table written for another sector size than the disk reports is recognised. */
int mr_disk_probe(struct mr_device *device, struct mr_disk *disk, struct mr_error *error);
void mr_disk_release(struct mr_disk *disk);
/* The machine's whole disks, and its unlocked or assembled devices, that can be opened. */
int mr_disks_probe(struct mr_disks *disks, struct mr_error *error);
void mr_disks_release(struct mr_disks *disks);

/*
 * The slot chosen; with no choice the only one that holds NTFS or ext, or else an error that lists
 * them. A sole slot that holds nothing known is chosen too, as it may be a damaged volume.
 * An offset where no partition starts gives a slot that reaches the next one or the end.
 */
int mr_disk_choose(struct mr_device *device, const struct mr_disk *disk, struct mr_choice choice,
                   struct mr_slot *slot, struct mr_error *error);
/* Says what a slot that we cannot read holds, and how to go on. Returns -1. */
int mr_slot_refuse(const struct mr_disk *disk, const struct mr_slot *slot, struct mr_error *error);

/* Fills header->machine and header->machine_id. */
void mr_machine_describe(struct mr_header *header);

#endif
