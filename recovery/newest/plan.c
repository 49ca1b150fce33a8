/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "newest/plan.h"

#include "base/sort.h"
#include "snapshot/chunks.h"
#include "snapshot/compare.h"

enum drop {
    STAYS,
    UNLINKED,
    REPLACED, /* by another file of that name */
};

enum mark {
    HAS_NEW_NAME = 1 << 0,
    HAS_OLD_NAME = 1 << 1,
    LOST_A_NAME = 1 << 2,
    HAS_MOVED = 1 << 3, /* a directory: itself, or with one above it */
};

struct mr_later_node *mr_merge_plan_find(const struct mr_merge_plan *plan, uint32_t id)
{
    const size_t at = MR_SEEK_BY(&plan->later, struct mr_later_node, id, id);

    return at < plan->later.count && plan->later.items[at].id == id ? &plan->later.items[at] : NULL;
}

bool mr_merge_plan_keeps(const struct mr_merge_plan *plan, uint32_t node)
{
    return node == plan->sequel->known->root || plan->marks[node] & (HAS_NEW_NAME | HAS_OLD_NAME);
}

/* The root's record lacks the volume's settings, which the snapshot keeps with it. */
bool mr_merge_plan_takes(const struct mr_merge_plan *plan, const struct mr_later_node *later)
{
    const struct mr_snapshot *known = plan->sequel->known;
    const uint32_t node = mr_node_find(known, later->id);

    return node == MR_NONE ? later->name != MR_NONE
                           : node != known->root && mr_merge_plan_keeps(plan, node);
}

static bool has_other_content(const struct mr_sequel *sequel, uint32_t node, uint32_t later_node)
{
    return sequel->known->nodes.items[node].ticks[MR_TIME_MODIFIED] !=
               sequel->later.nodes.items[later_node].ticks[MR_TIME_MODIFIED] ||
           mr_node_size(sequel->known, node) != mr_node_size(&sequel->later, later_node);
}

bool mr_merge_plan_has_new_data(const struct mr_merge_plan *plan, const struct mr_later_node *later)
{
    const struct mr_sequel *sequel = plan->sequel;
    const struct mr_node *now = &sequel->later.nodes.items[later->node];
    const uint32_t node = mr_node_find(sequel->known, later->id);

    if (now->type == MR_TYPE_DIRECTORY || !mr_merge_plan_takes(plan, later))
        return false;
    return node == MR_NONE || has_other_content(sequel, node, later->node) ||
           (now->type == MR_TYPE_FILE && sequel->known->nodes.items[node].type == MR_TYPE_FILE &&
            sequel->later.streams.items[now->first_stream].extent_count &&
            !mr_streams_coincide(sequel->known, sequel->known->nodes.items[node].first_stream,
                                 &sequel->later, now->first_stream, 0));
}

bool mr_merge_plan_is_newer(const struct mr_merge_plan *plan, const struct mr_later_node *later)
{
    return mr_merge_plan_has_new_data(plan, later) &&
           (!plan->sequel->undeletes ||
            mr_node_flags(&plan->sequel->later, later->node) & MR_NODE_DELETED);
}

static const struct mr_node *node_with_id(const struct mr_merge_plan *plan, uint32_t id)
{
    const struct mr_later_node *later = mr_merge_plan_find(plan, id);
    const uint32_t node = mr_node_find(plan->sequel->known, id);

    return later             ? &plan->sequel->later.nodes.items[later->node]
           : node != MR_NONE ? &plan->sequel->known->nodes.items[node]
                             : NULL;
}

static bool is_deleted(const struct mr_merge_plan *plan, uint32_t id)
{
    const struct mr_later_node *later = mr_merge_plan_find(plan, id);

    return later && mr_node_flags(&plan->sequel->later, later->node) & MR_NODE_DELETED;
}

/* The snapshot's name in the same place as a later one, or MR_NONE. */
static uint32_t known_namesake(const struct mr_merge_plan *plan, uint32_t name)
{
    const struct mr_sequel *sequel = plan->sequel;
    const uint32_t parent = mr_node_find(sequel->known, sequel->later.names.items[name].parent);

    return parent == MR_NONE
               ? MR_NONE
               : mr_node_child(sequel->known, parent, mr_name_text(&sequel->later, name));
}

