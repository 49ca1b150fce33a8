/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "watch/tree_state.h"

#define AS_SCANNED MR_NONE
#define GONE (MR_NONE - 1)

void mr_tree_state_release(struct mr_tree_state *tree)
{
    mr_snapshot_release(&tree->scanned);
    mr_snapshot_release(&tree->recent);
    mr_blobs_release(&tree->name_keys);
    mr_blobs_release(&tree->node_keys);
    mr_blobs_release(&tree->short_texts);
    MR_RELEASE(&tree->names);
    MR_RELEASE(&tree->nodes);
    MR_RELEASE(&tree->links);
    memset(tree, 0, sizeof *tree);
}

void mr_tree_state_reset(struct mr_tree_state *tree, struct mr_snapshot *scanned)
{
    mr_tree_state_release(tree);
    tree->scanned = *scanned;
    tree->recent.header.volume = scanned->header.volume;
    memset(scanned, 0, sizeof *scanned);
}

static struct mr_tree_state_node *find_node(const struct mr_tree_state *tree, uint32_t id)
{
    const uint32_t number = mr_key_find(&tree->node_keys, (struct mr_entry_key){id, {0}});

    return number ? &tree->nodes.items[number - 1] : NULL;
}

static struct mr_tree_state_node *make_node(struct mr_tree_state *tree, uint32_t id,
                                            struct mr_error *error)
{
    uint32_t number;

    if (MR_RESERVE(&tree->nodes, tree->nodes.count + 1, error) ||
        mr_key_add(&tree->node_keys, (struct mr_entry_key){id, {0}}, &number, error))
        return NULL;
    if (number > tree->nodes.count)
        tree->nodes.items[tree->nodes.count++] =
            (struct mr_tree_state_node){AS_SCANNED, MR_NONE, 0};
    return &tree->nodes.items[number - 1];
}

uint32_t mr_tree_state_child(const struct mr_tree_state *tree, struct mr_entry_key key)
{
    const struct mr_snapshot *scanned = &tree->scanned;
    const uint32_t number = mr_key_find(&tree->name_keys, key);

    if (number)
        return tree->names.items[number - 1].node_id;

    const uint32_t parent = mr_node_find(scanned, key.directory_id);
    const uint32_t name = parent == MR_NONE ? MR_NONE : mr_node_child(scanned, parent, key.name);

    return name == MR_NONE ? MR_NONE : scanned->nodes.items[scanned->names.items[name].node].id;
}

int mr_tree_state_link(struct mr_tree_state *tree, struct mr_entry_key key, uint32_t node_id,
                       struct mr_error *error)
{
    struct mr_tree_state_node *node = NULL;
    uint32_t number;

    if (!make_node(tree, key.directory_id, error) ||
        (node_id != MR_NONE && !(node = make_node(tree, node_id, error))) ||
        MR_RESERVE(&tree->links, tree->links.count + 1, error) ||
        MR_RESERVE(&tree->names, tree->names.count + 1, error) ||
        mr_key_add(&tree->name_keys, key, &number, error))
        return -1;

    struct mr_tree_state_node *directory = find_node(tree, key.directory_id);
    const bool is_new = number > tree->names.count;
    const uint32_t next =
        is_new ? directory->first_entry : tree->names.items[number - 1].next_in_directory;

    if (is_new)
        tree->names.count = directory->first_entry = number;
    tree->names.items[number - 1] =
        (struct mr_tree_state_name){node_id, (uint32_t)tree->links.count, 0, next, MR_NAME_POSIX};
    if (node) {
        tree->links.items[tree->links.count] =
            (struct mr_tree_state_link){number, node->first_link};
        node->first_link = (uint32_t)tree->links.count++;
    }
    return 0;
}

int mr_tree_state_describe_name(struct mr_tree_state *tree, const struct mr_name_info *name,
                                struct mr_error *error)
{
    const uint32_t number =
        mr_key_find(&tree->name_keys, (struct mr_entry_key){name->parent_id, name->text});
    struct mr_tree_state_name *held = number ? &tree->names.items[number - 1] : NULL;

    if (!held || held->node_id != name->node_id)
        return 0;
    held->space = (uint8_t)name->space;
    return mr_blobs_add(&tree->short_texts, name->short_text, &held->short_text, error);
}

static bool next_scanned_name(const struct mr_tree_state *tree, uint32_t id,
                              struct mr_name_cursor *cursor, struct mr_name_info *name)
{
    const struct mr_snapshot *scanned = &tree->scanned;

