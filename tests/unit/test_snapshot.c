/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The snapshot file: what is written is read back, and what is broken or hostile is handled. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

#include <cmocka.h>

#include "disk/device.h"
#include "os/file.h"
#include "snapshot/build.h"
#include "snapshot/chunks.h"
#include "snapshot/format/file.h"
#include "snapshot/format/wire.h"

#define ROOT_ID 5U
#define FIRST_ID 100U
#define DIRECTORIES 10U
#define BLOCK_BYTES 4096U
#define TAKEN_NS INT64_C(1800000000000000000)
#define FIXTURE_FILES 40U

static struct mr_error error;

static uint64_t next_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + 1442695040888963407;
    return *state >> 24;
}

static void start(struct mr_snapshot *snapshot)
{
    *snapshot =
        (struct mr_snapshot){.header = {.taken_ns = TAKEN_NS,
                                        .hashed = true,
                                        .machine = "bench",
                                        .disk = {"Model", "Serial", 4096 * MR_GIB, 512, true},
                                        .volume = {MR_FAMILY_NTFS,
                                                   "ntfs",
                                                   "Données",
                                                   "0123456789ABCDEF",
                                                   2,
                                                   MR_MIB,
                                                   2048 * MR_GIB,
                                                   2047 * MR_GIB,
                                                   512,
                                                   BLOCK_BYTES,
                                                   BLOCK_BYTES,
                                                   1024,
                                                   {0xeb, 0x52}},
                                        .sample_count = 1,
                                        .samples = {{8192, 100, UINT64_C(0xfedcba9876543210)}}}};
}

static void add_name(struct mr_snapshot *snapshot, uint32_t id, uint32_t parent_id,
                     const char *stem)
{
    char text[32];

    snprintf(text, sizeof text, "%s%u", stem, id);
    const struct mr_name_info name = {id, parent_id, mr_bytes_of(text),
                                      mr_bytes_of(id % 2 ? "SHORT~1" : ""),
                                      id % 2 ? MR_NAME_WIN32 : MR_NAME_POSIX};
    assert_int_equal(mr_snapshot_add_name(snapshot, &name, &error), 0);
}

static void add_node(struct mr_snapshot *snapshot, uint32_t id, enum mr_type type, uint64_t *state)
{
    const struct mr_attribute attributes[] = {
        {MR_ATTRIBUTE_SECURITY, mr_bytes_of(""), mr_bytes_of("a shared descriptor")},
        {MR_ATTRIBUTE_XATTR, mr_bytes_of("user.colour"), mr_bytes_of(id % 5 ? "red" : "")}};
    struct mr_node_info info = {.id = id, .type = type, .mode = 0640, .uid = id % 3 * 2000000000U};

    info.generation = (uint32_t)next_random(state);
    for (size_t kind = 0; kind < MR_TIME_KINDS; kind++) {
        const uint64_t number = next_random(state);

        info.times[kind] = kind && number % 3 == 0
                               ? info.times[0]
                               : (struct mr_time){(int64_t)(number % 9000000000) - 3000000000,
                                                  (uint32_t)(number % 2 * 123456700)};
    }
    assert_int_equal(mr_snapshot_add_node(snapshot, &info, attributes, id % 3, &error), 0);
}

