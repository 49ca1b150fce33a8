/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "diagnosis/saved.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#include "diagnosis/record.h"
#include "os/file.h"
#include "os/linux/machine.h"
#include "store/backend/directory.h"
#include "store/store.h"

#define BOOKMARK_SECONDS 60.0
/* More are joined, which costs only some reading. */
#define MAX_TRACE_RANGES 65536U

/* Where one search is kept. */
struct shelf {
    char folder[MR_PATH_BYTES];
    char stem[64]; /* of the record's name, and of those of its snapshots */
    char record[MR_PATH_BYTES];
};

static int find_folder(char folder[MR_PATH_BYTES], const char *store, const struct mr_disk *disk,
                       struct mr_error *error)
{
    char of_disk[MR_PATH_BYTES];

    if (mr_layout_directory(of_disk, store, &disk->identity, mr_machine_describe().id, error))
        return -1;
    return mr_location_join(folder, of_disk, "searches", error);
}

bool mr_store_has_search(const char *store, const struct mr_disk *disk)
{
    char folder[MR_PATH_BYTES];
    struct mr_error ignored;

    return !find_folder(folder, store, disk, &ignored) && access(folder, R_OK) == 0;
}

static int find_shelf(struct shelf *shelf, const struct mr_diagnosis *diagnosis, const char *store,
                      struct mr_error *error)
{
    const struct mr_choice choice = diagnosis->choice;
    const uint32_t own = diagnosis->disk.partition_number;
    const int length = own ? snprintf(shelf->stem, sizeof shelf->stem, "device-%" PRIu32, own)
                           : snprintf(shelf->stem, sizeof shelf->stem, "disk");
    char *rest = shelf->stem + length;

    if (choice.has_offset)
        snprintf(rest, sizeof shelf->stem - (size_t)length, "-at-%" PRIu64, choice.offset_bytes);
    else if (choice.partition_number)
        snprintf(rest, sizeof shelf->stem - (size_t)length, "-partition-%" PRIu32,
                 choice.partition_number);
    if (find_folder(shelf->folder, store, &diagnosis->disk, error))
        return -1;
    return mr_location_format(shelf->record, error, "%s/%s.json", shelf->folder, shelf->stem);
}

static void hash_layout(const struct mr_disk *disk, char layout[24])
{
    uint64_t hash = disk->size_bytes;

    for (size_t i = 0; i < disk->slots.count; i++) {
        const struct mr_slot *slot = &disk->slots.items[i];
        char line[160];

        snprintf(line, sizeof line, "%" PRIu64 " %" PRIu64 " %s %s", slot->offset_bytes,
                 slot->size_bytes, slot->type, slot->uuid);
        hash = XXH3_64bits_withSeed(line, strlen(line), hash);
    }
    snprintf(layout, 24, "%016" PRIx64, hash);
}

static bool has_changed(const struct mr_disk *disk, const struct mr_search_record *record)
{
    char layout[sizeof record->layout];

    hash_layout(disk, layout);
    return strcmp(layout, record->layout) != 0;
}

static int read_record(const struct shelf *shelf, const struct mr_disk *disk,
                       struct mr_search_record *record, struct mr_error *error)
{
    struct mr_io *file;

    if (mr_file_io_open(shelf->record, &file, error))
        return -1;
    const size_t length = (size_t)MR_MIN(file->size_bytes, MR_MAX_SEARCH_RECORD_BYTES);
    uint8_t *text = malloc(length + 1);
    const bool failed = text ? mr_io_read(file, 0, text, length, error) ||
                                   mr_search_record_decode((struct mr_bytes){text, length},
                                                           disk->size_bytes, record, error)
                             : mr_fail_memory(error);

    free(text);
    mr_file_io_close(file);
    return failed ? -1 : 0;
}

static int write_record(const struct shelf *shelf, struct mr_search_record *record,
                        const struct mr_bookmark *bookmark, struct mr_error *error)
{
    struct mr_ranges *traces = &record->bookmark.traces;
    struct mr_backend backend = {.ops = &mr_directory_ops};

    traces->count = 0;
    if (mr_ranges_unite(traces, &bookmark->traces, error))
        return -1;
    mr_ranges_coarsen(traces, MAX_TRACE_RANGES);
    mr_ranges_shift(traces, 0, bookmark->swept_bytes);
    record->bookmark.swept_bytes = bookmark->swept_bytes;
    record->saved_ns = mr_now_ns();
    char *text = mr_search_record_encode(record);

    if (!text)
        return mr_fail_memory(error);
    const struct mr_bytes bytes = mr_bytes_of(text);
    const struct mr_payload payload = mr_payload_of(&bytes);
    const int result = backend.ops->create(&backend, shelf->record, true, &payload, error);

    free(text);
    return result;
}