    while (cursor->scanned != MR_NONE) {
        const uint32_t at = cursor->scanned;
        const struct mr_name *held = &scanned->names.items[at];

        cursor->scanned = held->next_link;
        *name = (struct mr_name_info){id, scanned->nodes.items[held->parent].id,
                                      mr_name_text(scanned, at), mr_name_short_text(scanned, at),
                                      held->space};
        if (!mr_key_find(&tree->name_keys, (struct mr_entry_key){name->parent_id, name->text}))
            return true;
    }
    return false;
}

bool mr_tree_state_next_name(const struct mr_tree_state *tree, uint32_t id,
                             struct mr_name_cursor *cursor, struct mr_name_info *name)
{
    if (!cursor->started) {
        const uint32_t node = mr_node_find(&tree->scanned, id);
        const struct mr_tree_state_node *changed = find_node(tree, id);

        cursor->started = true;
        cursor->scanned = node == MR_NONE ? MR_NONE : tree->scanned.nodes.items[node].first_name;
        cursor->link = changed ? changed->first_link : MR_NONE;
    }
    while (cursor->link != MR_NONE) {
        const uint32_t at = cursor->link;
        const struct mr_tree_state_link *link = &tree->links.items[at];
        const struct mr_tree_state_name *held = &tree->names.items[link->name - 1];

        cursor->link = link->next;
        if (held->node_id == id && held->link == at) {
            const struct mr_entry_key key = mr_key(&tree->name_keys, link->name);

            *name =
                (struct mr_name_info){id, key.directory_id, key.name,
                                      mr_blob(&tree->short_texts, held->short_text), held->space};
            return true;
        }
    }
    return next_scanned_name(tree, id, cursor, name);
}

bool mr_tree_state_next_child(const struct mr_tree_state *tree, uint32_t id,
                              struct mr_child_cursor *cursor, struct mr_entry_key *key,
                              uint32_t *child_id)
{
    const struct mr_snapshot *scanned = &tree->scanned;

    if (!cursor->started) {
        const uint32_t node = mr_node_find(scanned, id);
        const struct mr_tree_state_node *changed = find_node(tree, id);

        cursor->started = true;
        if (node != MR_NONE)
            cursor->scanned = mr_node_children(scanned, node);
        cursor->recent = changed ? changed->first_entry : 0;
    }
    while (cursor->scanned.first < cursor->scanned.end) {
        const uint32_t name = cursor->scanned.first++;

        *key = (struct mr_entry_key){id, mr_name_text(scanned, name)};
        *child_id = scanned->nodes.items[scanned->names.items[name].node].id;
        if (!mr_key_find(&tree->name_keys, *key))
            return true;
    }
    while (cursor->recent) {
        const struct mr_tree_state_name *name = &tree->names.items[cursor->recent - 1];

        *child_id = name->node_id;
        *key = mr_key(&tree->name_keys, cursor->recent);
        cursor->recent = name->next_in_directory;
        if (*child_id != MR_NONE)
            return true;
    }
    return false;
}

const struct mr_snapshot *mr_tree_state_node(const struct mr_tree_state *tree, uint32_t id,
                                             uint32_t *node)
{
    const struct mr_tree_state_node *changed = find_node(tree, id);

    if (changed && changed->recent != AS_SCANNED) {
        *node = changed->recent;
        return changed->recent == GONE ? NULL : &tree->recent;
    }
    *node = mr_node_find(&tree->scanned, id);
    return *node == MR_NONE ? NULL : &tree->scanned;
}

bool mr_tree_state_is_directory(const struct mr_tree_state *tree, uint32_t id)
{
    uint32_t node;
    const struct mr_snapshot *holder = mr_tree_state_node(tree, id, &node);

    return holder && holder->nodes.items[node].type == MR_TYPE_DIRECTORY;
}

int mr_tree_state_record(struct mr_tree_state *tree, const struct mr_snapshot *from, uint32_t node,
                         struct mr_error *error)
{
    struct mr_tree_state_node *changed = make_node(tree, from->nodes.items[node].id, error);

    if (!changed || mr_snapshot_copy_node(&tree->recent, from, node, error))
        return -1;
    changed->recent = (uint32_t)tree->recent.nodes.count - 1;
    return 0;
}

int mr_tree_state_forget(struct mr_tree_state *tree, uint32_t id, struct mr_error *error)
{
    struct mr_tree_state_node *changed = make_node(tree, id, error);

    if (!changed)
        return -1;
    changed->recent = GONE;
    return 0;
}