/* Every file has a stretch of the volume to itself. */
static void add_stream(struct mr_snapshot *snapshot, uint32_t id, const char *name, uint64_t *state)
{
    const uint64_t base = (2 * (uint64_t)id + (name[0] != 0)) * 16 * MR_MIB;
    const uint64_t shape = next_random(state) % 6;
    const uint64_t tail = 1 + next_random(state) % BLOCK_BYTES;
    const struct mr_run record = {0, 16384 + id * UINT64_C(1024), 1024, false};
    const struct mr_run runs[] = {{0, base + 8 * MR_MIB, 3 * MR_MIB, false},
                                  {4 * MR_MIB, base, BLOCK_BYTES, shape == 1},
                                  {5 * MR_MIB, base + MR_MIB, 2 * (uint64_t)BLOCK_BYTES, false}};
    struct mr_stream_info info = {
        .name = mr_bytes_of(name), .runs = runs, .run_count = MR_COUNT(runs)};

    info.valid_bytes = 5 * MR_MIB + tail;
    info.size_bytes = info.valid_bytes + (shape == 2 ? BLOCK_BYTES : 0);
    if (shape == 3) {
        info.encoding = MR_ENCODING_LZNT1;
        info.detail = 65536;
    } else if (shape == 4) {
        info = (struct mr_stream_info){info.name, 9, 9, .place = MR_PLACE_KEPT,
                                       .kept = mr_bytes_of("kept data")};
    } else if (shape == 5) {
        info = (struct mr_stream_info){
            info.name,     tail % 700,      tail % 700,    .place = MR_PLACE_RECORD,
            .detail = 288, .runs = &record, .run_count = 1};
    }
    assert_int_equal(mr_snapshot_add_stream(snapshot, &info, &error), 0);
    const uint32_t stream =
        mr_node_stream(snapshot, (uint32_t)snapshot->nodes.count - 1, info.name);
    snapshot->streams.items[stream].first_hash = (uint32_t)snapshot->hashes.count;
    for (uint32_t left = mr_chunk_count(snapshot, stream); left; left--) {
        next_random(state);
        assert_int_equal(MR_PUSH(&snapshot->hashes, *state, &error), 0);
    }
}

static void add_file(struct mr_snapshot *snapshot, uint32_t id, const char *stem)
{
    uint64_t state = id + (uint8_t)stem[0];

    add_node(snapshot, id, MR_TYPE_FILE, &state);
    if (id % 7 == 0)
        add_stream(snapshot, id, "extra", &state);
    add_stream(snapshot, id, "", &state);
    add_name(snapshot, id, ROOT_ID + 1 + id % DIRECTORIES, stem);
    if (id % 11 == 0)
        add_name(snapshot, id, ROOT_ID, "link");
}

/* The fixture holds what this makes, so it must go on making the same. `updated`: see below. */
static void make_tree(struct mr_snapshot *snapshot, uint32_t file_count, bool updated)
{
    uint64_t state = 1;

    start(snapshot);
    for (uint32_t id = ROOT_ID; id <= ROOT_ID + DIRECTORIES; id++) {
        add_node(snapshot, id, MR_TYPE_DIRECTORY, &state);
        if (id != ROOT_ID)
            add_name(snapshot, id, id - 1, "directory");
    }
    for (uint32_t i = updated; i < file_count + updated; i++)
        add_file(snapshot, FIRST_ID + i,
                 updated && (i == 10 || i == file_count) ? "changed" : "file");
    snapshot->header.taken_ns += updated;
    assert_int_equal(mr_snapshot_finish(snapshot, ROOT_ID, MR_FINISH_STRICT, &error), 0);
}

static int collect(void *context, const void *data, size_t length, struct mr_error *unused)
{
    (void)unused;
    mr_wire_put_raw(context, data, length);
    return 0;
}

static struct mr_wire_out save(const struct mr_snapshot *snapshot)
{
    struct mr_wire_out file = {0};

    assert_int_equal(mr_snapshot_write(snapshot, &(struct mr_sink){&file, collect}, &error), 0);
    return file;
}

/* Removes the first file, changes one with two names, and adds one. */
static void append_update(struct mr_wire_out *file, uint32_t file_count)
{
    const uint32_t removed = FIRST_ID;
    struct mr_snapshot changes;
    const struct mr_update update = {TAKEN_NS + 1, 1, &changes, &removed, 1};

    start(&changes);
    add_file(&changes, FIRST_ID + file_count, "changed");
    add_file(&changes, FIRST_ID + 10, "changed");
    assert_int_equal(mr_update_write(&update, &(struct mr_sink){file, collect}, &error), 0);
    mr_snapshot_release(&changes);
}

