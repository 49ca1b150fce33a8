/* SPDX-License-Identifier: GPL-3.0-or-later */
/* libfdisk partitions a sparse file in memory, and the table is then read from that as from a disk.
 */
#include <libfdisk/libfdisk.h>
#include <stdio.h>
#include <unistd.h>

#include "disk/table/layout.h"
#include "disk/table/partitions.h"
#include "os/file.h"

struct scratch {
    struct mr_io io;
    int fd;
};

static int read_scratch(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                        struct mr_error *error)
{
    if (mr_read_fully(((struct scratch *)io)->fd, offset_bytes, buffer, length) != length)
        return mr_fail_errno(error, "cannot read %s", io->name);
    return 0;
}

/* Its remarks need no answer, and a question means that it cannot do as it was told. */
static int decline(struct fdisk_context *context, struct fdisk_ask *ask, void *data)
{
    const int type = fdisk_ask_get_type(ask);

    (void)context;
    (void)data;
    return type == FDISK_ASKTYPE_INFO || type == FDISK_ASKTYPE_WARN || type == FDISK_ASKTYPE_WARNX
               ? 0
               : -EINVAL;
}

static bool are_same(const struct mr_partition *a, const struct mr_partition *b)
{
    return a->number == b->number && a->role == b->role && a->offset_bytes == b->offset_bytes &&
           a->size_bytes == b->size_bytes;
}

static bool is_in_table(const struct mr_table *table, const struct mr_partition *partition)
{
    for (size_t i = 0; i < table->partitions.count; i++) {
        if (are_same(&table->partitions.items[i], partition))
            return true;
    }
    return false;
}

/* The chain of logical partitions is always made anew. */
static bool stays(const struct mr_layout *layout, const struct mr_partition *partition)
{
    for (size_t i = 0; i < layout->entries.count; i++) {
        if (are_same(&layout->entries.items[i].partition, partition))
            return partition->role == MR_PARTITION_PRIMARY;
    }
    return false;
}

/* Only a script can give a GPT another first usable sector than the one at 1 MiB. */
static bool create_label(struct fdisk_context *context, const struct mr_layout *layout)
{
    struct fdisk_script *script = fdisk_new_script(context);
    const bool is_gpt = layout->kind == MR_TABLE_GPT;
    char first_lba[24];
    char id[48];

    snprintf(first_lba, sizeof first_lba, "%u", 2 + MR_GPT_ARRAY_BYTES / layout->sector_bytes);
    snprintf(id, sizeof id, "%s%s", is_gpt ? "" : "0x", layout->id);
    const bool done = script && !fdisk_script_set_header(script, "label", is_gpt ? "gpt" : "dos") &&
                      (!is_gpt || !fdisk_script_set_header(script, "first-lba", first_lba)) &&
                      (!layout->id[0] || !fdisk_script_set_header(script, "label-id", id)) &&
                      !fdisk_apply_script_headers(context, script);

    /* Each holds a reference to the other. */
    fdisk_set_script(context, NULL);
    fdisk_unref_script(script);
    return done;
}

/* From the last, as deleting a logical partition renumbers those after it. */
static bool prune_label(struct fdisk_context *context, const struct mr_layout *layout,
                        const struct mr_table *base)
{
    if (!fdisk_is_labeltype(context,
                            base->kind == MR_TABLE_GPT ? FDISK_DISKLABEL_GPT : FDISK_DISKLABEL_DOS))
        return false;
    for (size_t i = base->partitions.count; i-- > 0;) {
        const struct mr_partition *partition = &base->partitions.items[i];

        if (!stays(layout, partition) && fdisk_delete_partition(context, partition->number - 1))
            return false;
    }
    return true;
}

/* The caller gives up the reference. */
static struct fdisk_parttype *type_of(struct fdisk_context *context,
                                      const struct mr_layout_entry *entry)
{
    char code[4];

    snprintf(code, sizeof code, "%02x", entry->code);
    return fdisk_label_parse_parttype(fdisk_get_label(context, NULL),
                                      fdisk_is_label(context, GPT) ? entry->type : code);
}

static bool describe(struct fdisk_context *context, const struct mr_layout_entry *entry,
                     struct fdisk_partition *wanted)
{
    const bool is_gpt = fdisk_is_label(context, GPT);
    const uint64_t sector_bytes = fdisk_get_sector_size(context);
    struct fdisk_parttype *type = type_of(context, entry);
    const bool done =
        type && !fdisk_partition_set_type(wanted, type) &&
        !fdisk_partition_set_partno(wanted, entry->partition.number - 1) &&
        !fdisk_partition_set_start(wanted, entry->partition.offset_bytes / sector_bytes) &&
        !fdisk_partition_set_size(wanted, entry->partition.size_bytes / sector_bytes) &&
        !fdisk_partition_size_explicit(wanted, 1) &&
        (!is_gpt || !entry->uuid[0] || !fdisk_partition_set_uuid(wanted, entry->uuid)) &&
        (!is_gpt || !entry->name[0] || !fdisk_partition_set_name(wanted, entry->name));

    fdisk_unref_parttype(type);
    return done;
}

