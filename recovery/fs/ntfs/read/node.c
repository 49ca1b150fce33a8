/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "fs/ntfs/read/node.h"

#include "base/ranges.h"
#include "base/text.h"
#include "fs/ntfs/read/special.h"

#define TICKS_PER_SECOND 10000000
#define SECONDS_BEFORE_1970 INT64_C(11644473600)
#define STANDARD_BYTES_1_2 0x30U
#define STANDARD_BYTES_3_0 0x48U
#define MAX_UNIT_BYTES (1U << 20)

/* The first piece of a $DATA attribute. */
struct mr_ntfs_stream_head {
    struct mr_ntfs_attribute attribute;
    const struct mr_ntfs_record *record;
};

enum slot {
    SECURITY,
    REPARSE,
    OBJECT_ID,
    EA,
    EFS,
    SLOTS
};

static const struct {
    const char *name;
    uint32_t type;
    enum mr_attribute_kind kind;
} slots[SLOTS] = {
    [SECURITY] = {"", MR_NTFS_AT_SECURITY, MR_ATTRIBUTE_SECURITY},
    [REPARSE] = {"", MR_NTFS_AT_REPARSE, MR_ATTRIBUTE_REPARSE},
    [OBJECT_ID] = {"", MR_NTFS_AT_OBJECT_ID, MR_ATTRIBUTE_OBJECT_ID},
    [EA] = {"", MR_NTFS_AT_EA, MR_ATTRIBUTE_EA},
    [EFS] = {"$EFS", MR_NTFS_AT_UTILITY, MR_ATTRIBUTE_NATIVE},
};

/* What one walk over a file's attributes finds, besides its names and streams. */
struct draft {
    const struct mr_ntfs_file *file;
    struct mr_node_info info;
    struct mr_bytes standard;
    bool has_children;
    bool has_content;              /* streams.items[0] is the unnamed one */
    struct mr_range places[SLOTS]; /* in builder->values */
};

struct mr_time mr_ntfs_time(uint64_t ticks)
{
    return (struct mr_time){(int64_t)(ticks / TICKS_PER_SECOND) - SECONDS_BEFORE_1970,
                            (uint32_t)(ticks % TICKS_PER_SECOND) * 100};
}

uint64_t mr_ntfs_ticks(struct mr_time time)
{
    if (time.seconds < -SECONDS_BEFORE_1970)
        return 0;
    const uint64_t seconds = (uint64_t)time.seconds + (uint64_t)SECONDS_BEFORE_1970;
    const uint64_t fraction = time.nanoseconds / 100;

    if (seconds > (UINT64_MAX - fraction) / TICKS_PER_SECOND)
        return UINT64_MAX;
    return seconds * TICKS_PER_SECOND + fraction;
}

static struct mr_bytes slot_value(const struct mr_ntfs_builder *builder, const struct draft *draft,
                                  enum slot slot)
{
    const struct mr_range place = draft->places[slot];

    if (place.start == place.end)
        return (struct mr_bytes){0};
    return (struct mr_bytes){builder->values.items + place.start,
                             (size_t)(place.end - place.start)};
}

static int take_value(struct mr_ntfs_builder *builder, struct draft *draft,
                      const struct mr_ntfs_attribute *attribute, struct mr_error *error)
{
    for (size_t i = 0; i < SLOTS; i++) {
        const size_t start = builder->values.count;

        if (attribute->type != slots[i].type || !mr_ntfs_name_is(attribute->name, slots[i].name))
            continue;
        if (mr_ntfs_file_value(draft->file, attribute, builder->geometry, builder->volume,
                               MR_MAX_VALUE_BYTES, &builder->values, error)) {
            /* Without these two, the streams would pass for a content that they are not. */
            if (error->cause == MR_E_NO_MEMORY || i == REPARSE || i == EFS)
                return -1;
            builder->lost_metadata = true;
        }
        draft->places[i] = (struct mr_range){start, builder->values.count};
    }
    return 0;
}