static int load(const struct mr_wire_out *file, size_t length, int64_t at_ns,
                struct mr_snapshot *snapshot)
{
    struct mr_memory_io memory;

    return mr_snapshot_read(mr_memory_io_init(&memory, "memory", file->bytes.items, length), at_ns,
                            NULL, snapshot, &error);
}

static void assert_same_stream(const struct mr_snapshot *a, uint32_t a_index,
                               const struct mr_snapshot *b, uint32_t b_index)
{
    const struct mr_stream *left = &a->streams.items[a_index];
    const struct mr_stream *right = &b->streams.items[b_index];

    assert_true(mr_bytes_equal(mr_stream_name(a, a_index), mr_stream_name(b, b_index)));
    assert_true(left->size_bytes == right->size_bytes && left->valid_bytes == right->valid_bytes &&
                left->place == right->place && left->encoding == right->encoding &&
                left->flags == right->flags);
    assert_true(left->place == MR_PLACE_KEPT ? mr_bytes_equal(mr_blob(&a->blobs, left->detail),
                                                              mr_blob(&b->blobs, right->detail))
                                             : left->detail == right->detail);
    assert_int_equal(left->extent_count, right->extent_count);
    for (uint32_t i = 0; i < left->extent_count; i++) {
        const struct mr_extent *one = &a->extents.items[left->first_extent + i];
        const struct mr_extent *other = &b->extents.items[right->first_extent + i];

        assert_true(one->logical_bytes == other->logical_bytes &&
                    one->offset_bytes == other->offset_bytes &&
                    one->length_bytes == other->length_bytes && one->unwritten == other->unwritten);
    }
    assert_memory_equal(a->hashes.items + left->first_hash, b->hashes.items + right->first_hash,
                        8 * (size_t)mr_chunk_count(a, a_index));
}

static void assert_same_node(const struct mr_snapshot *a, uint32_t a_node,
                             const struct mr_snapshot *b, uint32_t b_node)
{
    const struct mr_node *left = &a->nodes.items[a_node];
    const struct mr_node *right = &b->nodes.items[b_node];
    struct mr_node_info infos[2];

    mr_node_describe(a, a_node, &infos[0]);
    mr_node_describe(b, b_node, &infos[1]);
    assert_memory_equal(&infos[0], &infos[1], offsetof(struct mr_node_info, device_minor));
    assert_memory_equal(left->ticks, right->ticks, sizeof left->ticks);
    assert_int_equal(mr_node_attribute_count(a, a_node), mr_node_attribute_count(b, b_node));
    for (uint32_t i = 0; i < mr_node_attribute_count(a, a_node); i++) {
        const struct mr_attribute one = mr_node_attribute(a, a_node, i);
        const struct mr_attribute other = mr_node_attribute(b, b_node, i);

        assert_true(one.kind == other.kind && mr_bytes_equal(one.name, other.name) &&
                    mr_bytes_equal(one.value, other.value));
    }
    assert_int_equal(left->stream_count, right->stream_count);
    for (uint32_t i = 0; i < left->stream_count; i++)
        assert_same_stream(a, left->first_stream + i, b, right->first_stream + i);
}

/* Each name of `part` is in `whole`, under the same directory and for the same file. */
static void assert_within(const struct mr_snapshot *part, const struct mr_snapshot *whole)
{
    for (uint32_t i = 0; i < part->names.count; i++) {
        const struct mr_name *name = &part->names.items[i];
        const uint32_t parent = mr_node_find(whole, part->nodes.items[name->parent].id);

        assert_int_not_equal(parent, MR_NONE);
        const uint32_t other = mr_node_child(whole, parent, mr_name_text(part, i));
        assert_int_not_equal(other, MR_NONE);
        assert_int_equal(name->space, whole->names.items[other].space);
        assert_true(mr_bytes_equal(mr_name_short_text(part, i), mr_name_short_text(whole, other)));
        assert_same_node(part, name->node, whole, whole->names.items[other].node);
    }
}

