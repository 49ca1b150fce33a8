/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the scenarios cannot reach cheaply: journals in several files, and every damaged byte. */
#include <fcntl.h>
#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "journal/examine.h"
#include "os/file.h"

#include <cmocka.h>

/* Enough for the last batches to be packed on a thread. */
#define DISK_BYTES (8 * MR_MIB + 512)
#define VOLUME_START (63 * UINT64_C(512))
#define PART_BYTES MR_MIB

struct bench {
    char directory[64];
    char image[96];
    char journal[MR_PATH_BYTES];
    uint8_t before[DISK_BYTES];
    uint8_t after[DISK_BYTES];
    uint8_t found[DISK_BYTES];
};

static void fill(uint8_t *bytes, size_t length, uint64_t seed)
{
    for (size_t i = 0; i < length; i++) {
        seed = seed * 6364136223846793005U + 1442695040888963407U;
        bytes[i] = (uint8_t)(seed >> 56);
    }
}

static int set_up(void **state)
{
    struct bench *bench = test_calloc(1, sizeof *bench);

    *state = bench;
    snprintf(bench->directory, sizeof bench->directory, "/tmp/madrescue-unit-XXXXXX");
    assert_non_null(mkdtemp(bench->directory));
    snprintf(bench->image, sizeof bench->image, "%s/disk.img", bench->directory);
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)kind;
    (void)walk;
    return remove(path);
}

static int tear_down(void **state)
{
    const int result = nftw(((struct bench *)*state)->directory, remove_entry, 4, FTW_DEPTH);

    test_free(*state);
    return result;
}

static size_t read_file(const char *path, uint8_t *bytes, size_t size)
{
    const int fd = open(path, O_RDONLY);
    const size_t length = mr_read_fully(fd, 0, bytes, size);

    close(fd);
    return length;
}

static void assert_disk_is(struct bench *bench, const uint8_t *expected)
{
    assert_int_equal(read_file(bench->image, bench->found, DISK_BYTES), DISK_BYTES);
    assert_int_equal(memcmp(bench->found, expected, DISK_BYTES), 0);
}

/* Writes the whole volume into an overlay, and commits what differs. */
static void commit_difference(struct bench *bench)
{
    const struct mr_range range = {VOLUME_START, DISK_BYTES};
    const int fd = open(bench->image, O_WRONLY | O_CREAT, 0600);
    const struct mr_ranges metadata = {(struct mr_range[]){{0, 16384}}, 1, 1};
    struct mr_commit commit = {.range = range,
                               .live = &metadata,
                               .witness = &metadata,
                               .purpose = "restore",
                               .directory = bench->directory,
                               .part_bytes = PART_BYTES};
    struct mr_window window;
    struct mr_error error;
    struct mr_disk disk;

    assert_int_equal(mr_write_fully(fd, 0, bench->before, DISK_BYTES), 0);
    close(fd);
    assert_int_equal(mr_device_open(bench->image, MR_READ_WRITE, &commit.device, &error), 0);
    assert_int_equal(mr_disk_probe(commit.device, &disk, &error), 0);
    commit.disk = &disk;
    assert_int_equal(mr_device_claim(commit.device, range, &error), 0);
    assert_int_equal(mr_io_write(mr_device_io(commit.device), VOLUME_START - 1, "no", 2, &error),
                     -1);
    mr_window_init(&window, mr_device_io(commit.device), VOLUME_START, DISK_BYTES - VOLUME_START);
    assert_int_equal(mr_overlay_create(&window.io, NULL, &commit.overlay, &error), 0);
    assert_int_equal(mr_io_write(mr_overlay_io(commit.overlay), 0, bench->after + VOLUME_START,
                                 DISK_BYTES - VOLUME_START, &error),
                     0);
    assert_int_equal(mr_journal_commit(&commit, NULL, bench->journal, &error), 0);
    mr_overlay_free(commit.overlay);
    mr_disk_release(&disk);
    mr_device_close(commit.device);
    assert_disk_is(bench, bench->after);
}

