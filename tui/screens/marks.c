/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/screens/marks.h"

#include <strings.h>
#include <wctype.h>

/* A larger directory stays in the order of its bytes, which costs no time. */
#define MOST_NAMES_SORTED 50000

static uint32_t node_of(const struct mr_snapshot *snapshot, uint32_t name)
{
    return name == MR_NONE ? snapshot->root : snapshot->names.items[name].node;
}

static enum mr_type type_of(const struct mr_snapshot *snapshot, uint32_t name)
{
    return snapshot->nodes.items[node_of(snapshot, name)].type;
}

static struct sum *kept_sum(struct marks *marks, uint32_t name)
{
    return name == MR_NONE ? &marks->total : &marks->sums.items[marks->slots[name]];
}

struct sum marks_sum(const struct marks *marks, uint32_t name)
{
    if (name == MR_NONE)
        return marks->total;
    if (marks->slots[name] != MR_NONE)
        return marks->sums.items[marks->slots[name]];
    const bool file = type_of(marks->snapshot, name) == MR_TYPE_FILE;
    const bool marked = marks->selected && marks->selected[name];
    const uint8_t state = marks->report->states[name];
    return (struct sum){
        .leaves = 1,
        .marked = marked,
        .files = file,
        .marked_files = file && marked,
        .hurt = state == MR_DAMAGED || state == MR_LOST,
        .bytes = file ? mr_node_size(marks->snapshot, node_of(marks->snapshot, name)) : 0,
    };
}

static void add_to_parent(struct marks *marks, uint32_t name)
{
    const struct sum part = marks_sum(marks, name);
    struct sum *whole = kept_sum(marks, mr_name_parent(marks->snapshot, name));

    whole->leaves += part.leaves;
    whole->marked += part.marked;
    whole->files += part.files;
    whole->marked_files += part.marked_files;
    whole->hurt += part.hurt;
    whole->bytes += part.bytes;
}

static struct mr_children children_of(const struct mr_snapshot *snapshot, uint32_t name)
{
    if (type_of(snapshot, name) != MR_TYPE_DIRECTORY)
        return (struct mr_children){0};
    return mr_node_children(snapshot, node_of(snapshot, name));
}

/* Lists the names that are no leaves, each before those below it. */
static int list_branches(struct marks *marks, struct names *branches, struct mr_error *error)
{
    const struct sum empty = {0};
    uint32_t parent = MR_NONE;

    for (size_t next = 0;; parent = branches->items[next++]) {
        const struct mr_children children = children_of(marks->snapshot, parent);

        for (uint32_t name = children.first; name < children.end; name++) {
            const struct mr_children below = children_of(marks->snapshot, name);

            marks->slots[name] = below.first < below.end ? (uint32_t)marks->sums.count : MR_NONE;
            if (marks->slots[name] == MR_NONE)
                add_to_parent(marks, name);
            else if (MR_PUSH(&marks->sums, empty, error) || MR_PUSH(branches, name, error))
                return -1;
        }
        if (next == branches->count)
            return 0;
    }
}

int marks_count(struct marks *marks, struct mr_error *error)
{
    struct names branches = {0};

    marks->slots = calloc(marks->snapshot->names.count + 1, sizeof *marks->slots);
    const int result =
        marks->slots ? list_branches(marks, &branches, error) : mr_fail_memory(error);
    for (size_t i = branches.count; i-- > 0 && !result;)
        add_to_parent(marks, branches.items[i]);
    MR_RELEASE(&branches);
    return result;
}

void marks_release(struct marks *marks)
{
    free(marks->slots);
    MR_RELEASE(&marks->sums);
}

static void set_one(struct marks *marks, uint32_t name, bool marked)
{
    if (name != MR_NONE)
        marks->selected[name] = marked;
    if (name == MR_NONE || marks->slots[name] != MR_NONE) {
        struct sum *sum = kept_sum(marks, name);

        sum->marked = marked ? sum->leaves : 0;
        sum->marked_files = marked ? sum->files : 0;
    }
}