static void assert_is_tree(struct mr_snapshot *loaded, uint32_t file_count, bool updated)
{
    const struct mr_header *header = &loaded->header;
    struct mr_snapshot expected;

    make_tree(&expected, file_count, updated);
    assert_int_equal(header->taken_ns, expected.header.taken_ns);
    assert_string_equal(header->volume.label, "Données");
    assert_string_equal(header->disk.serial, "Serial");
    assert_true(header->hashed && header->disk.discards && header->volume.offset_bytes == MR_MIB &&
                header->volume.boot[1] == 0x52 &&
                header->samples[0].hash == expected.header.samples[0].hash);
    assert_int_equal(loaded->bad_frames, 0);
    assert_int_equal(loaded->names.count, expected.names.count);
    assert_within(loaded, &expected);
    mr_snapshot_release(&expected);
    mr_snapshot_release(loaded);
}

static struct mr_wire_out save_tree(uint32_t file_count)
{
    struct mr_snapshot snapshot;

    make_tree(&snapshot, file_count, false);
    const struct mr_wire_out file = save(&snapshot);
    mr_snapshot_release(&snapshot);
    return file;
}

static void what_is_written_is_read_back(void **state)
{
    static const uint32_t counts[] = {0, 1, 9000};
    struct mr_snapshot loaded;

    (void)state;
    for (size_t i = 0; i < MR_COUNT(counts); i++) {
        struct mr_wire_out file = save_tree(counts[i]);

        assert_int_equal(load(&file, file.bytes.count, MR_NEWEST, &loaded), 0);
        assert_is_tree(&loaded, counts[i], false);
        free(file.bytes.items);
    }
}

static void version_1_still_opens(void **state)
{
    struct mr_snapshot loaded;
    struct mr_io *file;

    (void)state;
    assert_int_equal(mr_file_io_open("tests/fixtures/snapshot-v1.mad", &file, &error), 0);
    for (int updated = 0; updated < 2; updated++) {
        assert_int_equal(mr_snapshot_read(file, TAKEN_NS + updated, NULL, &loaded, &error), 0);
        assert_is_tree(&loaded, FIXTURE_FILES, updated);
    }
    mr_file_io_close(file);
}

static void every_cut_is_refused_or_loses_only_the_update(void **state)
{
    struct mr_wire_out file = save_tree(FIXTURE_FILES);
    const size_t whole_length = file.bytes.count;
    struct mr_snapshot loaded;

    (void)state;
    append_update(&file, FIXTURE_FILES);
    for (size_t length = 0; length <= file.bytes.count; length++) {
        assert_int_equal(load(&file, length, MR_NEWEST, &loaded), length < whole_length ? -1 : 0);
        if (length < whole_length)
            assert_int_equal(error.cause, MR_E_CORRUPT);
        else
            assert_is_tree(&loaded, FIXTURE_FILES, length == file.bytes.count);
    }
    assert_int_equal(load(&file, file.bytes.count, TAKEN_NS - 1, &loaded), -1);
    assert_int_equal(error.cause, MR_E_NOT_FOUND);
    free(file.bytes.items);
}

static void a_bad_sector_costs_its_frames_only(void **state)
{
    const uint32_t file_count = 13000;
    struct mr_wire_out file = save_tree(file_count);
    const size_t places[] = {0, 512, file.bytes.count / 2, file.bytes.count - 512};
    struct mr_snapshot whole;
    struct mr_snapshot loaded;
    uint8_t saved[512];

    (void)state;
    make_tree(&whole, file_count, false);
    for (size_t i = 0; i < MR_COUNT(places); i++) {
        memcpy(saved, file.bytes.items + places[i], sizeof saved);
        memset(file.bytes.items + places[i], 0, sizeof saved);
        assert_int_equal(load(&file, file.bytes.count, MR_NEWEST, &loaded), 0);
        assert_within(&loaded, &whole);
        const size_t missing = whole.nodes.count - loaded.nodes.count;
        assert_true(missing <= 4096 * (size_t)loaded.bad_frames && loaded.bad_frames <= 1);
        if (i != 1)
            assert_int_equal(missing > 0, i == 2);
        mr_snapshot_release(&loaded);
        memcpy(file.bytes.items + places[i], saved, sizeof saved);
    }
    mr_snapshot_release(&whole);
    free(file.bytes.items);
}

