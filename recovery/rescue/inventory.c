/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "rescue/inventory.h"

#include <dirent.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "diagnosis/saved.h"
#include "os/file.h"
#include "volume/clones.h"
#include "volume/open.h"

/* A medium may be a whole system's volume, so the search of it is bounded. */
#define SEARCH_DEPTH 3
#define SEARCH_FOLDERS 400
#define SEARCH_ENTRIES 50000
#define LABEL_PREFIX "LABEL="

struct folder {
    char *path;
    unsigned depth;
};

struct search {
    const struct mr_inventory_request *request;
    struct mr_inventory *inventory;
    size_t medium;                    /* the one being searched */
    MR_ARRAY(char *) journal_folders; /* those that have been listed */
};

/* Running out of memory and a cancel end the search; anything else costs one place only. */
static int tolerate(const struct search *search, const struct mr_error *error)
{
    if (mr_error_is_fatal(error))
        return -1;
    mr_notice(search->request->observer, "%s", error->what);
    return 0;
}

static int probe_device(const char *path, struct mr_disks *disks, struct mr_error *error)
{
    struct mr_device *device = NULL;
    struct mr_disk disk = {0};

    if (mr_device_open(path, MR_READ_ONLY, &device, error))
        return -1;
    const int result = mr_disk_probe(device, &disk, error) || MR_PUSH(disks, disk, error) ? -1 : 0;
    if (result)
        mr_disk_release(&disk);
    mr_device_close(device);
    return result;
}

static int find_disks(const struct mr_inventory_request *request, struct mr_disks *disks,
                      struct mr_error *error)
{
    if (!request->device_count)
        return mr_disks_probe(disks, error);
    for (size_t i = 0; i < request->device_count; i++)
        if (probe_device(request->devices[i], disks, error))
            return -1;
    return 0;
}

static int keep_journal(struct search *search, const struct mr_journal_info *info, size_t disk,
                        struct mr_error *error)
{
    struct mr_inventory *inventory = search->inventory;
    const struct mr_known_journal known = {*info, search->medium, disk};

    for (size_t i = 0; i < inventory->journals.count; i++) {
        const struct mr_known_journal *other = &inventory->journals.items[i];

        if (other->disk == disk && other->info.created_ns == info->created_ns &&
            strcmp(basename(other->info.path), basename(info->path)) == 0)
            return 0;
    }
    return MR_PUSH(&inventory->journals, known, error);
}

static int note_search(struct search *search, const char *store, size_t disk,
                       struct mr_error *error)
{
    struct mr_known_search known = {.medium = search->medium, .disk = disk};

    if (!mr_store_has_search(store, &search->inventory->disks.items[disk]))
        return 0;
    snprintf(known.store, sizeof known.store, "%s", store);
    return MR_PUSH(&search->inventory->searches, known, error);
}

/* Saved searches are kept in the same folders, and are noted too. */
static int add_journals(struct search *search, const char *folder, struct mr_error *error)
{
    const struct mr_disks *disks = &search->inventory->disks;
    struct stat status;
    int result = 0;

    for (size_t i = search->journal_folders.count; i-- > 0;)
        if (strcmp(search->journal_folders.items[i], folder) == 0)
            return 0;
    if (stat(folder, &status) || !S_ISDIR(status.st_mode))
        return 0;
    char *copy = strdup(folder);
    if (!copy || MR_PUSH(&search->journal_folders, copy, error)) {
        free(copy);
        return mr_fail_memory(error);
    }
    for (size_t disk = 0; disk < disks->count && !result; disk++) {
        struct mr_journals journals = {0};

        if (mr_journal_list(folder, &disks->items[disk], &journals, error))
            result = tolerate(search, error);
        for (size_t i = 0; i < journals.count && !result; i++)
            result = keep_journal(search, &journals.items[i], disk, error);
        MR_RELEASE(&journals);
        if (!result)
            result = note_search(search, folder, disk, error);
    }
    return result;
}

static int add_journals_beside(struct search *search, const char *location, struct mr_error *error)
{
    char folder[MR_PATH_BYTES];

    if (mr_location_is_url(location))
        return 0;
    mr_location_directory(folder, location);
    return add_journals(search, folder, error);
}