/* Depth first with no stack, as a tree may be thousands deep. Siblings are neighbours. */
static void set_below(struct marks *marks, uint32_t top, bool marked)
{
    const struct mr_snapshot *snapshot = marks->snapshot;
    uint32_t name = top;

    for (;;) {
        const struct mr_children children = children_of(snapshot, name);

        set_one(marks, name, marked);
        if (children.first < children.end) {
            name = children.first;
            continue;
        }
        while (name != top &&
               (name + 1 == snapshot->names.count ||
                snapshot->names.items[name + 1].parent != snapshot->names.items[name].parent))
            name = mr_name_parent(snapshot, name);
        if (name == top)
            return;
        name++;
    }
}

void marks_set(struct marks *marks, uint32_t name, bool marked)
{
    const struct sum before = marks_sum(marks, name);

    set_below(marks, name, marked);
    const struct sum after = marks_sum(marks, name);
    while (name != MR_NONE) {
        name = mr_name_parent(marks->snapshot, name);
        struct sum *sum = kept_sum(marks, name);

        sum->marked = sum->marked - before.marked + after.marked;
        sum->marked_files = sum->marked_files - before.marked_files + after.marked_files;
        if (name != MR_NONE)
            marks->selected[name] = sum->marked != 0;
    }
}

static int compare_names(const void *a, const void *b, void *context)
{
    const struct mr_snapshot *snapshot = context;
    const uint32_t left = *(const uint32_t *)a;
    const uint32_t right = *(const uint32_t *)b;
    const struct mr_bytes one = mr_name_text(snapshot, left);
    const struct mr_bytes other = mr_name_text(snapshot, right);
    const int order = strncasecmp((const char *)one.data, (const char *)other.data,
                                  MR_MIN(one.length, other.length));

    if (order)
        return order;
    return one.length != other.length ? MR_COMPARE(one.length, other.length)
                                      : MR_COMPARE(left, right);
}

int names_of_directory(const struct mr_snapshot *snapshot, uint32_t name, struct names *names,
                       struct mr_error *error)
{
    const struct mr_children children = children_of(snapshot, name);

    names->count = 0;
    for (int directories = 1; directories >= 0; directories--) {
        const size_t first = names->count;

        for (uint32_t child = children.first; child < children.end; child++)
            if ((type_of(snapshot, child) == MR_TYPE_DIRECTORY) == directories &&
                MR_PUSH(names, child, error))
                return -1;
        if (names->count > first && names->count - first <= MOST_NAMES_SORTED)
            qsort_r(names->items + first, names->count - first, sizeof *names->items, compare_names,
                    (void *)snapshot);
    }
    return 0;
}

/* `folded` holds four bytes for each of the text's. */
static size_t fold(struct mr_bytes text, uint8_t *folded)
{
    size_t length = 0;

    for (size_t at = 0; at < text.length;) {
        const uint8_t byte = text.data[at];
        uint32_t code_point = 0;
        const size_t used =
            byte < 0x80
                ? 0
                : mr_wtf8_decode((struct mr_bytes){text.data + at, text.length - at}, &code_point);

        if (used)
            length += mr_wtf8_encode(towlower(code_point), folded + length);
        else
            folded[length++] = byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte;
        at += used ? used : 1;
    }
    return length;
}

int names_matching(const struct mr_snapshot *snapshot, const char *text, struct names *names,
                   struct mr_error *error)
{
    uint8_t needle[4 * MR_MAX_NAME_BYTES];
    uint8_t folded[4 * MR_MAX_NAME_BYTES];

    names->count = 0;
    if (strlen(text) > MR_MAX_NAME_BYTES)
        return 0;
    const size_t needle_length = fold(mr_bytes_of(text), needle);
    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        const size_t length = fold(mr_name_text(snapshot, name), folded);

        if (memmem(folded, length, needle, needle_length) && MR_PUSH(names, name, error))
            return -1;
    }
    return 0;
}

int names_with_findings(const struct mr_report *report, struct names *names, struct mr_error *error)
{
    names->count = 0;
    for (enum mr_finding_kind kind = MR_FINDING_KINDS; kind--;)
        for (size_t i = 0; i < report->findings.count; i++) {
            const struct mr_finding *finding = &report->findings.items[i];

            if (finding->kind == kind && finding->name != MR_NONE &&
                (!names->count || names->items[names->count - 1] != finding->name) &&
                MR_PUSH(names, finding->name, error))
                return -1;
        }
    return 0;
}
