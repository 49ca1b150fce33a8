/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * What `watch` believes is on the volume: the last scan, and what has changed since. No step
 * costs more on a larger volume. Nodes are known by their ids.
 */
#ifndef MR_WATCH_TREE_STATE_H
#define MR_WATCH_TREE_STATE_H

#include "snapshot/build.h"
#include "watch/changes.h"

struct mr_tree_state_name {
    uint32_t node_id; /* MR_NONE: the entry is gone */
    uint32_t link;    /* the one of that node's links that is in force */
    uint32_t short_text;
    uint32_t next_in_directory; /* a name's number, or 0 */
    uint8_t space;
};

/* One of the entries that have led to a node. */
struct mr_tree_state_link {
    uint32_t name;
    uint32_t next;
};

struct mr_tree_state_node {
    uint32_t
        recent; /* an index there, or a value of tree_state.c that says "as scanned" or "gone" */
    uint32_t first_link;
    uint32_t first_entry; /* of a directory: the number of a name in it, or 0 */
};

/* Zeroed but for `scanned`, a finished snapshot that it owns, and recent.header.volume. */
struct mr_tree_state {
    struct mr_snapshot scanned;
    struct mr_snapshot recent; /* nodes read since; never finished */
    struct mr_blobs name_keys;
    MR_ARRAY(struct mr_tree_state_name) names;
    struct mr_blobs node_keys;
    MR_ARRAY(struct mr_tree_state_node) nodes;
    MR_ARRAY(struct mr_tree_state_link) links;
    struct mr_blobs short_texts;
};

/* Takes over `scanned`, in the place of all that the tree state held. */
void mr_tree_state_reset(struct mr_tree_state *tree, struct mr_snapshot *scanned);
void mr_tree_state_release(struct mr_tree_state *tree);

/* The id that a directory entry leads to, or MR_NONE. */
uint32_t mr_tree_state_child(const struct mr_tree_state *tree, struct mr_entry_key key);
int mr_tree_state_link(struct mr_tree_state *tree, struct mr_entry_key key, uint32_t node_id,
                       struct mr_error *error);
/* Gives a name made since the scan the short name and name space that its record shows. */
int mr_tree_state_describe_name(struct mr_tree_state *tree, const struct mr_name_info *name,
                                struct mr_error *error);

/* Steps through a node's names. Start with a zeroed cursor; a name lasts until the next change. */
struct mr_name_cursor {
    bool started;
    uint32_t scanned;
    uint32_t link;
};

bool mr_tree_state_next_name(const struct mr_tree_state *tree, uint32_t id,
                             struct mr_name_cursor *cursor, struct mr_name_info *name);

/* Steps through a directory's entries, in the same way. */
struct mr_child_cursor {
    bool started;
    struct mr_children scanned;
    uint32_t recent;
};

bool mr_tree_state_next_child(const struct mr_tree_state *tree, uint32_t id,
                              struct mr_child_cursor *cursor, struct mr_entry_key *key,
                              uint32_t *child_id);

/* The snapshot that has the node as last recorded, and its index there; NULL if there is none. */
const struct mr_snapshot *mr_tree_state_node(const struct mr_tree_state *tree, uint32_t id,
                                             uint32_t *node);
bool mr_tree_state_is_directory(const struct mr_tree_state *tree, uint32_t id);
int mr_tree_state_record(struct mr_tree_state *tree, const struct mr_snapshot *from, uint32_t node,
                         struct mr_error *error);
int mr_tree_state_forget(struct mr_tree_state *tree, uint32_t id, struct mr_error *error);

#endif