static int take_name(struct mr_ntfs_builder *builder, const struct mr_ntfs_attribute *attribute,
                     struct mr_error *error)
{
    struct mr_ntfs_file_name name;

    if (!attribute->resident || !mr_ntfs_file_name_parse(attribute->value, &name))
        return mr_fail(error, MR_E_CORRUPT, "one of its names is corrupt");
    const uint64_t number = mr_ntfs_reference_number(name.parent_reference);

    if (number == MR_NTFS_EXTEND)
        return 0;
    /* From here on the field holds the parent's id. */
    name.parent_reference = builder->resolve_parent
                                ? builder->resolve_parent(builder->context, name.parent_reference)
                                : MR_MIN(number, MR_NONE - 1);
    return name.parent_reference == MR_NONE ? 0 : MR_PUSH(&builder->names, name, error);
}

static int take_stream(struct mr_ntfs_builder *builder, struct draft *draft,
                       struct mr_ntfs_stream_head head, struct mr_error *error)
{
    if (MR_PUSH(&builder->streams, head, error))
        return -1;
    if (head.attribute.name.length)
        return 0;
    if (draft->has_content || draft->info.type == MR_TYPE_DIRECTORY)
        return mr_fail(error, MR_E_CORRUPT, "it has one content too many");
    builder->streams.items[builder->streams.count - 1] = builder->streams.items[0];
    builder->streams.items[0] = head;
    draft->has_content = true;
    return 0;
}

/* Whether the first entry of an index root is anything but a last one with no block below it. */
static bool index_has_entries(struct mr_bytes root)
{
    if (root.length < 0x20 || !mr_fits(mr_le32(root.data + 0x10), 0x20, root.length))
        return false;
    return (mr_le16(root.data + 0x10 + mr_le32(root.data + 0x10) + 0x0c) & 3) != 2;
}

static int gather(struct mr_ntfs_builder *builder, struct draft *draft, struct mr_error *error)
{
    struct mr_ntfs_cursor cursor = {0};
    struct mr_ntfs_attribute attribute;
    int status = 0;

    while (status == 0 && mr_ntfs_file_next(draft->file, &cursor, &attribute)) {
        const struct mr_ntfs_record *record = &draft->file->records[cursor.record];

        if (attribute.first_vcn != 0)
            continue;
        if (attribute.type == MR_NTFS_AT_STANDARD && attribute.resident)
            draft->standard = attribute.value;
        else if (attribute.type == MR_NTFS_AT_NAME)
            status = take_name(builder, &attribute, error);
        else if (attribute.type == MR_NTFS_AT_DATA)
            status =
                take_stream(builder, draft, (struct mr_ntfs_stream_head){attribute, record}, error);
        else if (attribute.type == MR_NTFS_AT_INDEX_ROOT && attribute.resident)
            draft->has_children |= index_has_entries(attribute.value);
        else
            status = take_value(builder, draft, &attribute, error);
    }
    if (status == 0 && cursor.broken)
        return mr_fail(error, MR_E_CORRUPT, "one of its attributes is corrupt");
    return status;
}

static bool is_volatile(const struct mr_ntfs_file_name *name)
{
    return name->parent_reference == MR_NTFS_ROOT &&
           (mr_ntfs_name_folds_to(name->text, "HIBERFIL.SYS") ||
            mr_ntfs_name_folds_to(name->text, "PAGEFILE.SYS") ||
            mr_ntfs_name_folds_to(name->text, "SWAPFILE.SYS"));
}