/* One file may be reached by two paths. */
static bool is_known(const struct search *search, const struct mr_entry *entry)
{
    for (size_t i = 0; i < search->inventory->snapshots.count; i++) {
        const struct mr_known_snapshot *known = &search->inventory->snapshots.items[i];

        if (known->entry.header.taken_ns == entry->header.taken_ns &&
            known->entry.size_bytes == entry->size_bytes && known->medium == search->medium &&
            strcmp(basename(known->entry.location), basename(entry->location)) == 0)
            return true;
    }
    return false;
}

/* Leaves `entry` empty if it is kept. */
static int keep_entry(struct search *search, struct mr_entry *entry, struct mr_error *error)
{
    const struct mr_known_snapshot known = {*entry, search->medium};

    if (is_known(search, entry))
        return 0;
    if (MR_PUSH(&search->inventory->snapshots, known, error))
        return -1;
    *entry = (struct mr_entry){0};
    return add_journals_beside(search, known.entry.location, error);
}

static void release_entry(struct mr_entry *entry)
{
    free(entry->location);
    free(entry->problem);
    mr_header_release(&entry->header);
}

static int add_file(struct search *search, const char *path, struct mr_error *error)
{
    struct mr_entry entry = {.location = strdup(path)};
    struct mr_io *file = NULL;
    int result = entry.location ? mr_file_io_open(path, &file, error) : mr_fail_memory(error);

    if (!result) {
        entry.size_bytes = file->size_bytes;
        if (mr_header_read(file, &entry.header, error)) {
            mr_header_release(&entry.header);
            entry.header = (struct mr_header){0};
            entry.problem = strdup(error->what);
            result = entry.problem ? 0 : mr_fail_memory(error);
        }
        mr_file_io_close(file);
    }
    result = result || keep_entry(search, &entry, error) ? -1 : 0;
    release_entry(&entry);
    return result;
}

/* A store on the network may hold a whole lab's snapshots: ask first for those of these disks. */
static int add_store(struct search *search, const char *store, struct mr_error *error)
{
    const struct mr_observer *observer = search->request->observer;
    const struct mr_disks *disks = &search->inventory->disks;
    struct mr_entries entries = {0};
    int result = 0;

    for (size_t i = 0; i < disks->count && mr_location_is_url(store) && !result; i++)
        result = mr_store_list_filed(store, &disks->items[i], observer, &entries, error);
    if (!result && !entries.count)
        result = mr_store_list(store, NULL, observer, &entries, error);
    for (size_t i = 0; i < entries.count && !result; i++)
        result = keep_entry(search, &entries.items[i], error);
    mr_entries_release(&entries);
    return result ? -1 : add_journals_beside(search, store, error);
}

static bool is_snapshot_name(const char *name)
{
    const size_t length = strlen(name);

    return length > 4 && strcasecmp(name + length - 4, ".mad") == 0 &&
           !mr_location_is_of_rescue(name);
}

struct walk {
    MR_ARRAY(struct folder) queue;
    unsigned max_depth;
    size_t entries_left;
    dev_t device;
};

static int enqueue(struct walk *walk, const char *path, unsigned depth, struct mr_error *error)
{
    const struct folder folder = {strdup(path), depth};

    if (folder.path && MR_PUSH(&walk->queue, folder, error) == 0)
        return 0;
    free(folder.path);
    return mr_fail_memory(error);
}

