/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What old inode tables and the journal say beyond a snapshot. Only the directories that have
 * changed are listed. The collector knows nodes by its own ids, which get their final ones last.
 */
#include "base/sort.h"
#include "fs/ext/read/bitmap.h"
#include "fs/ext/read/directory.h"
#include "fs/ext/read/names.h"
#include "fs/ext/read/nodes.h"
#include "fs/ext/salvage/state.h"

#define FIRST_STEP_BYTES (64 * MR_KIB)
#define STEP_BYTES (256 * MR_KIB)
/* Of so many directories whose inodes are lost, all blocks are looked for; of more, the first. */
#define MAX_SOUGHT 32U

/* A node of `later`. */
struct alias {
    uint32_t own_id; /* the collector's */
    uint32_t id;
    uint32_t number;
    uint32_t node;
    uint32_t links_unnamed;
};

/* An entry, in the collector's ids, for an inode that is not among the later nodes. */
struct stranger {
    uint32_t directory;
    uint32_t inode;
    uint32_t text; /* a blob */
    uint8_t type;
    bool encrypted;
};

struct rereading {
    struct mr_ext_collector collector; /* first, since it is the context of its reader's helper */
    const struct mr_rereading *request;
    struct mr_sequel *sequel;
    struct mr_mask mask;
    struct mr_ext_volume volume;
    bool is_whole;
    struct mr_ext_reader comparer; /* adds to the scratch snapshot */
    struct mr_ranges seen;         /* the numbers of the slots that hold an inode; not tidy */
    MR_ARRAY(struct alias) aliases;
    MR_ARRAY(struct stranger) strangers;
    struct mr_blobs texts;
    MR_ARRAY(uint32_t) sought; /* known directories */
};

static int add_later(struct rereading *work, const struct mr_ext_version *version,
                     enum mr_relation relation, struct mr_error *error)
{
    struct mr_sequel *sequel = work->sequel;
    const struct ext2_inode_large *raw = version->inode.raw;
    struct alias alias = {.id = version->inode.number,
                          .number = version->inode.number,
                          .node = (uint32_t)sequel->later.nodes.count,
                          .links_unnamed = LINUX_S_ISDIR(raw->i_mode) ? 1 : raw->i_links_count};

    if (mr_ext_collect(&work->collector, version, relation != MR_RELATION_NO_NEWS, error))
        return -1;
    if (sequel->later.nodes.count == alias.node)
        return 0;
    alias.own_id = sequel->later.nodes.items[alias.node].id;
    if (relation == MR_RELATION_SAME_FILE)
        sequel->of_nodes[mr_node_find(sequel->known, alias.number)] |= MR_SINCE_CHANGED;
    else if (mr_sequel_id(sequel, alias.number, raw->i_generation, true, &alias.id, error))
        return -1;
    if (version->moment == MR_EXT_NOW &&
        mr_ranges_add(&sequel->records, mr_ext_inode_offset(&work->volume, alias.number),
                      work->volume.inode_bytes, error))
        return -1;
    return MR_PUSH(&work->aliases, alias, error);
}

static int compare_version(void *context, const struct mr_ext_version *version,
                           struct mr_error *error)
{
    struct rereading *work = context;
    const bool is_deleted = version->kind == MR_EXT_DELETED;
    enum mr_relation relation = MR_RELATION_NO_NEWS;

    if (version->kind >= MR_EXT_LIVE && mr_ranges_add(&work->seen, version->inode.number, 1, error))
        return -1;
    if (version->kind == MR_EXT_FREE) {
        struct mr_node_info info;

        mr_ext_inode_describe(&work->volume, version->inode, &info);
        mr_sequel_note_free(work->sequel, info.id, info.times[MR_TIME_CHANGED]);
        return 0;
    }
    if (version->kind == MR_EXT_LIVE || (is_deleted && work->sequel->undeletes)) {
        struct mr_snapshot *scratch = &work->sequel->scratch;
        const bool whole = mr_ext_version_map(&work->volume, &work->collector.history, version,
                                              &work->collector.map);

        if (mr_ext_reader_add_node(&work->comparer, version->inode, version->inode.number,
                                   is_deleted ? MR_NODE_DELETED : 0, error) &&
            !mr_ext_is_damage(error))
            return -1;
        if (!whole && scratch->streams.count)
            scratch->streams.items[0].flags |= MR_STREAM_INCOMPLETE;
        relation = mr_sequel_relate(work->sequel);
    }
    /* What an unchanged file holds, the merge knows from the snapshot. */
    if (relation == MR_RELATION_NO_NEWS && version->kind == MR_EXT_LIVE) {
        work->collector.history.moment = MR_EXT_NOW;
        return 0;
    }
    return add_later(work, version, relation, error);
}