static void describe(const struct mr_ntfs_builder *builder, struct draft *draft)
{
    const uint8_t *standard = draft->standard.data;
    struct mr_node_info *info = &draft->info;
    const bool is_directory = info->type == MR_TYPE_DIRECTORY;

    info->times[MR_TIME_BORN] = mr_ntfs_time(mr_le64(standard));
    info->times[MR_TIME_MODIFIED] = mr_ntfs_time(mr_le64(standard + 0x08));
    info->times[MR_TIME_CHANGED] = mr_ntfs_time(mr_le64(standard + 0x10));
    info->times[MR_TIME_ACCESSED] = mr_ntfs_time(mr_le64(standard + 0x18));
    info->native_flags =
        mr_le32(standard + 0x20) & ~(MR_NTFS_FILE_DIRECTORY | MR_NTFS_FILE_CASE_SENSITIVE);
    if (is_directory)
        info->native_flags |= MR_NTFS_FILE_DIRECTORY;
    if (is_directory && standard[MR_NTFS_STANDARD_VERSION_AT] == 1)
        info->native_flags |= MR_NTFS_FILE_CASE_SENSITIVE;
    info->mode = is_directory ? 0755 : 0644;
    info->flags |= MR_NODE_HAS_BIRTH;
    /* On a directory the flag only says that new files are to be encrypted. */
    if (!is_directory && (info->native_flags & MR_NTFS_FILE_ENCRYPTED))
        info->flags |= MR_NODE_ENCRYPTED;
    if (!is_directory && builder->names.count && is_volatile(&builder->names.items[0]))
        info->flags |= MR_NODE_VOLATILE;
}

static int interpret_interix(struct mr_ntfs_builder *builder, struct draft *draft,
                             struct mr_error *error)
{
    const struct mr_ntfs_attribute *content = &builder->streams.items[0].attribute;
    const size_t start = builder->values.count;

    if (content->size_bytes > MR_NTFS_MAX_INTERIX_BYTES || (!content->resident && content->flags))
        return 0;
    if (mr_ntfs_file_value(draft->file, content, builder->geometry, builder->volume,
                           MR_NTFS_MAX_INTERIX_BYTES, &builder->values, error))
        return error->cause == MR_E_NO_MEMORY ? -1 : 0;
    return mr_ntfs_interpret_interix(
        (struct mr_bytes){builder->values.items + start, builder->values.count - start},
        &draft->info, &builder->target, error);
}

static int interpret(struct mr_ntfs_builder *builder, struct draft *draft, struct mr_error *error)
{
    const struct mr_bytes reparse = slot_value(builder, draft, REPARSE);

    if (draft->info.id == MR_NTFS_ROOT)
        return 0;
    if (reparse.length)
        return mr_ntfs_interpret_reparse(reparse, slot_value(builder, draft, EA),
                                         draft->has_children, &draft->info, &builder->target,
                                         error);
    if (draft->has_content && (draft->info.native_flags & MR_NTFS_FILE_SYSTEM))
        return interpret_interix(builder, draft, error);
    return 0;
}

static uint32_t security_id_in(struct mr_bytes standard)
{
    return standard.length >= STANDARD_BYTES_3_0 ? mr_le32(standard.data + 0x34) : 0;
}

uint32_t mr_ntfs_security_id(const struct mr_ntfs_file *file)
{
    struct mr_ntfs_attribute standard;

    if (!mr_ntfs_file_find(file, MR_NTFS_AT_STANDARD, "", &standard) || !standard.resident)
        return 0;
    return security_id_in(standard.value);
}

static int add_node(struct mr_ntfs_builder *builder, const struct draft *draft,
                    struct mr_error *error)
{
    struct mr_attribute attributes[SLOTS + 2];
    size_t count = 0;
    const uint32_t security_id = security_id_in(draft->standard);

    if (draft->info.type == MR_TYPE_SYMLINK)
        attributes[count++] = (struct mr_attribute){
            .kind = MR_ATTRIBUTE_LINK_TARGET,
            .value = {builder->target.items, builder->target.count},
        };
    for (enum slot slot = 0; slot < SLOTS; slot++) {
        struct mr_bytes value = slot_value(builder, draft, slot);

        if (slot == SECURITY && security_id && builder->secure) {
            const struct mr_bytes shared = mr_ntfs_secure_find(builder->secure, security_id);

            value = shared.length ? shared : value;
            builder->lost_metadata |= value.length == 0;
        }
        if (slot == OBJECT_ID && builder->object_ids)
            value = mr_ntfs_object_ids_complete(builder->object_ids, value);
        if (value.length)
            attributes[count++] =
                (struct mr_attribute){slots[slot].kind, mr_bytes_of(slots[slot].name), value};
    }
    if (draft->info.id == MR_NTFS_ROOT && builder->settings.length)
        attributes[count++] = (struct mr_attribute){
            .kind = MR_ATTRIBUTE_NATIVE,
            .value = {builder->settings.bytes, builder->settings.length},
        };
    return mr_snapshot_add_node(builder->snapshot, &draft->info, attributes, count, error);
}