/* A file that was deleted keeps the snapshot's name: its last one may be in a recycle bin. */
static void sort_out_later_names(struct mr_merge_plan *plan)
{
    struct mr_sequel *sequel = plan->sequel;

    for (uint32_t name = 0; name < sequel->later.names.count; name++) {
        const uint32_t id = sequel->later.names.items[name].node;
        const uint32_t node = mr_node_find(sequel->known, id);
        const uint32_t namesake = known_namesake(plan, name);

        if (namesake != MR_NONE && sequel->known->names.items[namesake].node == node)
            sequel->confirmed_names[namesake] = 1;
        else
            plan->takes[name] =
                node_with_id(plan, id) && !(node != MR_NONE && is_deleted(plan, id));
        if (plan->takes[name] && node != MR_NONE)
            plan->marks[node] |= HAS_NEW_NAME;
    }
}

static bool is_unlinked(const struct mr_merge_plan *plan, uint32_t name)
{
    const struct mr_sequel *sequel = plan->sequel;
    const struct mr_name *held = &sequel->known->names.items[name];
    const uint8_t since = sequel->of_nodes[held->node];
    const bool is_unlisted =
        !sequel->confirmed_names[name] &&
        (sequel->of_nodes[held->parent] & MR_SINCE_RELISTED || since & MR_SINCE_ALL_NAMES);

    if (sequel->undeletes)
        return is_unlisted && plan->marks[held->node] & HAS_NEW_NAME;
    return is_unlisted || since & MR_SINCE_GONE || !mr_merge_plan_keeps(plan, held->parent);
}

/* A file that is known to live on, though not where, keeps a name that it had. */
static bool must_keep_a_name(const struct mr_merge_plan *plan, uint32_t node)
{
    const struct mr_sequel *sequel = plan->sequel;
    const uint8_t since = sequel->of_nodes[node];

    if (since & MR_SINCE_GONE || mr_merge_plan_keeps(plan, node) ||
        !(since & (MR_SINCE_UNCHANGED | MR_SINCE_CHANGED | MR_SINCE_MENTIONED)))
        return false;
    for (uint32_t name = sequel->known->nodes.items[node].first_name; name != MR_NONE;
         name = sequel->known->names.items[name].next_link) {
        if (!is_unlinked(plan, name))
            return false;
    }
    return true;
}

static void sort_out_known_names(struct mr_merge_plan *plan)
{
    const struct mr_snapshot *known = plan->sequel->known;

    /* Directories first, from the top, since what is in them depends on them. */
    for (int files = 0; files < 2; files++) {
        for (uint32_t name = mr_name_next(known, MR_NONE, true); name != MR_NONE;
             name = mr_name_next(known, name, true)) {
            const uint32_t node = known->names.items[name].node;

            if ((known->nodes.items[node].type != MR_TYPE_DIRECTORY) != files)
                continue;
            plan->drops[name] =
                is_unlinked(plan, name) && !must_keep_a_name(plan, node) ? UNLINKED : STAYS;
            plan->marks[node] |= plan->drops[name] ? LOST_A_NAME : HAS_OLD_NAME;
        }
    }
}

static void note_names(struct mr_merge_plan *plan)
{
    const struct mr_snapshot *later = &plan->sequel->later;

    for (size_t i = 0; i < plan->later.count; i++)
        plan->later.items[i].name = MR_NONE;
    for (uint32_t name = 0; name < later->names.count; name++) {
        struct mr_later_node *node = mr_merge_plan_find(plan, later->names.items[name].node);

        if (node && plan->takes[name])
            node->name = name;
    }
}

static bool is_old_stranger(const struct mr_merge_plan *plan, const struct mr_later_node *later)
{
    const struct mr_sequel *sequel = plan->sequel;

    return later && later->name != MR_NONE && mr_node_find(sequel->known, later->id) == MR_NONE &&
           sequel->later.nodes.items[later->node].ticks[MR_TIME_CHANGED] < sequel->since_ticks;
}

/* A directory that the snapshot left out comes only if something newer lies under it. */
static void leave_out_old_directories(struct mr_merge_plan *plan)
{
    const struct mr_name *names = plan->sequel->later.names.items;

    note_names(plan);
    for (size_t i = 0; i < plan->later.count; i++) {
        if (is_old_stranger(plan, &plan->later.items[i]))
            plan->takes[plan->later.items[i].name] = 0;
    }
    for (uint32_t name = 0; name < plan->sequel->later.names.count; name++) {
        for (const struct mr_later_node *above =
                 plan->takes[name] ? mr_merge_plan_find(plan, names[name].parent) : NULL;
             is_old_stranger(plan, above) && !plan->takes[above->name];
             above = mr_merge_plan_find(plan, names[above->name].parent))
            plan->takes[above->name] = 1;
    }
}

