/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/fat/count.h"

#include "fs/fat/layout.h"

#define END_OF_DIRECTORY 0x00
#define FAT_DELETED 0xe5
#define EXFAT_FILE 0x85
#define EXFAT_STREAM 0xc0
#define EXFAT_NAME 0xc1
#define EXFAT_NO_CHAIN 0x02
/* FAT's attributes, which exFAT shares. The parts of a long name have the label's bit too. */
#define HIDDEN_AND_SYSTEM 0x06
#define LABEL 0x08
#define DIRECTORY 0x10
/* exFAT's limit for one directory. It bounds the reading of a volume whose directories loop. */
#define MAX_DIRECTORY_BYTES (256 * MR_MIB)

struct directory {
    uint32_t cluster;
    uint64_t contiguous_bytes; /* 0 if the table links its clusters */
};

struct counting {
    struct mr_io *volume;
    struct mr_fat_layout layout;
    MR_ARRAY(struct directory) waiting;
    uint64_t bytes_left;
    uint64_t count;
    bool in_root;
    bool ended;
    /* exFAT spreads a file over several entries. */
    uint8_t attributes;
    struct directory named;
};

static int refuse(const struct counting *work, struct mr_error *error)
{
    return mr_fail(error, MR_E_CORRUPT, "the directories of the FAT on %s cannot be followed",
                   work->volume->name);
}

static int add_directory(struct counting *work, struct directory directory, uint8_t attributes,
                         bool has_windows_name, struct mr_error *error)
{
    if (work->in_root && has_windows_name && (attributes & HIDDEN_AND_SYSTEM) == HIDDEN_AND_SYSTEM)
        return 0;
    return MR_PUSH(&work->waiting, directory, error);
}

static int visit_fat(struct counting *work, const uint8_t *entry, struct mr_error *error)
{
    const uint8_t attributes = entry[11];
    const uint32_t high = work->layout.entry_bits == 32 ? mr_le16(entry + 20) : 0;

    if (entry[0] == FAT_DELETED || entry[0] == '.' || attributes & LABEL)
        return 0;
    if (!(attributes & DIRECTORY)) {
        work->count++;
        return 0;
    }
    return add_directory(work, (struct directory){high << 16 | mr_le16(entry + 26), 0}, attributes,
                         !memcmp(entry, "SYSTEM~1   ", 11), error);
}

static int visit_exfat(struct counting *work, const uint8_t *entry, struct mr_error *error)
{
    /* As much of the name as its first entry holds. */
    static const uint8_t windows_name[] = "S\0y\0s\0t\0e\0m\0 \0V\0o\0l\0u\0m\0e\0 \0I";
    const uint8_t attributes = work->attributes;

    if (entry[0] == EXFAT_FILE) {
        work->attributes = entry[4];
        work->count += !(entry[4] & DIRECTORY);
    } else if (entry[0] == EXFAT_STREAM) {
        work->named = (struct directory){mr_le32(entry + 20),
                                         entry[1] & EXFAT_NO_CHAIN ? mr_le64(entry + 24) : 0};
    } else if (entry[0] == EXFAT_NAME && attributes & DIRECTORY) {
        work->attributes = 0;
        /* An empty directory may have no cluster. */
        if (work->named.cluster)
            return add_directory(work, work->named, attributes,
                                 !memcmp(entry + 2, windows_name, sizeof windows_name), error);
    }
    return 0;
}

static int visit_range(struct counting *work, uint64_t start, uint64_t length,
                       struct mr_error *error)
{
    uint8_t sector[MR_FAT_SECTOR_BYTES];

    for (uint64_t done = 0; done < length && !work->ended; done += sizeof sector) {
        if (work->bytes_left < sizeof sector)
            return refuse(work, error);
        work->bytes_left -= sizeof sector;
        if (mr_io_read(work->volume, start + done, sector, sizeof sector, error))
            return -1;
        for (size_t at = 0; at < sizeof sector && !work->ended; at += MR_FAT_ENTRY_BYTES) {
            work->ended = sector[at] == END_OF_DIRECTORY;
            if (!work->ended &&
                (work->layout.is_exfat ? visit_exfat : visit_fat)(work, sector + at, error))
                return -1;
        }
    }
    return 0;
}

static int follow_chain(const struct counting *work, uint32_t *cluster, struct mr_error *error)
{
    const unsigned bits = work->layout.entry_bits;
    uint8_t pair[8];

    if (mr_io_read(work->volume, work->layout.table_start + (uint64_t)(*cluster / 2) * bits / 4,
                   pair, bits / 4, error))
        return -1;
    *cluster = work->layout.is_exfat ? mr_le32(pair + *cluster % 2 * sizeof(uint32_t))
                                     : mr_fat_table_entry(pair, *cluster % 2, bits);
    return 0;
}

static int visit_directory(struct counting *work, struct directory directory,
                           struct mr_error *error)
{
    const struct mr_fat_layout *layout = &work->layout;
    uint32_t cluster = directory.cluster;

    if (!mr_fat_is_cluster(layout, cluster))
        return refuse(work, error);
    work->ended = false;
    for (uint64_t done = 0; !work->ended && mr_fat_is_cluster(layout, cluster);
         done += layout->cluster_bytes) {
        if (directory.contiguous_bytes && done >= directory.contiguous_bytes)
            break;
        if (visit_range(work, mr_fat_cluster_start(layout, cluster), layout->cluster_bytes, error))
            return -1;
        if (directory.contiguous_bytes)
            cluster++;
        else if (follow_chain(work, &cluster, error))
            return -1;
    }
    return 0;
}

int mr_fat_count_files(struct mr_io *volume, uint64_t *count, struct mr_error *error)
{
    struct counting work = {.volume = volume, .bytes_left = MAX_DIRECTORY_BYTES, .in_root = true};
    const struct mr_fat_layout *layout = &work.layout;

    if (mr_fat_read_layout(volume, &work.layout, error))
        return -1;
    int result = layout->is_exfat || layout->root_cluster
                     ? visit_directory(&work, (struct directory){layout->root_cluster, 0}, error)
                     : visit_range(&work, layout->tables_end - layout->root_bytes,
                                   layout->root_bytes, error);

    work.in_root = false;
    while (!result && work.waiting.count)
        result = visit_directory(&work, work.waiting.items[--work.waiting.count], error);
    free(work.waiting.items);
    *count = work.count;
    return result;
}