static struct mr_bytes to_text(struct mr_bytes utf16, uint8_t buffer[MR_MAX_NAME_BYTES])
{
    return (struct mr_bytes){buffer, mr_utf16le_to_wtf8(utf16.data, utf16.length / 2, buffer)};
}

static int place_resident(struct mr_ntfs_builder *builder, const struct mr_ntfs_stream_head *head,
                          struct mr_stream_info *info, struct mr_error *error)
{
    const uint64_t record_bytes = builder->geometry->record_bytes;

    if (info->size_bytes == 0)
        return 0;
    if (!builder->mft_runs) {
        info->place = MR_PLACE_KEPT;
        info->kept = head->attribute.value;
        return 0;
    }
    info->place = MR_PLACE_RECORD;
    info->detail = (uint32_t)(head->attribute.value.data - head->record->data);
    return mr_ntfs_runs_cut(builder->mft_runs, head->record->number * record_bytes, record_bytes,
                            &builder->runs, error);
}

static int place_non_resident(struct mr_ntfs_builder *builder, const struct draft *draft,
                              const struct mr_ntfs_attribute *first, struct mr_stream_info *info,
                              struct mr_error *error)
{
    bool whole;

    if (first->size_bytes > first->allocated_bytes)
        return mr_fail(error, MR_E_CORRUPT, "a stream is larger than its space");
    if (first->flags & MR_NTFS_ENCRYPTED) {
        info->encoding = MR_ENCODING_ENCRYPTED;
    } else if ((first->flags & MR_NTFS_COMPRESSED) && first->compression_unit) {
        const uint64_t unit_bytes = (uint64_t)builder->geometry->cluster_bytes
                                    << MR_MIN(first->compression_unit, 32);

        if (unit_bytes > MAX_UNIT_BYTES)
            return mr_fail(error, MR_E_CORRUPT, "its compression unit is impossible");
        info->encoding = MR_ENCODING_LZNT1;
        info->detail = (uint32_t)unit_bytes;
    }
    if (mr_ntfs_file_runs(draft->file, first, builder->geometry, &builder->runs, &whole, error))
        return -1;
    info->flags |= whole ? 0 : MR_STREAM_INCOMPLETE;
    return 0;
}

static int add_stream(struct mr_ntfs_builder *builder, const struct draft *draft,
                      const struct mr_ntfs_stream_head *head, struct mr_error *error)
{
    const struct mr_ntfs_attribute *first = &head->attribute;
    uint8_t name[MR_MAX_NAME_BYTES];
    struct mr_stream_info info = {
        .name = to_text(first->name, name),
        .size_bytes = first->size_bytes,
        .valid_bytes = MR_MIN(first->valid_bytes, first->size_bytes),
        .flags = first->flags & MR_NTFS_SPARSE ? MR_STREAM_SPARSE : 0,
    };

    builder->runs.count = 0;
    if (first->resident ? place_resident(builder, head, &info, error)
                        : place_non_resident(builder, draft, first, &info, error))
        return -1;
    info.runs = builder->runs.items;
    info.run_count = builder->runs.count;
    return mr_snapshot_add_stream(builder->snapshot, &info, error);
}

static int add_streams(struct mr_ntfs_builder *builder, const struct draft *draft,
                       struct mr_error *error)
{
    const size_t first = draft->has_content && draft->info.type != MR_TYPE_FILE;

    for (size_t i = first; i < builder->streams.count; i++) {
        if (add_stream(builder, draft, &builder->streams.items[i], error))
            return -1;
    }
    return 0;
}

