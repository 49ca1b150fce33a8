/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The cases that need several machines or twin disks, which one host cannot show. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>
#include <string.h>

#include "unattended/choice.h"

#define REFUSED (-1)

static char location[] = "snapshot.mad";
static char path[] = "disk.img";

/* A snapshot whose content and disk both match. Rows are newest first. */
struct row {
    const char *machine_id;
    size_t disk;
    size_t snapshot;
    const char *name;
};

/* The snapshot that is chosen on the machine "here", for a volume that all rows are of. */
static int chosen(const char *serial, const struct row *rows, size_t count)
{
    static struct mr_known_snapshot snapshots[2];
    struct mr_disk disks[2] = {{.path = path}, {.path = path}};
    struct mr_pairing pairings[2];
    const struct mr_inventory inventory = {
        .disks = {disks, 2, 2}, .snapshots = {snapshots, 2, 2}, .pairings = {pairings, count, 2}};
    struct mr_auto_choice choice = {0};
    struct mr_error error;

    for (size_t i = 0; i < count; i++) {
        struct mr_entry *entry = &snapshots[rows[i].snapshot].entry;
        struct mr_header *header = &entry->header;

        entry->location = location;
        header->volume.size_bytes = 4096;
        snprintf(header->machine_id, sizeof header->machine_id, "%s", rows[i].machine_id);
        snprintf(header->machine, sizeof header->machine, "%s", rows[i].name);
        snprintf(header->disk.serial, sizeof header->disk.serial, "%s", serial);
        disks[rows[i].disk].identity = header->disk;
        pairings[i] = (struct mr_pairing){.snapshot = rows[i].snapshot,
                                          .disk = rows[i].disk,
                                          .fit = {.kind = MR_FIT_CONTENT, .same_disk = true}};
    }
    const int result = mr_auto_choose(&inventory, "here", 0, &choice, &error)
                           ? REFUSED
                           : (int)choice.items[0]->snapshot;

    assert_true(result == REFUSED || choice.count == 1);
    MR_RELEASE(&choice);
    return result;
}

static void a_disk_with_a_serial_is_followed_into_another_machine(void **state)
{
    const struct row rows[] = {{"there", 0, 0, "vm"}};

    (void)state;
    assert_int_equal(chosen("S1", rows, 1), 0);
    assert_int_equal(chosen("", rows, 1), REFUSED);
}

static void this_machine_beats_a_newer_one_with_the_same_serial(void **state)
{
    const struct row rows[] = {{"there", 0, 0, "vm"}, {"HERE", 0, 1, "vm"}};

    (void)state;
    assert_int_equal(chosen("QM00001", rows, 2), 1);
}

static void two_other_machines_with_the_same_serial_are_ambiguous(void **state)
{
    const struct row rivals[] = {{"there", 0, 0, "vm"}, {"yonder", 0, 1, "vm"}};
    const struct row history[] = {{"there", 0, 0, "vm"}, {"there", 0, 1, "vm"}};

    (void)state;
    assert_int_equal(chosen("QM00001", rivals, 2), REFUSED);
    assert_int_equal(chosen("QM00001", history, 2), 0);
}

static void clones_without_uuids_are_ambiguous(void **state)
{
    const struct row rows[] = {{"", 0, 0, "one"}, {"", 0, 1, "two"}};
    const struct row mixed[] = {{"", 0, 0, "one"}, {"here", 0, 1, "two"}};

    (void)state;
    assert_int_equal(chosen("QM00001", rows, 2), REFUSED);
    assert_int_equal(chosen("QM00001", mixed, 2), REFUSED);
    assert_int_equal(chosen("WD-WCC4N7031952", rows, 2), 0);
}

static void twin_disks_are_ambiguous(void **state)
{
    const struct row rows[] = {{"here", 0, 0, "vm"}, {"here", 1, 0, "vm"}};

    (void)state;
    assert_int_equal(chosen("", rows, 1), 0);
    assert_int_equal(chosen("", rows, 2), REFUSED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_disk_with_a_serial_is_followed_into_another_machine),
        cmocka_unit_test(this_machine_beats_a_newer_one_with_the_same_serial),
        cmocka_unit_test(two_other_machines_with_the_same_serial_are_ambiguous),
        cmocka_unit_test(clones_without_uuids_are_ambiguous),
        cmocka_unit_test(twin_disks_are_ambiguous),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
