/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The browser's sums, kept up step by step, against a count from scratch. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>

#include "snapshot/build.h"
#include "tui/screens/marks.h"

#define NODES 400
#define ROOT_ID 2

static uint32_t draw(uint32_t *seed, size_t below)
{
    *seed = *seed * 1664525U + 1013904223U;
    return (*seed >> 8) % (uint32_t)below;
}

/* Every third node is a directory, and many of those stay empty. */
static void grow_tree(struct mr_snapshot *snapshot, uint32_t *seed)
{
    struct mr_error error;

    snapshot->header.volume = (struct mr_volume){
        .family = MR_FAMILY_EXT, .size_bytes = MR_MIB, .block_bytes = 4096, .cluster_bytes = 4096};
    for (uint32_t i = 0; i < NODES; i++) {
        const struct mr_node_info node = {.id = ROOT_ID + i,
                                          .type = i % 3 ? MR_TYPE_FILE : MR_TYPE_DIRECTORY};
        const struct mr_stream_info stream = {.size_bytes = i};
        char text[32];

        assert_int_equal(mr_snapshot_add_node(snapshot, &node, NULL, 0, &error), 0);
        if (node.type == MR_TYPE_FILE)
            assert_int_equal(mr_snapshot_add_stream(snapshot, &stream, &error), 0);
        if (!i)
            continue;
        snprintf(text, sizeof text, "Name-%u", i);
        const struct mr_name_info name = {.node_id = node.id,
                                          .parent_id = ROOT_ID + 3 * draw(seed, (i + 2) / 3),
                                          .text = mr_bytes_of(text)};
        assert_int_equal(mr_snapshot_add_name(snapshot, &name, &error), 0);
    }
    assert_int_equal(mr_snapshot_finish(snapshot, ROOT_ID, MR_FINISH_STRICT, &error), 0);
}

static bool is_within(const struct mr_snapshot *snapshot, uint32_t name, uint32_t top)
{
    while (name != top && name != MR_NONE)
        name = mr_name_parent(snapshot, name);
    return name == top;
}

static void expect_sum(const struct marks *marks, const bool *wanted, uint32_t top)
{
    const struct mr_snapshot *snapshot = marks->snapshot;
    const struct sum found = marks_sum(marks, top);
    struct sum expected = {0};

    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        const uint32_t node = snapshot->names.items[name].node;
        const struct mr_children children = mr_node_children(snapshot, node);
        const bool file = snapshot->nodes.items[node].type == MR_TYPE_FILE;

        if (children.first < children.end || !is_within(snapshot, name, top))
            continue;
        expected.marked += wanted[name];
        expected.marked_files += file && wanted[name];
        expected.hurt += marks->report->states[name] == MR_LOST;
        expected.bytes += file ? mr_node_size(snapshot, node) : 0;
    }
    assert_int_equal(found.marked, expected.marked);
    assert_int_equal(found.marked_files, expected.marked_files);
    assert_int_equal(found.hurt, expected.hurt);
    assert_int_equal(found.bytes, expected.bytes);
    if (top != MR_NONE)
        assert_int_equal(marks->selected[top], expected.marked != 0);
}

static void marks_follow_every_change(void **unused)
{
    struct mr_snapshot snapshot = {0};
    uint8_t selected[NODES] = {0};
    uint8_t states[NODES] = {0};
    bool wanted[NODES] = {0};
    const struct mr_report report = {.states = states};
    struct marks marks = {.snapshot = &snapshot, .report = &report, .selected = selected};
    struct mr_error error;
    uint32_t seed = 1;

    (void)unused;
    grow_tree(&snapshot, &seed);
    for (size_t name = 0; name < NODES; name += 7)
        states[name] = MR_LOST;
    assert_int_equal(marks_count(&marks, &error), 0);
    for (int step = 0; step < 60; step++) {
        const uint32_t top = step == 30 ? MR_NONE : draw(&seed, snapshot.names.count);
        const bool marked = step % 3 != 1;

        marks_set(&marks, top, marked);
        for (uint32_t name = 0; name < snapshot.names.count; name++)
            if (is_within(&snapshot, name, top))
                wanted[name] = marked;
        expect_sum(&marks, wanted, MR_NONE);
        for (uint32_t name = 0; name < snapshot.names.count && step % 6 == 5; name++)
            expect_sum(&marks, wanted, name);
    }
    marks_release(&marks);
    mr_snapshot_release(&snapshot);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(marks_follow_every_change)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