static int visit_entry(struct search *search, struct walk *walk, struct folder folder,
                       const struct dirent *entry, struct mr_error *error)
{
    const bool snapshot = is_snapshot_name(entry->d_name);
    const bool store = folder.depth == 0 && strcasecmp(entry->d_name, MR_MEDIUM_STORE) == 0;
    const bool descend = (store || folder.depth < walk->max_depth) && entry->d_type != DT_REG;
    char path[MR_PATH_BYTES];
    struct stat status;

    if (entry->d_name[0] == '.' || !(snapshot || descend))
        return 0;
    snprintf(path, sizeof path, "%s/%s", strcmp(folder.path, "/") != 0 ? folder.path : "",
             entry->d_name);
    if (lstat(path, &status))
        return 0;
    if (S_ISREG(status.st_mode) && snapshot)
        return add_file(search, path, error) ? tolerate(search, error) : 0;
    if (!S_ISDIR(status.st_mode) || !descend || status.st_dev != walk->device)
        return 0;
    if (store)
        return add_store(search, path, error) ? tolerate(search, error) : 0;
    return walk->queue.count < SEARCH_FOLDERS ? enqueue(walk, path, folder.depth + 1, error) : 0;
}

static int visit(struct search *search, struct walk *walk, struct folder folder,
                 struct mr_error *error)
{
    DIR *directory = opendir(folder.path);
    const struct dirent *entry;
    int result = 0;

    if (!directory)
        return 0;
    while (!result && walk->entries_left && (entry = readdir(directory))) {
        walk->entries_left--;
        result = visit_entry(search, walk, folder, entry, error);
    }
    closedir(directory);
    return result ? -1 : mr_check_cancel(search->request->observer, error);
}

/* Breadth first, so that the bounds cut off the least likely places. */
static int search_folder(struct search *search, const char *top, unsigned max_depth,
                         struct mr_error *error)
{
    struct walk walk = {.max_depth = max_depth, .entries_left = SEARCH_ENTRIES};
    struct stat status;

    if (stat(top, &status))
        return 0;
    walk.device = status.st_dev;
    int result = add_journals(search, top, error) || enqueue(&walk, top, 0, error) ? -1 : 0;
    for (size_t i = 0; i < walk.queue.count; i++) {
        if (!result)
            result = visit(search, &walk, walk.queue.items[i], error);
        free(walk.queue.items[i].path);
    }
    MR_RELEASE(&walk.queue);
    return result;
}

/* When the snapshots are elsewhere, a medium may still hold journals. */
static int search_medium(struct search *search, size_t index, bool journals_only,
                         struct mr_error *error)
{
    struct mr_medium *medium = &search->inventory->media.items[index];
    char store[MR_PATH_BYTES];
    struct mr_medium_use use;
    struct statvfs space;
    struct mr_error ignored;

    if (mr_medium_begin(medium, MR_READ_ONLY, &use, error))
        return -1;
    if (statvfs(medium->directory, &space) == 0)
        medium->free_bytes = (uint64_t)space.f_bavail * space.f_frsize;
    snprintf(store, sizeof store, "%s/" MR_MEDIUM_STORE, medium->directory);
    search->medium = index;
    const int result = journals_only
                           ? add_journals_beside(search, store, error)
                           : search_folder(search, medium->directory, SEARCH_DEPTH, error);
    search->medium = MR_NOWHERE;
    mr_medium_end(&use, &ignored);
    return result;
}

static int search_store(struct search *search, const char *store, struct mr_error *error)
{
    struct stat status;

    if (mr_store_is_label(store)) {
        const struct mr_medium *medium = mr_inventory_labelled(search->inventory, store);

        if (!medium)
            return mr_fail(error, MR_E_NOT_FOUND, "no volume has the label %s",
                           store + strlen(LABEL_PREFIX));
        return search_medium(search, (size_t)(medium - search->inventory->media.items), false,
                             error);
    }
    if (mr_location_is_url(store))
        return add_store(search, store, error);
    if (stat(store, &status))
        return mr_fail_errno(error, "cannot read the store %s", store);
    return S_ISDIR(status.st_mode) ? add_store(search, store, error)
                                   : add_file(search, store, error);
}