static bool add_entry(struct fdisk_context *context, const struct mr_layout_entry *entry)
{
    const uint64_t lead_bytes = entry->partition.offset_bytes - entry->record_bytes;
    struct fdisk_partition *wanted = fdisk_new_partition();
    const bool is_gpt = fdisk_is_label(context, GPT);
    size_t index = 0;

    /* In an MBR this is the least start, and also how far before a logical partition its record
     * goes. */
    if (!is_gpt)
        fdisk_set_first_lba(context, entry->partition.role == MR_PARTITION_LOGICAL
                                         ? lead_bytes / fdisk_get_sector_size(context)
                                         : 1);
    const bool added =
        wanted && describe(context, entry, wanted) && !fdisk_add_partition(context, wanted, &index);

    fdisk_unref_partition(wanted);
    if (!added)
        return false;
    if (is_gpt)
        return !fdisk_gpt_set_partition_attrs(context, index, entry->attributes);
    return !entry->is_active || !fdisk_toggle_partition_flag(context, index, DOS_FLAG_ACTIVE);
}

/* NULL if it fails. */
static struct fdisk_context *open_scratch(int fd, uint32_t sector_bytes)
{
    struct fdisk_context *context = fdisk_new_context();

    if (context && !fdisk_set_ask(context, decline, NULL) && !fdisk_disable_dialogs(context, 1) &&
        !fdisk_save_user_sector_size(context, sector_bytes, sector_bytes) &&
        !fdisk_assign_device_by_fd(context, fd, "scratch", 0))
        return context;
    fdisk_unref_context(context);
    return NULL;
}

/* Writes the label if all has gone well, and says whether it still has. Accepts NULL. */
static bool close_scratch(struct fdisk_context *context, bool is_done)
{
    const bool is_written = is_done && !fdisk_write_disklabel(context);

    if (context)
        fdisk_deassign_device(context, 1);
    fdisk_unref_context(context);
    return is_written;
}

static bool partition(struct fdisk_context *context, const struct mr_layout *layout,
                      const struct mr_table *base)
{
    if (!(base ? prune_label(context, layout, base) : create_label(context, layout)))
        return false;
    for (size_t i = 0; i < layout->entries.count; i++) {
        const struct mr_layout_entry *entry = &layout->entries.items[i];
        const bool is_there =
            base && is_in_table(base, &entry->partition) && stays(layout, &entry->partition);

        if (!is_there && !add_entry(context, entry))
            return false;
    }
    return true;
}

/* libfdisk moves or shortens a partition that does not suit it, and says nothing. */
static bool is_as_asked(const struct mr_table *table, const struct mr_layout *layout)
{
    for (size_t i = 0; i < layout->entries.count; i++) {
        if (!is_in_table(table, &layout->entries.items[i].partition))
            return false;
    }
    return table->kind == layout->kind && table->partitions.count == layout->entries.count;
}

static int read_back(struct scratch *scratch, const struct mr_layout *layout,
                     struct mr_table *table, struct mr_error *error)
{
    if (mr_table_gather(&scratch->io, layout->sector_bytes, table, error) ||
        mr_table_parse(table, error))
        return -1;
    if (!is_as_asked(table, layout))
        return mr_fail(error, MR_E_REFUSED, "libfdisk would put the partitions in other places");
    return 0;
}

int mr_layout_make(const struct mr_layout *layout, const struct mr_table *base, uint64_t disk_bytes,
                   struct mr_table *table, struct mr_error *error)
{
    struct scratch scratch = {
        .io = {.name = "the new partition table", .size_bytes = disk_bytes, .read = read_scratch}};

    *table = (struct mr_table){0};
    if (mr_table_mock_disk(base ? base : table, disk_bytes, &scratch.fd, error))
        return -1;
    struct fdisk_context *context = open_scratch(scratch.fd, layout->sector_bytes);
    const bool made = close_scratch(context, context && partition(context, layout, base));
    const int result =
        made ? read_back(&scratch, layout, table, error)
             : mr_fail(error, MR_E_REFUSED, "libfdisk cannot make a table of these partitions");

    close(scratch.fd);
    return result;
}

/* The scratch file lacks the boot code, and libfdisk words a protective MBR in its own way. */
static bool refresh_sectors(struct mr_table *table, int fd)
{
    const size_t own_bytes = table->kind == MR_TABLE_GPT ? MR_MBR_BYTES : MR_MBR_ENTRIES_AT;
    struct mr_table_piece piece;

    for (size_t at = 0; mr_table_next_piece(table, &at, &piece);) {
        const size_t kept = piece.offset_bytes ? 0 : own_bytes;
        const size_t length = piece.bytes.length - kept;

        if (mr_read_fully(fd, piece.offset_bytes + kept, table->sectors.items + at - length,
                          length) != length)
            return false;
    }
    return true;
}

int mr_table_set_type(struct mr_table *table, const struct mr_layout_entry *entry,
                      struct mr_error *error)
{
    int fd;

    if (mr_table_mock_disk(table, mr_table_disk_sectors(table) * table->sector_bytes, &fd, error))
        return -1;
    struct fdisk_context *context = open_scratch(fd, table->sector_bytes);
    struct fdisk_parttype *type =
        context && fdisk_has_label(context) ? type_of(context, entry) : NULL;
    const bool is_set =
        type && !fdisk_set_partition_type(context, entry->partition.number - 1, type);

    fdisk_unref_parttype(type);
    const bool is_done = close_scratch(context, is_set) && refresh_sectors(table, fd);

    close(fd);
    return is_done ? 0
                   : mr_fail(error, MR_E_REFUSED, "libfdisk cannot change the partition's type");
}