static int replay(const struct bench *bench, enum mr_direction direction, struct mr_error *error)
{
    struct mr_replay *opened;
    const bool failed =
        mr_replay_open(bench->directory, bench->image, direction, false, NULL, &opened, error) ||
        mr_replay_run(opened, error);

    mr_replay_close(opened);
    return failed ? -1 : 0;
}

static void test_a_long_journal_is_split_and_needs_all_its_parts(void **state)
{
    struct bench *bench = *state;
    char part[MR_PATH_BYTES + 8];
    struct mr_error error;

    fill(bench->before, DISK_BYTES, 1);
    fill(bench->after, DISK_BYTES, 2);
    memcpy(bench->after, bench->before, VOLUME_START + 4096);
    for (size_t at = VOLUME_START; at < 2 * MR_MIB; at += 5 * 4096)
        memcpy(bench->after + at, bench->before + at, 4096);
    commit_difference(bench);
    assert_int_equal(replay(bench, MR_UNDO, &error), 0);
    assert_disk_is(bench, bench->before);
    assert_int_equal(replay(bench, MR_RESUME, &error), 0);

    assert_int_equal(read_file(bench->journal, bench->found, DISK_BYTES), PART_BYTES);
    snprintf(part, sizeof part, "%s.4", bench->journal);
    assert_int_equal(truncate(part, PART_BYTES - 1), 0);
    assert_int_equal(replay(bench, MR_UNDO, &error), -1);
    assert_non_null(strstr(error.what, ".journal.4 is cut short"));
    assert_int_equal(unlink(part), 0);
    assert_int_equal(replay(bench, MR_UNDO, &error), -1);
    assert_non_null(strstr(error.next, "keep them together"));
    assert_disk_is(bench, bench->after);
}

static void test_no_journal_is_made_when_no_block_differs(void **state)
{
    struct bench *bench = *state;
    struct mr_error error;

    commit_difference(bench);
    assert_string_equal(bench->journal, "");
    assert_int_equal(replay(bench, MR_UNDO, &error), -1);
    assert_int_equal(error.cause, MR_E_NOT_FOUND);
}

static bool passes(const struct bench *bench, size_t length, enum mr_journal_state *state)
{
    struct mr_journal_header header;
    struct mr_memory_io journal;
    struct mr_memory_io disk;
    struct mr_error error;
    struct mr_examination examination = {
        .journal = mr_memory_io_init(&journal, "journal", bench->found, length),
        .header = &header,
        .device = mr_memory_io_init(&disk, "disk", bench->after, DISK_BYTES),
        .origin_bytes = VOLUME_START};

    if (mr_journal_header_read(&journal.io, &header, &error))
        return false;
    *state = header.info.state;
    const bool passed = mr_examine(&examination, NULL, &error) == 0;
    mr_examination_release(&examination);
    return passed;
}

static void test_every_damaged_byte_is_noticed(void **state)
{
    struct bench *bench = *state;
    enum mr_journal_state found = MR_JOURNAL_UNDONE;

    bench->before[MR_MIB] = 1;
    bench->after[VOLUME_START + 5000] = bench->after[MR_MIB] = 2;
    commit_difference(bench);
    const size_t length = read_file(bench->journal, bench->found, DISK_BYTES);
    assert_true(passes(bench, length, &found) && found == MR_JOURNAL_DONE);
    for (size_t at = 0; at < length; at++) {
        const bool in_state = at - MR_JOURNAL_STATE_AT < MR_JOURNAL_STATE_BYTES;

        bench->found[at] ^= 3;
        if (in_state)
            assert_true(passes(bench, length, &found) && found == MR_JOURNAL_UNFINISHED);
        else if (at < MR_JOURNAL_HEADER_BYTES || at >= MR_JOURNAL_BATCHES_AT)
            assert_false(passes(bench, length, &found));
        bench->found[at] ^= 3;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_a_long_journal_is_split_and_needs_all_its_parts,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(test_no_journal_is_made_when_no_block_differs, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(test_every_damaged_byte_is_noticed, set_up, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