static int search_everywhere(struct search *search, struct mr_error *error)
{
    const struct mr_inventory_request *request = search->request;
    struct mr_inventory *inventory = search->inventory;
    const bool journals_only = request->store_count && !request->media_too;
    struct mr_meter meter;

    mr_meter_start(&meter, request->observer, "Looking for snapshots", MR_UNIT_ITEMS,
                   request->store_count + inventory->media.count);
    for (size_t i = 0; i < request->store_count; i++) {
        const int result = search_store(search, request->stores[i], error);

        inventory->unreadable_stores += result != 0;
        if ((result && tolerate(search, error)) || mr_meter_add(&meter, 1, error))
            return -1;
    }
    for (size_t i = 0; i < inventory->media.count; i++) {
        const bool reachable = request->mount || inventory->media.items[i].foreign;

        if ((reachable && search_medium(search, i, journals_only, error) &&
             tolerate(search, error)) ||
            mr_meter_add(&meter, 1, error))
            return -1;
    }
    for (size_t i = 0; i < request->folder_count; i++)
        if (search_folder(search, request->folders[i], 0, error))
            return -1;
    mr_meter_finish(&meter);
    return 0;
}

static int pairing_disk(struct search *search, size_t disk, struct mr_meter *meter, uint8_t *fitted,
                        struct mr_error *error)
{
    struct mr_inventory *inventory = search->inventory;
    struct mr_device *device = NULL;
    int result = 0;

    if (mr_device_open(inventory->disks.items[disk].path, MR_READ_ONLY, &device, error))
        return tolerate(search, error);
    for (size_t i = 0; i < inventory->snapshots.count && !result; i++) {
        const struct mr_entry *entry = &inventory->snapshots.items[i].entry;
        struct mr_pairing pairing = {.snapshot = i,
                                     .disk = disk,
                                     .taken_ns = entry->header.taken_ns,
                                     .maybe_clone =
                                         mr_serial_is_common(&entry->header.disk) &&
                                         mr_provenance_of(&entry->header) == MR_TAKEN_ELSEWHERE};

        if (!entry->problem)
            mr_fit_header(&entry->header, device, &inventory->disks.items[disk], &pairing.fit);
        if (pairing.fit.kind != MR_FIT_NONE) {
            fitted[i] = 1;
            result = MR_PUSH(&inventory->pairings, pairing, error);
        }
        result = result ? -1 : mr_meter_add(meter, 1, error);
    }
    mr_device_close(device);
    return result;
}

static int compare_pairings(const void *a, const void *b)
{
    const struct mr_pairing *left = a;
    const struct mr_pairing *right = b;

    if (left->fit.kind != right->fit.kind)
        return MR_COMPARE(right->fit.kind, left->fit.kind);
    if (left->fit.same_disk != right->fit.same_disk)
        return left->fit.same_disk ? -1 : 1;
    if (left->maybe_clone != right->maybe_clone)
        return left->maybe_clone ? 1 : -1;
    if (left->taken_ns != right->taken_ns)
        return MR_COMPARE(right->taken_ns, left->taken_ns);
    if (left->snapshot != right->snapshot)
        return MR_COMPARE(left->snapshot, right->snapshot);
    return MR_COMPARE(left->disk, right->disk);
}

static int pairing_all(struct search *search, struct mr_error *error)
{
    struct mr_inventory *inventory = search->inventory;
    const size_t count = inventory->snapshots.count;
    uint8_t *fitted = calloc(count + 1, 1);
    struct mr_meter meter;
    int result = fitted ? 0 : mr_fail_memory(error);

    mr_meter_start(&meter, search->request->observer, "Matching snapshots with disks",
                   MR_UNIT_ITEMS, count * inventory->disks.count);
    for (size_t disk = 0; disk < inventory->disks.count && count && !result; disk++)
        result = pairing_disk(search, disk, &meter, fitted, error);
    for (size_t i = 0; i < count && !result; i++) {
        const struct mr_pairing none = {
            .snapshot = i,
            .disk = MR_NOWHERE,
            .taken_ns = inventory->snapshots.items[i].entry.header.taken_ns,
        };

        if (!fitted[i])
            result = MR_PUSH(&inventory->pairings, none, error);
    }
    mr_meter_finish(&meter);
    free(fitted);
    MR_SORT(&inventory->pairings, compare_pairings);
    return result;
}

static int compare_journals(const void *a, const void *b)
{
    const struct mr_known_journal *left = a;
    const struct mr_known_journal *right = b;

    return MR_COMPARE(right->info.created_ns, left->info.created_ns);
}

