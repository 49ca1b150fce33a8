/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One index: the shape of its tree, the order of its keys, and its map of blocks in use. */
#include <inttypes.h>
#include <xxhash.h>

#include "base/text.h"
#include "fs/ntfs/check/state.h"

#define MAX_DEPTH 32U
#define MAX_KEY_BYTES 1024U
#define MAX_MAP_BYTES (64U << 20)
#define ROOT_FLAGS_AT 0x1cU
#define BLOCK_VCN_AT 0x10U
#define BLOCK_FLAGS_AT 0x24U
#define HAS_CHILDREN 1U

enum collation {
    COLLATE_NAMES = 0x01,
    COLLATE_NUMBER = 0x10,
    COLLATE_SECURITY_HASH = 0x12,
    COLLATE_NUMBERS = 0x13,
};

struct tree {
    struct mr_ntfs_side *side;
    const struct mr_ntfs_record *owner;
    uint32_t collation;
    bool is_directory;
    uint32_t block_bytes;
    uint32_t vcn_bytes;
    uint64_t block_count;
    struct mr_ntfs_runs runs;
    struct mr_ntfs_buffer map;
    struct mr_ntfs_buffer reached;
    unsigned leaf_depth; /* of the leaf met last */
    size_t previous_length;
    uint8_t previous[MAX_KEY_BYTES];
};

struct node {
    struct mr_bytes entries;
    unsigned depth;
    bool has_children;
    bool unchanged;
};

static void report(const struct tree *tree, const char *kind, const char *what)
{
    if (!tree->side->checker->diagnosing)
        mr_ntfs_fault(tree->side, kind, tree->owner->number, "its index %s", what);
}

int mr_ntfs_collate_names(const uint16_t *upcase, struct mr_bytes left, struct mr_bytes right,
                          bool ignore_case)
{
    int by_case = 0;

    for (size_t at = 0; at < MR_MIN(left.length, right.length); at += 2) {
        const uint16_t a = mr_le16(left.data + at);
        const uint16_t b = mr_le16(right.data + at);

        if (upcase[a] != upcase[b])
            return MR_COMPARE(upcase[a], upcase[b]);
        by_case = by_case ? by_case : MR_COMPARE(a, b);
    }
    if (left.length != right.length)
        return MR_COMPARE(left.length, right.length);
    return ignore_case ? 0 : by_case;
}

static int collate_numbers(struct mr_bytes left, struct mr_bytes right)
{
    for (size_t at = 0; at + 4 <= MR_MIN(left.length, right.length); at += 4) {
        if (mr_le32(left.data + at) != mr_le32(right.data + at))
            return MR_COMPARE(mr_le32(left.data + at), mr_le32(right.data + at));
    }
    return MR_COMPARE(left.length, right.length);
}

static void check_order(struct tree *tree, struct mr_bytes key)
{
    const struct mr_bytes previous = {tree->previous, tree->previous_length};
    int order = -1;

    if (tree->is_directory)
        order = mr_ntfs_collate_names(tree->side->checker->upcase, previous, key, false);
    else if (tree->collation == COLLATE_NUMBER || tree->collation == COLLATE_NUMBERS ||
             tree->collation == COLLATE_SECURITY_HASH)
        order = collate_numbers(previous, key);
    if (order >= 0)
        report(tree, "index-order", order ? "is out of order" : "has the same key twice");
    memcpy(tree->previous, key.data, key.length);
    tree->previous_length = key.length;
}

static int check_entry(struct tree *tree, const struct mr_ntfs_index_entry *entry)
{
    struct mr_ntfs_file_name name = {0};

    if (!entry->key.length || entry->key.length > MAX_KEY_BYTES ||
        (tree->is_directory && !mr_ntfs_file_name_parse(entry->key, &name))) {
        report(tree, "bad-index", "has a malformed key");
        return 0;
    }
    check_order(tree, tree->is_directory ? name.text : entry->key);
    /* In both $SII and $SDH a key ends with the descriptor's id. */
    if (tree->owner->number == MR_NTFS_SECURE && entry->key.length >= 4 &&
        !mr_ntfs_secure_find(&tree->side->checker->secure,
                             mr_le32(entry->key.data + entry->key.length - 4))
             .length)
        report(tree, "security", "names a descriptor that is not in $SDS");
    if (!tree->is_directory)
        return 0;
    if (name.parent_reference != mr_ntfs_reference_of(tree->owner)) {
        report(tree, "bad-index", "has an entry of another directory");
        return 0;
    }
    return mr_ntfs_tally_entry(tree->side, entry->reference, &name);
}