int mr_search_peek(const struct mr_diagnosis *diagnosis, const char *store,
                   struct mr_saved_search *saved, struct mr_error *error)
{
    struct mr_search_record record = {0};
    struct shelf shelf;
    const bool failed = find_shelf(&shelf, diagnosis, store, error) ||
                        read_record(&shelf, &diagnosis->disk, &record, error);

    *saved =
        (struct mr_saved_search){record.saved_ns, record.volumes.count, record.bookmark.swept_bytes,
                                 record.is_swept, has_changed(&diagnosis->disk, &record)};
    mr_search_record_release(&record);
    return failed ? -1 : 0;
}

static int load_volumes(const struct shelf *shelf, const struct mr_search_record *record,
                        const struct mr_observer *observer, struct mr_salvaged *salvaged,
                        struct mr_error *error)
{
    if (!(salvaged->states = calloc(record->volumes.count + 1, sizeof *salvaged->states)))
        return mr_fail_memory(error);
    for (size_t i = 0; i < record->volumes.count; i++) {
        char path[MR_PATH_BYTES];
        char loaded[MR_PATH_BYTES];
        const struct mr_wanted wanted = {.location = path, .at_ns = MR_NEWEST};

        salvaged->states[i] = record->volumes.items[i].state;
        if (MR_PUSH(&salvaged->volumes, (struct mr_snapshot){0}, error) ||
            mr_location_join(path, shelf->folder, record->volumes.items[i].file, error) ||
            mr_store_load(&wanted, observer, &salvaged->volumes.items[i], loaded, error))
            return -1;
    }
    return 0;
}

static int take_over(struct mr_diagnosis *diagnosis, struct mr_search_record *record,
                     struct mr_error *error)
{
    diagnosis->with_deleted = record->with_deleted;
    diagnosis->salvaged.wants_sweep = record->wants_sweep;
    diagnosis->salvaged.is_swept = record->is_swept;
    if (!has_changed(&diagnosis->disk, record)) {
        mr_ranges_release(&diagnosis->bookmark.traces);
        diagnosis->bookmark = record->bookmark;
        record->bookmark = (struct mr_bookmark){0};
    }
    diagnosis->places.count = 0;
    for (size_t i = 0; i < record->places.count; i++) {
        if (MR_PUSH(&diagnosis->places, record->places.items[i], error))
            return -1;
    }
    return 0;
}

int mr_search_load(struct mr_diagnosis *diagnosis, const char *store,
                   const struct mr_observer *observer, struct mr_error *error)
{
    struct mr_search_record record = {0};
    struct shelf shelf;

    mr_salvaged_release(&diagnosis->salvaged);
    const bool failed = find_shelf(&shelf, diagnosis, store, error) ||
                        read_record(&shelf, &diagnosis->disk, &record, error) ||
                        load_volumes(&shelf, &record, observer, &diagnosis->salvaged, error) ||
                        take_over(diagnosis, &record, error) ||
                        mr_diagnosis_refresh(diagnosis, observer, error);

    if (failed)
        mr_salvaged_release(&diagnosis->salvaged);
    mr_search_record_release(&record);
    return failed ? -1 : 0;
}

static int save_volumes(const struct shelf *shelf, const struct mr_salvaged *salvaged,
                        const struct mr_observer *observer, struct mr_search_record *record,
                        struct mr_error *error)
{
    const uint32_t tag = mr_layout_random();

    for (size_t i = 0; i < salvaged->volumes.count; i++) {
        const struct mr_snapshot *snapshot = &salvaged->volumes.items[i];
        struct mr_search_volume volume = {.state = salvaged->states[i],
                                          .file_count = snapshot->header.totals.files};
        char path[MR_PATH_BYTES];
        char saved[MR_PATH_BYTES];

        snprintf(volume.file, sizeof volume.file, "%s-%08" PRIx32 "-%zu" MR_SEARCH_SUFFIX,
                 shelf->stem, tag, i + 1);
        if (MR_PUSH(&record->volumes, volume, error) ||
            mr_location_join(path, shelf->folder, volume.file, error) ||
            mr_store_save(path, snapshot, observer, saved, error))
            return -1;
    }
    return 0;
}

static uint64_t count_files(const struct mr_search_record *record)
{
    uint64_t count = 0;

    for (size_t i = 0; i < record->volumes.count; i++)
        count += record->volumes.items[i].file_count;
    return count;
}

