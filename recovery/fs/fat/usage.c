#include "fs/fat/usage.h"

#define BOOT_BYTES 512U
#define FIRST_CLUSTER 2U
#define DIRECTORY_ENTRY_BYTES 32U
#define EXFAT_BITMAP_ENTRY 0x81
/* A whole number of 12-, 16- and 32-bit entries. */
#define TABLE_STEP_BYTES (12 * 1024U)
#define MAX_WITNESS_BYTES MR_MIB

/* In bytes from the volume's start. */
struct layout {
    bool is_exfat;
    unsigned entry_bits;
    uint64_t table_start;
    uint64_t table_bytes;
    uint64_t tables_end; /* with the copies, and FAT16's root directory */
    uint64_t heap_start;
    uint64_t cluster_bytes;
    uint64_t cluster_count;
    uint32_t root_cluster; /* 0 where the root directory has a place of its own */
};

static bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

static bool parse_fat(const uint8_t *boot, struct layout *layout)
{
    const uint64_t sector = mr_le16(boot + 11);
    const uint64_t reserved = mr_le16(boot + 14);
    const uint64_t copies = boot[16];
    const uint64_t total = mr_le16(boot + 19) ? mr_le16(boot + 19) : mr_le32(boot + 32);
    const bool is_fat32 = mr_le16(boot + 22) == 0;

    if (!is_power_of_two(sector) || sector < 512 || sector > 4096 || !is_power_of_two(boot[13]) ||
        !reserved || !copies || (boot[21] != 0xf0 && boot[21] < 0xf8))
        return false;
    layout->table_start = reserved * sector;
    layout->table_bytes = (is_fat32 ? mr_le32(boot + 36) : mr_le16(boot + 22)) * sector;
    layout->tables_end = layout->table_start + copies * layout->table_bytes +
                         mr_round_up(mr_le16(boot + 17) * DIRECTORY_ENTRY_BYTES, sector);
    layout->heap_start = layout->tables_end;
    layout->cluster_bytes = boot[13] * sector;
    if (!layout->table_bytes || layout->heap_start >= total * sector)
        return false;
    layout->cluster_count = (total * sector - layout->heap_start) / layout->cluster_bytes;
    layout->entry_bits = is_fat32 ? 32 : layout->cluster_count < 4085 ? 12 : 16;
    layout->root_cluster = is_fat32 ? mr_le32(boot + 44) : 0;
    return true;
}

static bool parse_exfat(const uint8_t *boot, struct layout *layout)
{
    const unsigned sector_shift = boot[108];

    if (memcmp(boot + 3, "EXFAT   ", 8) != 0 || sector_shift < 9 || sector_shift > 12 ||
        sector_shift + boot[109] > 25)
        return false;
    *layout = (struct layout){
        .is_exfat = true,
        .entry_bits = 32,
        .table_start = (uint64_t)mr_le32(boot + 80) << sector_shift,
        .table_bytes = (uint64_t)mr_le32(boot + 84) << sector_shift,
        .heap_start = (uint64_t)mr_le32(boot + 88) << sector_shift,
        .cluster_bytes = UINT64_C(1) << (sector_shift + boot[109]),
        .cluster_count = mr_le32(boot + 92),
        .root_cluster = mr_le32(boot + 96),
    };
    layout->tables_end = layout->table_start + boot[110] * layout->table_bytes;
    return true;
}

static uint64_t cluster_start(const struct layout *layout, uint64_t cluster)
{
    return layout->heap_start + (cluster - FIRST_CLUSTER) * layout->cluster_bytes;
}

static bool is_cluster(const struct layout *layout, uint64_t cluster)
{
    return cluster >= FIRST_CLUSTER && cluster - FIRST_CLUSTER < layout->cluster_count;
}

static int add_cluster(const struct layout *layout, uint64_t cluster, struct mr_ranges *set,
                       struct mr_error *error)
{
    return is_cluster(layout, cluster)
               ? mr_ranges_add(set, cluster_start(layout, cluster), layout->cluster_bytes, error)
               : 0;
}

static uint32_t table_entry(const uint8_t *entries, size_t index, unsigned bits)
{
    const uint8_t *at = entries + index * bits / 8;

    if (bits == 12)
        return index % 2 ? mr_le16(at) >> 4 : mr_le16(at) & 0xfffU;
    return bits == 16 ? mr_le16(at) : mr_le32(at) & 0x0fffffffU;
}

static int add_from_table(struct mr_io *volume, const struct layout *layout, struct mr_ranges *used,
                          struct mr_error *error)
{
    const unsigned bits = layout->entry_bits;
    uint8_t entries[TABLE_STEP_BYTES];

    for (uint64_t done = 0; done < layout->table_bytes; done += sizeof entries) {
        const size_t length = (size_t)MR_MIN(sizeof entries, layout->table_bytes - done);

        if (mr_io_read(volume, layout->table_start + done, entries, length, error))
            return -1;
        if (mr_is_zero(entries, length))
            continue;
        for (size_t i = 0; i < length * 8 / bits; i++) {
            if (table_entry(entries, i, bits) &&
                add_cluster(layout, done * 8 / bits + i, used, error))
                return -1;
        }
    }
    return 0;
}

/* Formatters put the bitmap's entry among the first of the root directory. */
static int find_bitmap(struct mr_io *volume, const struct layout *layout, uint32_t *cluster,
                       struct mr_error *error)
{
    uint8_t entries[BOOT_BYTES];