int mr_inventory_take(const struct mr_inventory_request *request, struct mr_inventory *inventory,
                      struct mr_error *error)
{
    struct search search = {.request = request, .inventory = inventory, .medium = MR_NOWHERE};
    const int lock = request->mount ? mr_media_lock(request->observer) : -1;
    const bool failed = find_disks(request, &inventory->disks, error) ||
                        mr_media_find(&inventory->disks, &inventory->media, error) ||
                        search_everywhere(&search, error);

    mr_media_unlock(lock);
    for (size_t i = 0; i < search.journal_folders.count; i++)
        free(search.journal_folders.items[i]);
    MR_RELEASE(&search.journal_folders);
    MR_SORT(&inventory->journals, compare_journals);
    return failed ? -1 : pairing_all(&search, error);
}

void mr_inventory_release(struct mr_inventory *inventory)
{
    for (size_t i = 0; i < inventory->snapshots.count; i++)
        release_entry(&inventory->snapshots.items[i].entry);
    MR_RELEASE(&inventory->snapshots);
    MR_RELEASE(&inventory->pairings);
    MR_RELEASE(&inventory->journals);
    MR_RELEASE(&inventory->searches);
    MR_RELEASE(&inventory->media);
    mr_disks_release(&inventory->disks);
    *inventory = (struct mr_inventory){0};
}

size_t mr_inventory_fitting(const struct mr_inventory *inventory)
{
    size_t count = 0;

    while (count < inventory->pairings.count && inventory->pairings.items[count].disk != MR_NOWHERE)
        count++;
    return count;
}

bool mr_store_is_label(const char *store)
{
    return strncmp(store, LABEL_PREFIX, strlen(LABEL_PREFIX)) == 0;
}

const struct mr_medium *mr_inventory_labelled(const struct mr_inventory *inventory,
                                              const char *store)
{
    if (!mr_store_is_label(store))
        return NULL;
    for (size_t i = 0; i < inventory->media.count; i++)
        if (strcmp(inventory->media.items[i].slot.label, store + strlen(LABEL_PREFIX)) == 0)
            return &inventory->media.items[i];
    return NULL;
}

bool mr_inventory_endangered(const struct mr_inventory *inventory, const struct mr_medium *medium)
{
    const int64_t start = (int64_t)medium->slot.offset_bytes;
    const int64_t end = start + (int64_t)medium->slot.size_bytes;

    for (size_t i = 0, count = mr_inventory_fitting(inventory); i < count; i++) {
        const struct mr_pairing *pairing = &inventory->pairings.items[i];
        const struct mr_volume *old =
            &inventory->snapshots.items[pairing->snapshot].entry.header.volume;

        if (strcmp(inventory->disks.items[pairing->disk].path, medium->disk_path) == 0 &&
            pairing->fit.origin_bytes < end &&
            pairing->fit.origin_bytes + (int64_t)old->size_bytes > start &&
            strcmp(old->uuid, medium->slot.uuid) != 0)
            return true;
    }
    return false;
}

int mr_inventory_count(const char *device_path, struct mr_choice choice,
                       const struct mr_observer *observer, struct mr_totals *totals,
                       struct mr_error *error)
{
    const struct mr_read_options options = {.observer = observer};
    struct mr_device *device = NULL;
    struct mr_disk disk = {0};
    struct mr_slot slot;
    struct mr_open_volume volume = {0};
    struct mr_snapshot snapshot = {0};
    int result = mr_device_open(device_path, MR_READ_ONLY, &device, error) ||
                 mr_disk_probe(device, &disk, error) ||
                 mr_volume_choose(device, &disk, choice, &slot, error) ||
                 mr_volume_open(&volume, device, &disk, &slot, error);

    if (!result) {
        snapshot.header.volume = volume.info;
        result = volume.fs->read(volume.io, &options, &snapshot, error);
        *totals = snapshot.header.totals;
    }
    mr_snapshot_release(&snapshot);
    mr_volume_close(&volume);
    mr_disk_release(&disk);
    mr_device_close(device);
    return result ? -1 : 0;
}