/* One past the last of a group's slots that the snapshot has. */
static uint32_t known_slots(const struct rereading *work, uint32_t group)
{
    const struct mr_snapshot *known = work->sequel->known;
    const uint64_t per_group = work->volume.super->s_inodes_per_group;
    const size_t after = MR_SEEK_BY(&known->nodes, struct mr_node, id, (group + 1) * per_group + 1);
    const uint64_t last = after ? known->nodes.items[after - 1].id : 0;

    return last > group * per_group ? (uint32_t)(last - group * per_group) : 0;
}

static uint64_t last_seen(const struct rereading *work)
{
    return work->seen.count ? work->seen.items[work->seen.count - 1].end : 0;
}

/*
 * Inodes are handed out lowest first, so a table is read only until it goes blank. `may_go_on` says
 * whether the group may have inodes that nothing knows of, and is set if the next one may.
 */
static int scan_group(struct rereading *work, uint32_t group, bool *may_go_on,
                      struct mr_error *error)
{
    const struct mr_ext_volume *volume = &work->volume;
    const struct mr_ext_history *history = &work->collector.history;
    const struct mr_ext_version_visitor visitor = {work, compare_version, work->is_whole};
    const uint32_t per_group = volume->super->s_inodes_per_group;
    const uint32_t written = work->is_whole ? mr_ext_group_watermark(volume, group) : per_group;
    const uint32_t known =
        MR_MAX(known_slots(work, group), mr_ext_copied_slots(volume, history, group));
    uint64_t unreadable_count = 0;
    struct mr_ext_slots slots = {group, 0, 0, written};

    while (slots.end < known || (*may_go_on && slots.end < written)) {
        const uint64_t before = last_seen(work);
        const uint64_t unreadable_before = unreadable_count;

        slots.first = slots.end;
        slots.end = MR_MIN(per_group,
                           slots.first + (uint32_t)((slots.first ? STEP_BYTES : FIRST_STEP_BYTES) /
                                                    volume->inode_bytes));
        if (mr_ext_scan_versions(volume, history, slots, &visitor, &unreadable_count, error) ||
            mr_check_cancel(work->request->observer, error))
            return -1;
        *may_go_on =
            last_seen(work) != before || unreadable_count != unreadable_before ||
            slots.end <= known ||
            mr_ranges_overlap(work->request->written,
                              mr_ext_inode_offset(volume, group * per_group + slots.end), 1);
    }
    return 0;
}

static int scan_tables(struct rereading *work, struct mr_error *error)
{
    struct ext2_super_block *super = work->volume.super;
    const uint64_t flex_groups =
        ext2fs_has_feature_flex_bg(super) ? UINT64_C(1) << (super->s_log_groups_per_flex % 32) : 1;
    const uint32_t groups = work->volume.fs->group_desc_count;
    bool may_go_on = true;
    struct mr_meter meter;
    int status = 0;

    mr_meter_start(&meter, work->request->observer, "Reading old inode tables", MR_UNIT_ITEMS,
                   groups);
    for (uint32_t group = 0; group < groups && status == 0; group++) {
        /* The groups that share their tables' place are filled in order, unless they are few. */
        may_go_on |= group % flex_groups == 0 || groups <= flex_groups || work->is_whole;
        status = scan_group(work, group, &may_go_on, error) ? -1 : mr_meter_add(&meter, 1, error);
    }
    mr_meter_finish(&meter);
    mr_ranges_tidy(&work->seen);
    return status;
}