static void respell(struct mr_snapshot *snapshot, const char *text)
{
    struct mr_name *name = &snapshot->names.items[0];

    name->length = (uint16_t)strlen(text);
    name->short_length = 0;
    memcpy(snapshot->text.items + name->text, text, name->length);
}

static void spoil(struct mr_snapshot *snapshot, int how)
{
    struct mr_extent *extents = snapshot->extents.items;
    struct mr_name *top = &snapshot->names.items[snapshot->nodes.items[1].first_name];
    size_t big = 0;

    while (extents[big].length_bytes != 3 * MR_MIB)
        big++;
    switch (how) {
    case 0:
        respell(snapshot, "..");
        break;
    case 1:
        respell(snapshot, "a/b");
        break;
    case 2:
        respell(snapshot, "");
        break;
    case 3:
        top->parent = 3;
        break;
    case 4:
        top->parent = DIRECTORIES + 1;
        break;
    case 5:
        extents[big].offset_bytes = snapshot->header.volume.size_bytes - MR_MIB;
        break;
    case 6:
        extents[big + 1].offset_bytes = extents[big].offset_bytes;
        break;
    case 7:
        extents[big + 1].logical_bytes = 0;
        break;
    case 8:
        snapshot->streams.items[0].size_bytes = UINT64_MAX;
        break;
    case 9:
        snapshot->header.totals.files = UINT32_MAX;
        break;
    case 10:
        snapshot->header.volume.cluster_bytes = 0;
        break;
    default:
        snapshot->nodes.items[DIRECTORIES + 2].id = FIRST_ID;
        break;
    }
}

static void hostile_files_are_refused(void **state)
{
    struct mr_snapshot snapshot;

    (void)state;
    for (int how = 0; how < 12; how++) {
        make_tree(&snapshot, FIXTURE_FILES, false);
        spoil(&snapshot, how);
        struct mr_wire_out file = save(&snapshot);
        mr_snapshot_release(&snapshot);
        if (load(&file, file.bytes.count, MR_NEWEST, &snapshot) == 0)
            fail_msg("fault %d was accepted", how);
        assert_int_equal(error.cause, MR_E_CORRUPT);
        free(file.bytes.items);
    }
}

static void too_deep_a_tree_is_refused_or_cut(void **state)
{
    struct mr_snapshot snapshot;
    uint64_t random = 1;

    (void)state;
    for (enum mr_finish how = MR_FINISH_STRICT; how <= MR_FINISH_MEND; how++) {
        start(&snapshot);
        for (uint32_t id = ROOT_ID; id < ROOT_ID + MR_MAX_DEPTH + 10; id++) {
            add_node(&snapshot, id, MR_TYPE_DIRECTORY, &random);
            if (id != ROOT_ID)
                add_name(&snapshot, id, id - 1, "d");
        }
        assert_int_equal(mr_snapshot_finish(&snapshot, ROOT_ID, how, &error),
                         how == MR_FINISH_STRICT ? -1 : 0);
        if (how == MR_FINISH_MEND)
            assert_int_not_equal(
                mr_node_child(&snapshot, snapshot.root, mr_bytes_of(MR_ORPHANS_NAME)), MR_NONE);
        mr_snapshot_release(&snapshot);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_is_written_is_read_back),
        cmocka_unit_test(version_1_still_opens),
        cmocka_unit_test(every_cut_is_refused_or_loses_only_the_update),
        cmocka_unit_test(a_bad_sector_costs_its_frames_only),
        cmocka_unit_test(hostile_files_are_refused),
        cmocka_unit_test(too_deep_a_tree_is_refused_or_cut),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