    if (is_cluster(layout, layout->root_cluster)) {
        if (mr_io_read(volume, cluster_start(layout, layout->root_cluster), entries, sizeof entries,
                       error))
            return -1;
        for (size_t at = 0; at < sizeof entries; at += DIRECTORY_ENTRY_BYTES) {
            *cluster = mr_le32(entries + at + 20);
            if (entries[at] == EXFAT_BITMAP_ENTRY && is_cluster(layout, *cluster))
                return 0;
        }
    }
    return mr_fail(error, MR_E_CORRUPT, "the exFAT on %s has no allocation bitmap", volume->name);
}

static int add_from_bits(struct mr_io *volume, const struct layout *layout, uint64_t offset_bytes,
                         uint64_t first_bit, struct mr_ranges *used, struct mr_error *error)
{
    uint8_t bits[TABLE_STEP_BYTES];
    const uint64_t bytes =
        MR_MIN(layout->cluster_bytes, mr_divide_up(layout->cluster_count - first_bit, 8));

    for (uint64_t done = 0; done < bytes; done += sizeof bits) {
        const size_t length = (size_t)MR_MIN(sizeof bits, bytes - done);

        if (mr_io_read(volume, offset_bytes + done, bits, length, error))
            return -1;
        for (size_t i = 0; i < length * 8; i++) {
            if ((bits[i / 8] >> i % 8 & 1) &&
                add_cluster(layout, FIRST_CLUSTER + first_bit + done * 8 + i, used, error))
                return -1;
        }
    }
    return 0;
}

/* exFAT keeps no chain for a contiguous file, so only its bitmap knows what is in use. */
static int add_from_bitmap(struct mr_io *volume, const struct layout *layout,
                           struct mr_usage *usage, struct mr_error *error)
{
    uint32_t cluster = 0;
    uint8_t next[4];

    if (find_bitmap(volume, layout, &cluster, error))
        return -1;
    for (uint64_t bit = 0; bit < layout->cluster_count; bit += layout->cluster_bytes * 8) {
        if (add_from_bits(volume, layout, cluster_start(layout, cluster), bit, &usage->used,
                          error) ||
            add_cluster(layout, cluster, &usage->witness, error) ||
            mr_io_read(volume, layout->table_start + cluster * UINT64_C(4), next, 4, error))
            return -1;
        cluster = is_cluster(layout, mr_le32(next)) ? mr_le32(next) : cluster + 1;
    }
    return 0;
}

static int add_fixed_parts(const struct layout *layout, struct mr_usage *usage,
                           struct mr_error *error)
{
    const uint64_t tail = MR_MIN(layout->tables_end, MAX_WITNESS_BYTES);

    /* The start of the table changes with the first file made, and FAT16's root with any there. */
    if (mr_ranges_add(&usage->used, 0, layout->heap_start, error) ||
        mr_ranges_add(&usage->witness, 0, MR_MIN(layout->table_start, MAX_WITNESS_BYTES), error) ||
        mr_ranges_add(&usage->witness, layout->table_start,
                      MR_MIN(layout->table_bytes, MAX_WITNESS_BYTES), error))
        return -1;
    if (layout->root_cluster)
        return add_cluster(layout, layout->root_cluster, &usage->witness, error);
    return mr_ranges_add(&usage->witness, layout->tables_end - tail, tail, error);
}

static int read_layout(struct mr_io *volume, struct layout *layout, struct mr_error *error)
{
    uint8_t boot[BOOT_BYTES] = {0};

    if (volume->size_bytes >= sizeof boot && mr_io_read(volume, 0, boot, sizeof boot, error))
        return -1;
    if (mr_le16(boot + 510) != 0xaa55 || (!parse_exfat(boot, layout) && !parse_fat(boot, layout)))
        return mr_fail(error, MR_E_NOT_FOUND, "%s holds no file system that is known here",
                       volume->name);
    return 0;
}

uint64_t mr_fat_size(struct mr_io *volume)
{
    struct layout layout = {0};
    struct mr_error ignored;

    return read_layout(volume, &layout, &ignored)
               ? 0
               : cluster_start(&layout, FIRST_CLUSTER + layout.cluster_count);
}

int mr_fat_usage(struct mr_io *volume, struct mr_usage *usage, struct mr_error *error)
{
    struct layout layout = {0};

    if (read_layout(volume, &layout, error))
        return -1;
    if (layout.tables_end > layout.heap_start || layout.heap_start > volume->size_bytes)
        return mr_fail(error, MR_E_CORRUPT, "the FAT on %s does not fit its volume", volume->name);
    layout.cluster_count = MR_MIN(layout.cluster_count,
                                  (volume->size_bytes - layout.heap_start) / layout.cluster_bytes);

    const uint64_t end = cluster_start(&layout, FIRST_CLUSTER + layout.cluster_count);
    if (add_fixed_parts(&layout, usage, error) ||
        (layout.is_exfat ? add_from_bitmap(volume, &layout, usage, error)
                         : add_from_table(volume, &layout, &usage->used, error)) ||
        mr_ranges_add(&usage->used, end, volume->size_bytes - end, error))
        return -1;
    mr_ranges_tidy(&usage->used);
    mr_ranges_tidy(&usage->witness);
    return 0;
}