static void remove_volumes(const struct shelf *shelf, const struct mr_search_record *record)
{
    char path[MR_PATH_BYTES];
    struct mr_error ignored;

    for (size_t i = 0; i < record->volumes.count; i++) {
        if (!mr_location_join(path, shelf->folder, record->volumes.items[i].file, &ignored))
            unlink(path);
    }
}

static int save(const struct shelf *shelf, const struct mr_diagnosis *diagnosis,
                const struct mr_observer *observer, struct mr_search_record *record,
                struct mr_error *error)
{
    hash_layout(&diagnosis->disk, record->layout);
    for (size_t i = 0; i < diagnosis->places.count; i++) {
        if (MR_PUSH(&record->places, diagnosis->places.items[i], error))
            return -1;
    }
    if (save_volumes(shelf, &diagnosis->salvaged, observer, record, error))
        return -1;
    return write_record(shelf, record, &diagnosis->bookmark, error);
}

int mr_search_save(const struct mr_diagnosis *diagnosis, const char *store,
                   const struct mr_observer *observer, struct mr_error *error)
{
    struct mr_search_record record = {.with_deleted = diagnosis->with_deleted,
                                      .wants_sweep = diagnosis->salvaged.wants_sweep,
                                      .is_swept = diagnosis->salvaged.is_swept};
    struct mr_search_record last = {0};
    struct shelf shelf;
    struct mr_error ignored;

    if (mr_location_is_url(store)) {
        mr_error_set(error, MR_E_REFUSED, "a search holds small files, so it is never uploaded");
        return mr_advise(error, "Choose a folder.");
    }
    if (mr_diagnosis_check_outside(diagnosis, store, error) ||
        find_shelf(&shelf, diagnosis, store, error))
        return -1;
    const bool has_last = !read_record(&shelf, &diagnosis->disk, &last, &ignored);
    const int result = save(&shelf, diagnosis, observer, &record, error);

    if (result)
        remove_volumes(&shelf, &record);
    else if (has_last && !has_changed(&diagnosis->disk, &last) &&
             count_files(&last) <= count_files(&record))
        remove_volumes(&shelf, &last);
    mr_search_record_release(&last);
    mr_search_record_release(&record);
    return result;
}

/* Stands between the sweep and its observer. */
struct keeper {
    const struct mr_observer *observer;
    const struct mr_bookmark *bookmark;
    struct shelf shelf;
    struct mr_search_record record;
    double kept_seconds;
};

static void keep_bookmark(struct keeper *keeper)
{
    struct mr_error why;

    keeper->kept_seconds = mr_clock_seconds();
    if (keeper->bookmark->swept_bytes != keeper->record.bookmark.swept_bytes &&
        write_record(&keeper->shelf, &keeper->record, keeper->bookmark, &why))
        mr_notice(keeper->observer, "How far the search has come could not be saved: %s", why.what);
}

static void on_progress(void *context, const struct mr_progress *progress)
{
    struct keeper *keeper = context;

    if (progress->finished || mr_clock_seconds() - keeper->kept_seconds >= BOOKMARK_SECONDS)
        keep_bookmark(keeper);
    if (keeper->observer && keeper->observer->progress)
        keeper->observer->progress(keeper->observer->context, progress);
}

static void on_notice(void *context, const char *message)
{
    mr_notice(((const struct keeper *)context)->observer, "%s", message);
}

static bool on_cancelled(void *context)
{
    struct mr_error ignored;

    return mr_check_cancel(((const struct keeper *)context)->observer, &ignored);
}

int mr_search_sweep_saving(struct mr_diagnosis *diagnosis, const char *store,
                           const struct mr_observer *observer, struct mr_error *error)
{
    struct keeper keeper = {
        .observer = observer, .bookmark = &diagnosis->bookmark, .kept_seconds = mr_clock_seconds()};
    const struct mr_observer keeping = {&keeper, on_progress, on_notice, on_cancelled};
    struct mr_error why;
    int result;

    /* A store that has gone is no reason not to search. */
    if (find_shelf(&keeper.shelf, diagnosis, store, &why) ||
        read_record(&keeper.shelf, &diagnosis->disk, &keeper.record, &why)) {
        mr_notice(observer, "How far the search has come could not be saved: %s", why.what);
        result = mr_diagnosis_sweep(diagnosis, observer, error);
    } else {
        hash_layout(&diagnosis->disk, keeper.record.layout);
        keeper.record.is_swept = false;
        result = mr_diagnosis_sweep(diagnosis, &keeping, error);
        keep_bookmark(&keeper);
    }
    mr_search_record_release(&keeper.record);
    return result;
}