static bool is_directory(const struct mr_merge_plan *plan, uint32_t id)
{
    return node_with_id(plan, id)->type == MR_TYPE_DIRECTORY;
}

/* Makes a new directory one with another of its path. False for anything else. */
static bool join(struct mr_merge_plan *plan, uint32_t name, uint32_t other_id)
{
    const uint32_t id = plan->sequel->later.names.items[name].node;

    if (!is_directory(plan, id) || !is_directory(plan, other_id) ||
        mr_node_find(plan->sequel->known, id) != MR_NONE)
        return false;
    mr_merge_plan_find(plan, id)->stands_as = other_id;
    plan->takes[name] = 0;
    return true;
}

struct place {
    uint64_t key; /* of the parent and the text */
    uint32_t name;
};

/* Of two later files of one name, one that was deleted gives way, and else the older. */
static uint32_t weaker_of(const struct mr_merge_plan *plan, uint32_t a, uint32_t b)
{
    const struct mr_name *names = plan->sequel->later.names.items;

    if (is_deleted(plan, names[a].node) != is_deleted(plan, names[b].node))
        return is_deleted(plan, names[a].node) ? a : b;
    return node_with_id(plan, names[a].node)->ticks[MR_TIME_CHANGED] <
                   node_with_id(plan, names[b].node)->ticks[MR_TIME_CHANGED]
               ? a
               : b;
}

/* Returns the name that stays. */
static uint32_t settle_pair(struct mr_merge_plan *plan, uint32_t a, uint32_t b, bool *joined)
{
    const struct mr_name *names = plan->sequel->later.names.items;
    const uint32_t weaker = weaker_of(plan, a, b);
    const uint32_t stronger = weaker == a ? b : a;

    if (names[a].node != names[b].node && join(plan, weaker, names[stronger].node))
        *joined = true;
    else if (names[a].node == names[b].node ||
             (is_deleted(plan, names[weaker].node) && !is_directory(plan, names[weaker].node)))
        plan->takes[weaker] = 0;
    return stronger;
}

static int settle_later_clashes(struct mr_merge_plan *plan, bool *joined, struct mr_error *error)
{
    struct mr_snapshot *later = &plan->sequel->later;
    MR_ARRAY(struct place) places = {0};

    if (MR_RESERVE(&places, later->names.count + 1, error))
        return -1;
    for (uint32_t name = 0; name < later->names.count; name++) {
        struct mr_name *held = &later->names.items[name];
        const struct mr_bytes text = mr_name_text(later, name);

        for (const struct mr_later_node *parent;
             (parent = mr_merge_plan_find(plan, held->parent)) && parent->stands_as != MR_NONE;)
            held->parent = parent->stands_as;
        if (plan->takes[name])
            places.items[places.count++] =
                (struct place){mr_hash(text.data, text.length) + held->parent, name};
    }
    MR_SORT_BY(&places, struct place, key, NULL);
    for (size_t i = 1; i < places.count; i++) {
        const uint32_t a = places.items[i - 1].name;
        const uint32_t b = places.items[i].name;

        if (later->names.items[a].parent == later->names.items[b].parent &&
            mr_bytes_equal(mr_name_text(later, a), mr_name_text(later, b)))
            places.items[i].name = settle_pair(plan, a, b, joined);
    }
    free(places.items);
    return 0;
}

static void replace(struct mr_merge_plan *plan, uint32_t name)
{
    const struct mr_snapshot *known = plan->sequel->known;
    const uint32_t node = known->names.items[name].node;

    plan->drops[name] = REPLACED;
    plan->marks[node] = (plan->marks[node] & (uint8_t)~HAS_OLD_NAME) | LOST_A_NAME;
    for (uint32_t link = known->nodes.items[node].first_name; link != MR_NONE;
         link = known->names.items[link].next_link)
        plan->marks[node] |= plan->drops[link] ? 0 : HAS_OLD_NAME;
}

