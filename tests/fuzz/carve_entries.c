/* SPDX-License-Identifier: GPL-3.0-or-later */
/* An input is a stretch of a disk. Its loose entries are gathered, and asked for names. */
#include "restore/carve/entries.h"
#include "tests/fuzz/fuzz.h"
#include "volume/families.h"

static int ask_for_name(void *entries, const struct mr_loose_entry *entry, struct mr_error *error)
{
    char name[MR_MAX_NAME_BYTES + 1] = "";
    char *path;

    REQUIRE(entry->name.length <= MR_MAX_NAME_BYTES);
    memcpy(name, entry->name.data, entry->name.length);
    REQUIRE(!mr_old_entries_infer(entries, &(struct mr_nameless){name, entry->size_bytes, 0, false},
                                  &path, error));
    REQUIRE(!path || (path[0] != '/' && strncmp(path, "../", 3) != 0 && !strstr(path, "/../")));
    free(path);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mr_old_entries entries = {0};
    const struct mr_loose_visitor visitor = {&entries, ask_for_name};
    const struct mr_stretch stretch = {0, (uint8_t *)data, size, size};
    struct mr_error error;

    REQUIRE(!mr_old_entries_search(&entries, &stretch, &error));
    mr_old_entries_sort(&entries);
    for (const struct mr_fs *const *fs = mr_families; *fs; fs++) {
        mr_loose_finder *find = (*fs)->salvager ? (*fs)->salvager->find_loose_entries : NULL;

        REQUIRE(!find || !find(&stretch, &visitor, &error));
    }
    mr_old_entries_release(&entries);
    return 0;
}
