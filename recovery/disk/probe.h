/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What is on a disk now: its identity, its partition table and its volumes. */
#ifndef MR_DISK_PROBE_H
#define MR_DISK_PROBE_H

#include "disk/device.h"
#include "disk/table/table.h"

/* Strings are empty when unknown. */
struct mr_disk_identity {
    char model[80];
    char serial[96]; /* for an image file: text that stays the same while it is the same file */
    uint64_t size_bytes;
    uint32_t sector_bytes;
    bool discards; /* a format may erase the data itself */
};

enum mr_holding {
    MR_HOLDS_NOTHING,     /* no signature that libblkid knows */
    MR_HOLDS_FILE_SYSTEM, /* of any type, ours or not */
    MR_HOLDS_CONTAINER,   /* BitLocker, LUKS, LVM or RAID member: to be unlocked or assembled */
    MR_HOLDS_OTHER,       /* swap and the like */
};

/* The type of a slot that starts like the disk file of a virtual machine. */
#define MR_VM_IMAGE_TYPE "vm_image"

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
    bool removable;            /* or attached by USB */
    bool has_hibernated_linux; /* in a swap partition of the whole disk */
    uint64_t size_bytes;       /* of the device that was opened, less the footer of a fixed VHD */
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

/*
 * Only reads. A table written for another sector size than the disk reports is recognised. The disk
 * file of a virtual machine is refused.
 */
int mr_disk_probe(struct mr_device *device, struct mr_disk *disk, struct mr_error *error);
/* Takes any file for raw sectors. A journal must find its bytes again, whatever they were. */
int mr_disk_probe_raw(struct mr_device *device, struct mr_disk *disk, struct mr_error *error);
void mr_disk_release(struct mr_disk *disk);
/* The machine's whole disks, and its unlocked or assembled devices, that can be opened. */
int mr_disks_probe(struct mr_disks *disks, struct mr_error *error);
void mr_disks_release(struct mr_disks *disks);

/* Whether the swap space that starts at this byte holds the memory of a hibernated Linux. */
bool mr_swap_is_hibernated(struct mr_io *io, uint64_t offset_bytes);

/* A slot for an offset where no partition starts. It reaches the next one, or the end. */
struct mr_slot mr_disk_slot_at(struct mr_device *device, const struct mr_disk *disk,
                               uint64_t offset_bytes);
/* Says what a slot that we cannot read holds, and how to go on. Returns -1. */
int mr_slot_refuse(const struct mr_disk *disk, const struct mr_slot *slot, struct mr_error *error);

#endif