/* A later file takes its name from a known one, unless it was deleted and that one lives. */
static void settle_known_clashes(struct mr_merge_plan *plan, bool *joined)
{
    const struct mr_sequel *sequel = plan->sequel;

    for (uint32_t name = 0; name < sequel->later.names.count; name++) {
        const uint32_t namesake = plan->takes[name] ? known_namesake(plan, name) : MR_NONE;

        if (namesake == MR_NONE)
            continue;
        const uint32_t id = sequel->later.names.items[name].node;
        const uint32_t node = sequel->known->names.items[namesake].node;
        const bool stays = !plan->drops[namesake];
        const bool lives =
            sequel->confirmed_names[namesake] || sequel->of_nodes[node] & MR_SINCE_UNCHANGED;

        if (stays && join(plan, name, sequel->known->nodes.items[node].id))
            *joined = true;
        else if (stays && lives && is_deleted(plan, id))
            plan->takes[name] = 0;
        else if (!stays || sequel->known->nodes.items[node].type != MR_TYPE_DIRECTORY)
            replace(plan, namesake);
    }
}

static void count_known_names(struct mr_merge_plan *plan)
{
    const struct mr_sequel *sequel = plan->sequel;
    const struct mr_snapshot *known = sequel->known;
    struct mr_news *news = &plan->news;

    for (uint32_t name = mr_name_next(known, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(known, name, true)) {
        const struct mr_name *held = &known->names.items[name];
        const uint8_t since = sequel->of_nodes[held->node];
        const bool has_new_name = plan->marks[held->node] & HAS_NEW_NAME;
        const bool has_moved =
            plan->drops[name] ? has_new_name : plan->marks[held->parent] & HAS_MOVED;
        const struct mr_later_node *later =
            since & MR_SINCE_CHANGED ? mr_merge_plan_find(plan, known->nodes.items[held->node].id)
                                     : NULL;

        plan->marks[held->node] |= has_moved ? HAS_MOVED : 0;
        if (known->nodes.items[held->node].type != MR_TYPE_FILE)
            continue;
        news->moved_count += has_moved;
        news->changed_count += later && (has_moved || !plan->drops[name]) &&
                               has_other_content(sequel, held->node, later->node);
        news->deleted_count += plan->drops[name] ? plan->drops[name] == UNLINKED && !has_new_name
                                                 : !!(since & MR_SINCE_GONE);
    }
}

static void count_later(struct mr_merge_plan *plan)
{
    const struct mr_sequel *sequel = plan->sequel;
    struct mr_news *news = &plan->news;

    for (uint32_t name = 0; name < sequel->later.names.count; name++) {
        const uint32_t id = sequel->later.names.items[name].node;
        const uint32_t node = mr_node_find(sequel->known, id);
        const uint32_t namesake = known_namesake(plan, name);

        if (!plan->takes[name] || node_with_id(plan, id)->type != MR_TYPE_FILE ||
            (node != MR_NONE && plan->marks[node] & LOST_A_NAME))
            continue;
        const bool replaces =
            namesake != MR_NONE &&
            !(plan->marks[sequel->known->names.items[namesake].node] & HAS_NEW_NAME);

        ++*(replaces ? &news->changed_count : &news->new_count);
    }
    for (size_t i = 0; i < plan->later.count; i++)
        news->newer_count += mr_merge_plan_is_newer(plan, &plan->later.items[i]);
}

int mr_merge_plan_make(struct mr_merge_plan *plan, struct mr_sequel *sequel, struct mr_error *error)
{
    const struct mr_snapshot *later = &sequel->later;

    *plan = (struct mr_merge_plan){.sequel = sequel,
                                   .drops = calloc(sequel->known->names.count + 1, 1),
                                   .takes = calloc(later->names.count + 1, 1),
                                   .marks = calloc(sequel->known->nodes.count + 1, 1),
                                   .news.undeletes = sequel->undeletes};
    if (!plan->drops || !plan->takes || !plan->marks)
        return mr_fail_memory(error);
    for (uint32_t node = 0; node < later->nodes.count; node++) {
        const struct mr_later_node one = {later->nodes.items[node].id, node, MR_NONE, MR_NONE};

        if (MR_PUSH(&plan->later, one, error))
            return -1;
    }
    MR_SORT_BY(&plan->later, struct mr_later_node, id, NULL);
    sort_out_later_names(plan);
    sort_out_known_names(plan);
    leave_out_old_directories(plan);
    /* Joining two directories brings what is in them together, which may clash in turn. */
    for (bool joined = true; joined;) {
        joined = false;
        if (settle_later_clashes(plan, &joined, error))
            return -1;
        settle_known_clashes(plan, &joined);
    }
    note_names(plan);
    count_known_names(plan);
    count_later(plan);
    return 0;
}

void mr_merge_plan_release(struct mr_merge_plan *plan)
{
    free(plan->later.items);
    free(plan->drops);
    free(plan->takes);
    free(plan->marks);
    memset(plan, 0, sizeof *plan);
}