/* The other half of a pair of a long and a short name, or NULL. A file has one such pair. */
static const struct mr_ntfs_file_name *partner_of(const struct mr_ntfs_builder *builder,
                                                  const struct mr_ntfs_file_name *name)
{
    if (name->space != MR_NTFS_WIN32 && name->space != MR_NTFS_DOS)
        return NULL;
    for (size_t i = 0; i < builder->names.count; i++) {
        const struct mr_ntfs_file_name *other = &builder->names.items[i];

        if (other->space == (name->space == MR_NTFS_DOS ? MR_NTFS_WIN32 : MR_NTFS_DOS) &&
            other->parent_reference == name->parent_reference)
            return other;
    }
    return NULL;
}

/* Fails only if no name could be added, since names cannot be taken back. */
static int add_names(struct mr_ntfs_builder *builder, uint32_t id, struct mr_error *error)
{
    static const enum mr_name_space spaces[] = {MR_NAME_POSIX, MR_NAME_WIN32, MR_NAME_WIN32_AND_DOS,
                                                MR_NAME_WIN32_AND_DOS};
    uint8_t text[MR_MAX_NAME_BYTES];
    uint8_t short_text[MR_MAX_NAME_BYTES];
    int status = -1;

    for (size_t i = 0; i < builder->names.count; i++) {
        const struct mr_ntfs_file_name *name = &builder->names.items[i];
        const struct mr_ntfs_file_name *partner = partner_of(builder, name);
        struct mr_name_info info = {
            .node_id = id,
            .parent_id = (uint32_t)name->parent_reference,
            .text = to_text(name->text, text),
            .space = spaces[name->space],
        };

        if (partner && name->space == MR_NTFS_DOS)
            continue;
        if (partner && partner->text.length / 2 <= MR_MAX_SHORT_NAME_BYTES / 3)
            info.short_text = to_text(partner->text, short_text);
        if (mr_snapshot_add_name(builder->snapshot, &info, error) == 0)
            status = 0;
        else if (error->cause != MR_E_CORRUPT)
            return -1;
        else
            builder->lost_metadata = true;
    }
    return status;
}

int mr_ntfs_add_file(struct mr_ntfs_builder *builder, const struct mr_ntfs_file *file,
                     struct mr_error *error)
{
    const struct mr_ntfs_record *base = &file->records[0];
    const bool is_root = base->number == MR_NTFS_ROOT;
    struct draft draft = {
        .file = file,
        .info.id = base->number,
        .info.generation = base->sequence,
        .info.type = base->flags & MR_NTFS_IS_DIRECTORY ? MR_TYPE_DIRECTORY : MR_TYPE_FILE,
        .info.flags = base->flags & MR_NTFS_IN_USE ? 0 : MR_NODE_DELETED,
    };

    builder->lost_metadata = false;
    builder->names.count = builder->streams.count = 0;
    builder->values.count = builder->target.count = 0;
    if (base->number < MR_NTFS_SYSTEM_FILES && !is_root)
        return 0;
    if (gather(builder, &draft, error))
        return -1;
    if (builder->names.count == 0 && !is_root)
        return 0;
    if (draft.standard.length < STANDARD_BYTES_1_2)
        return mr_fail(error, MR_E_CORRUPT, "its standard information is missing");
    if (draft.info.type == MR_TYPE_FILE && (is_root || !draft.has_content))
        return mr_fail(error, MR_E_CORRUPT, "its content is missing");
    describe(builder, &draft);
    if (interpret(builder, &draft, error) || add_node(builder, &draft, error))
        return -1;
    if (add_streams(builder, &draft, error) ||
        (!is_root && add_names(builder, base->number, error))) {
        mr_snapshot_drop_last_node(builder->snapshot);
        return -1;
    }
    return 0;
}

void mr_ntfs_builder_release(struct mr_ntfs_builder *builder)
{
    MR_RELEASE(&builder->names);
    MR_RELEASE(&builder->streams);
    MR_RELEASE(&builder->runs);
    MR_RELEASE(&builder->values);
    MR_RELEASE(&builder->target);
}