static int meet_stranger(void *context, uint32_t directory, const struct mr_ext_entry *entry,
                         bool encrypted, struct mr_error *error)
{
    struct rereading *work = context;
    struct stranger stranger = {directory, entry->inode, 0, entry->type, encrypted};

    if (mr_blobs_add(&work->texts, entry->name, &stranger.text, error))
        return -1;
    return MR_PUSH(&work->strangers, stranger, error);
}

static bool is_lost_directory(const struct rereading *work, uint32_t node)
{
    const struct mr_snapshot *known = work->sequel->known;

    return node != MR_NONE && known->nodes.items[node].type == MR_TYPE_DIRECTORY &&
           !mr_ranges_overlap(&work->seen, known->nodes.items[node].id, 1);
}

static struct mr_ext_listing listing_of(const struct rereading *work, uint32_t node,
                                        uint64_t offset_bytes)
{
    const struct mr_snapshot *known = work->sequel->known;
    struct ext2_inode_large raw = {.i_generation = known->nodes.items[node].generation};
    const struct mr_ext_inode inode = {known->nodes.items[node].id, &raw};

    return (struct mr_ext_listing){.offset_bytes = offset_bytes,
                                   .length_bytes = work->volume.block_bytes,
                                   .directory = inode.number,
                                   .seed = mr_ext_inode_seed(&work->volume, inode),
                                   .encrypted = mr_node_flags(known, node) & MR_NODE_ENCRYPTED};
}

/* The snapshot gives a lost directory's generation, and so the checksum that its blocks must have.
 */
static int find_block(void *context, const uint8_t *block, uint64_t offset_bytes,
                      struct mr_error *error)
{
    struct rereading *work = context;
    const uint32_t number = mr_ext_directory_started_by(block);
    const uint32_t own = mr_node_find(work->sequel->known, number);
    const size_t count = number                   ? is_lost_directory(work, own)
                         : work->volume.checksums ? work->sought.count
                                                  : 0;

    for (size_t i = 0; i < MR_MIN(count, MAX_SOUGHT); i++) {
        const struct mr_ext_listing listing =
            listing_of(work, number ? own : work->sought.items[i], offset_bytes);

        if (mr_ext_directory_checksum_ok(&work->volume, listing.seed, block))
            return MR_PUSH(&work->collector.reader.listings, listing, error);
    }
    return 0;
}

static bool has_nameless(const struct mr_ext_reader *reader)
{
    for (size_t i = 0; i < reader->taken.count; i++) {
        if (!reader->taken.items[i].named && reader->taken.items[i].inode != EXT2_ROOT_INO)
            return true;
    }
    return false;
}

static int list_lost_directories(struct rereading *work, struct mr_error *error)
{
    if (!has_nameless(&work->collector.reader))
        return 0;
    for (uint32_t node = 0;
         node < work->sequel->known->nodes.count && work->sought.count < MAX_SOUGHT; node++) {
        if (is_lost_directory(work, node) && MR_PUSH(&work->sought, node, error))
            return -1;
    }
    if (work->sought.count && mr_ext_visit_first_blocks(&work->volume, find_block, work, error))
        return -1;
    return mr_ext_reader_list(&work->collector.reader, error);
}

static struct alias *alias_of(const struct rereading *work, uint32_t own_id)
{
    const size_t at = MR_SEEK_BY(&work->aliases, struct alias, own_id, own_id);

    return at < work->aliases.count && work->aliases.items[at].own_id == own_id
               ? &work->aliases.items[at]
               : NULL;
}

static uint32_t final_id(const struct rereading *work, uint32_t own_id)
{
    const struct alias *alias = alias_of(work, own_id);

    return alias ? alias->id : own_id;
}

/* One that was born before the snapshot is in it, with a name, or was left out of it on purpose. */
static int name_the_nameless(struct rereading *work, struct mr_error *error)
{
    struct mr_snapshot *later = &work->sequel->later;
    const struct mr_ext_reader *reader = &work->collector.reader;

    for (size_t i = 0; i < reader->taken.count; i++) {
        const struct mr_ext_taken *taken = &reader->taken.items[i];
        const struct alias *alias = alias_of(work, taken->inode);

        if (taken->named || !alias || mr_node_find(work->sequel->known, alias->id) != MR_NONE ||
            (mr_node_flags(later, alias->node) & MR_NODE_HAS_BIRTH &&
             later->nodes.items[alias->node].ticks[MR_TIME_BORN] < work->sequel->since_ticks))
            continue;
        if (mr_ext_reader_name_by_number(&work->collector.reader, taken, taken->inode, error))
            return -1;
    }
    return 0;
}