/* Whether the check is incremental and the block, which then lies at `*offset`, is as it was. */
static bool is_unchanged(const struct tree *tree, uint64_t logical_bytes, uint64_t *offset)
{
    const struct mr_ntfs_checker *checker = tree->side->checker;
    const size_t at = mr_ntfs_runs_seek(&tree->runs, logical_bytes);

    if (!checker->incremental || checker->diagnosing || at == tree->runs.count)
        return false;
    const struct mr_run *run = &tree->runs.items[at];

    *offset = run->offset_bytes + (logical_bytes - run->logical_bytes);
    return logical_bytes >= run->logical_bytes &&
           mr_fits(logical_bytes - run->logical_bytes, tree->block_bytes, run->length_bytes) &&
           !mr_ranges_overlap(checker->options->changed, *offset, tree->block_bytes);
}

/* Marks the block as reached; false if it cannot be part of the tree. */
static bool reach(struct tree *tree, uint64_t vcn, unsigned depth)
{
    const uint64_t vcns_a_block = tree->block_bytes / tree->vcn_bytes;
    const uint64_t index = vcn / vcns_a_block;

    if (vcn % vcns_a_block != 0 || index >= tree->block_count) {
        report(tree, "bad-index", "points at a block that it does not have");
        return false;
    }
    if (mr_ntfs_bit(&tree->reached, index) || depth > MAX_DEPTH) {
        report(tree, "bad-index", "has a loop");
        return false;
    }
    tree->reached.items[index / 8] |= (uint8_t)(1U << index % 8);
    return true;
}

static int walk_node(struct tree *tree, const struct node *node);

static int walk_block(struct tree *tree, uint64_t vcn, unsigned depth, bool may_skip)
{
    struct mr_ntfs_side *side = tree->side;
    struct node node = {.depth = depth};
    uint64_t offset = 0;
    int result = 0;

    if (!reach(tree, vcn, depth))
        return 0;
    node.unchanged = is_unchanged(tree, vcn * tree->vcn_bytes, &offset);
    if (may_skip && node.unchanged) {
        /* Both sides pass over the same leaves, or else the directory becomes a suspect. */
        mr_ntfs_tally_link(side, tree->owner->number, (uint32_t)XXH3_64bits(&offset, 8), true);
        return 0;
    }
    uint8_t *block = malloc(tree->block_bytes);

    if (!block)
        return mr_fail_memory(side->checker->error);
    if (mr_ntfs_runs_read(&tree->runs, side->mft.volume, vcn * tree->vcn_bytes, block,
                          tree->block_bytes, side->checker->error)) {
        report(tree, "unreadable", "has a block that cannot be read");
    } else if (!mr_ntfs_index_block_parse(block, tree->block_bytes, &node.entries) ||
               mr_le64(block + BLOCK_VCN_AT) != vcn) {
        report(tree, "bad-index", "has a corrupt block");
    } else {
        node.has_children = block[BLOCK_FLAGS_AT] & HAS_CHILDREN;
        result = walk_node(tree, &node);
    }
    free(block);
    return result;
}

static int walk_node(struct tree *tree, const struct node *node)
{
    struct mr_ntfs_index_entry entry;
    enum mr_ntfs_step step;
    uint32_t position = 0;

    if (!node->has_children)
        tree->leaf_depth = node->depth;
    for (bool first = true;
         (step = mr_ntfs_index_next(node->entries, &position, &entry)) == MR_NTFS_FOUND;
         first = false) {
        /* An inner leaf lies between two keys of this node, so its order cannot have changed. */
        const bool may_skip =
            node->unchanged && !first && !entry.last && tree->leaf_depth == node->depth + 1;

        if (entry.has_child != node->has_children)
            break;
        if (entry.has_child && walk_block(tree, entry.child_vcn, node->depth + 1, may_skip))
            return -1;
        if (!entry.last && check_entry(tree, &entry))
            return -1;
    }
    if (step != MR_NTFS_END)
        report(tree, "bad-index", "has a malformed entry");
    return 0;
}

static bool find_part(const struct mr_ntfs_file *file, uint32_t type, struct mr_bytes name,
                      struct mr_ntfs_attribute *part)
{
    struct mr_ntfs_cursor cursor = {0};

    while (mr_ntfs_file_next(file, &cursor, part)) {
        if (part->type == type && part->first_vcn == 0 && mr_bytes_equal(part->name, name))
            return true;
    }
    return false;
}

static int open_blocks(struct tree *tree, struct mr_bytes name)
{
    const struct mr_ntfs_file *file = &tree->side->loader.file;
    const struct mr_ntfs_mft *mft = &tree->side->mft;
    struct mr_error *error = tree->side->checker->error;
    struct mr_ntfs_attribute part;
    bool whole;

    if (!find_part(file, MR_NTFS_AT_INDEX_BLOCKS, name, &part) || part.resident)
        return 0;
    if (mr_ntfs_file_runs(file, &part, &mft->geometry, &tree->runs, &whole, error))
        return -1;
    tree->block_count = MR_MIN(MR_MIN(part.size_bytes, mft->volume->size_bytes) / tree->block_bytes,
                               MAX_MAP_BYTES * 8);
    tree->reached.count = (size_t)tree->block_count / 8 + 1;
    tree->reached.items = calloc(tree->reached.count, 1);
    if (!tree->reached.items)
        return mr_fail_memory(error);
    if (tree->side->checker->with_maps && find_part(file, MR_NTFS_AT_BITMAP, name, &part) &&
        mr_ntfs_file_value(file, &part, &mft->geometry, mft->volume, MAX_MAP_BYTES, &tree->map,
                           error))
        return error->cause == MR_E_NO_MEMORY ? -1 : 0;
    return 0;
}

static void check_map(const struct tree *tree)
{
    for (uint64_t i = 0; i < tree->block_count; i++) {
        if (mr_ntfs_bit(&tree->reached, i) != mr_ntfs_bit(&tree->map, i)) {
            report(tree, "index-map",
                   mr_ntfs_bit(&tree->map, i) ? "has a block that is marked used and never reached"
                                              : "uses a block that is marked free");
            return;
        }
    }
}

int mr_ntfs_check_index(struct mr_ntfs_side *side, const struct mr_ntfs_attribute *root)
{
    const uint32_t cluster_bytes = side->mft.geometry.cluster_bytes;
    struct node top = {0};
    struct tree tree = {.side = side,
                        .owner = &side->loader.file.records[0],
                        .is_directory = mr_ntfs_name_is(root->name, "$I30")};

    if (!mr_ntfs_index_root_parse(root->value, &top.entries, &tree.block_bytes) ||
        (tree.block_bytes & (tree.block_bytes - 1)) != 0 ||
        (tree.is_directory && (mr_le32(root->value.data) != MR_NTFS_AT_NAME ||
                               mr_le32(root->value.data + 4) != COLLATE_NAMES))) {
        report(&tree, "bad-index", "has a corrupt root");
        return 0;
    }
    tree.collation = mr_le32(root->value.data + 4);
    tree.vcn_bytes = cluster_bytes <= tree.block_bytes ? cluster_bytes : 512;
    top.has_children = root->value.data[ROOT_FLAGS_AT] & HAS_CHILDREN;
    const bool failed = open_blocks(&tree, root->name) || walk_node(&tree, &top);

    if (!failed && side->checker->with_maps)
        check_map(&tree);
    MR_RELEASE(&tree.runs);
    MR_RELEASE(&tree.map);
    MR_RELEASE(&tree.reached);
    return failed ? -1 : 0;
}