static void give_final_ids(struct rereading *work)
{
    struct mr_sequel *sequel = work->sequel;

    for (size_t i = 0; i < sequel->later.names.count; i++) {
        struct mr_name *name = &sequel->later.names.items[i];
        struct alias *alias = alias_of(work, name->node);

        if (alias && alias->links_unnamed)
            alias->links_unnamed--;
        name->node = final_id(work, name->node);
        name->parent = final_id(work, name->parent);
    }
    for (size_t i = 0; i < work->aliases.count; i++) {
        const struct alias *alias = &work->aliases.items[i];
        const struct mr_ext_taken *taken =
            mr_ext_reader_find(&work->collector.reader, alias->own_id);
        const uint32_t node = mr_node_find(sequel->known, alias->id);

        sequel->later.nodes.items[alias->node].id = alias->id;
        if (node != MR_NONE && taken && !alias->links_unnamed)
            sequel->of_nodes[node] |= MR_SINCE_ALL_NAMES;
        if (node != MR_NONE && taken && taken->type == EXT2_FT_DIR && !taken->partly_listed)
            sequel->of_nodes[node] |= MR_SINCE_RELISTED;
    }
}

static int add_strangers(struct rereading *work, struct mr_error *error)
{
    struct mr_sequel *sequel = work->sequel;

    for (size_t i = 0; i < work->strangers.count; i++) {
        const struct stranger *stranger = &work->strangers.items[i];
        struct mr_name_info entry = {stranger->inode,
                                     final_id(work, stranger->directory),
                                     mr_blob(&work->texts, stranger->text),
                                     {0},
                                     stranger->encrypted ? MR_NAME_ENCRYPTED : MR_NAME_POSIX};

        if (mr_node_find(sequel->known, stranger->inode) != MR_NONE) {
            if (mr_sequel_add_entry(sequel, &entry, false, error))
                return -1;
        } else if (stranger->type == EXT2_FT_REG_FILE &&
                   !mr_ranges_overlap(&work->seen, stranger->inode, 1) &&
                   (mr_sequel_id(sequel, stranger->inode, 0, true, &entry.node_id, error) ||
                    mr_sequel_add_lost(sequel, &entry, error))) {
            return -1;
        }
    }
    return 0;
}

static int reread(struct rereading *work, struct mr_error *error)
{
    const struct mr_ext_history_request request = {work->request->volume, 0, false,
                                                   work->request->observer};
    struct mr_sequel *sequel = work->sequel;

    if (mr_ext_collector_open(&work->collector, &work->volume, &request, sequel->undeletes,
                              &sequel->later, error))
        return -1;
    work->collector.reader.helper.meet_stranger = meet_stranger;
    work->comparer = (struct mr_ext_reader){
        .volume = &work->volume, .snapshot = &sequel->scratch, .salvaging = true};
    if (scan_tables(work, error) || mr_ext_collector_settle(&work->collector, error) ||
        list_lost_directories(work, error))
        return -1;
    MR_SORT_BY(&work->aliases, struct alias, own_id, NULL);
    if (name_the_nameless(work, error))
        return -1;
    give_final_ids(work);
    return add_strangers(work, error);
}

int mr_ext_reread(const struct mr_rereading *request, struct mr_sequel *sequel,
                  struct mr_error *error)
{
    struct rereading work = {.request = request, .sequel = sequel};
    struct mr_io *io = mr_mask_init(&work.mask, request->volume, request->written);

    if (mr_ext_open_old(&work.volume, io, &sequel->known->header, &work.is_whole, error))
        return mr_error_is_fatal(error) ? -1 : 0;
    const int status = reread(&work, error);

    mr_ext_reader_release(&work.comparer);
    mr_ext_collector_release(&work.collector);
    mr_ext_close(&work.volume);
    mr_ranges_release(&work.seen);
    mr_blobs_release(&work.texts);
    free(work.aliases.items);
    free(work.strangers.items);
    free(work.sought.items);
    return status;
}
