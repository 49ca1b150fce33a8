/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/protection.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <unistd.h>

#include "store/backend/layout.h"
#include "store/catalogue.h"

#define RECORD_VERSION 1
#define RECORD_SUFFIX ".protection"
#define MAX_RECORD_BYTES 32768
#define ARCHIVE_PREFIX "archive:"

static const char *const then_words[] = {[MR_THEN_UNSAID] = "release",
                                         [MR_THEN_RELEASE] = "release",
                                         [MR_THEN_DELETE] = "delete",
                                         [MR_THEN_ARCHIVE] = "archive"};

struct protecting {
    struct mr_backend backend;
    struct mr_objects objects;
    MR_ARRAY(const char *) snapshots;
    const struct mr_protection *wanted;
    int64_t until_seconds;
};

void mr_protection_release(struct mr_protection *protection)
{
    free(protection->archive);
    *protection = (struct mr_protection){0};
}

const char *mr_then_text(enum mr_then then)
{
    return then_words[then];
}

struct mr_short_text mr_until_text(int64_t until_seconds)
{
    return until_seconds == MR_FOREVER ? (struct mr_short_text){"forever"}
                                       : mr_time_text(until_seconds);
}

int mr_then_parse(const char *text, struct mr_protection *protection, struct mr_error *error)
{
    const size_t prefix_length = strlen(ARCHIVE_PREFIX);
    char here[MR_PATH_BYTES] = "";
    char archive[MR_PATH_BYTES];

    if (!strcmp(text, "release") || !strcmp(text, "delete")) {
        protection->then = text[0] == 'r' ? MR_THEN_RELEASE : MR_THEN_DELETE;
        return 0;
    }
    if (strncmp(text, ARCHIVE_PREFIX, prefix_length) != 0 || !text[prefix_length])
        return mr_fail(error, MR_E_USAGE, "'%s' is none of release, delete and archive:DIRECTORY",
                       text);
    text += prefix_length;
    if (mr_location_is_url(text))
        return mr_fail(error, MR_E_USAGE, "an archive is a directory, not a URL");
    if (text[0] != '/' && !getcwd(here, sizeof here))
        return mr_fail_errno(error, "cannot find the current directory");
    if (mr_location_format(archive, error, "%s%s%s", here, here[0] ? "/" : "", text))
        return -1;

    json_t *storable = json_string(archive);

    if (!storable)
        return mr_fail(error, MR_E_USAGE, "the name of the archive must be valid UTF-8");
    json_decref(storable);
    protection->then = MR_THEN_ARCHIVE;
    protection->archive = strdup(archive);
    return protection->archive ? 0 : mr_fail_memory(error);
}

/* NAME.mad.TAG.KIND, where the tag has no dot and no slash. */
bool mr_next_part(const struct mr_objects *objects, const char *location, enum mr_part part,
                  size_t *at)
{
    const size_t length = strlen(location);

    for (*at = *at == SIZE_MAX ? mr_objects_seek(objects, location) : *at + 1;
         *at < objects->count && strncmp(objects->items[*at], location, length) == 0; ++*at) {
        const char *rest = objects->items[*at] + length;

        if (rest[0] == '.' && !strcmp(rest + 1 + strcspn(rest + 1, "./"),
                                      part == MR_PART_RECORD ? RECORD_SUFFIX : ".update"))
            return true;
    }
    return false;
}

static bool parse_record(const char *text, size_t length, struct mr_protection *record)
{
    json_t *root = json_loadb(text, length, JSON_REJECT_DUPLICATES, NULL);
    const char *then = "";
    const char *archive = NULL;
    json_int_t until_seconds = 0;
    json_int_t set_ns = 0;
    int version = 0;
    int enforced = 0;
    const bool shaped =
        root && !json_unpack(root, "{si sI sI ss s?s sb}", "version", &version, "until_seconds",
                             &until_seconds, "set_ns", &set_ns, "then", &then, "archive", &archive,
                             "enforced", &enforced);

    *record = (struct mr_protection){until_seconds, set_ns, MR_THEN_UNSAID, NULL, enforced, false};
    for (size_t i = MR_THEN_RELEASE; shaped && i < MR_COUNT(then_words); i++)
        if (strcmp(then, then_words[i]) == 0)
            record->then = (enum mr_then)i;
    if (record->then == MR_THEN_ARCHIVE && archive && archive[0] == '/')
        record->archive = strdup(archive);
    json_decref(root);
    return version == RECORD_VERSION && until_seconds > 0 && record->then != MR_THEN_UNSAID &&
           (record->then != MR_THEN_ARCHIVE || record->archive);
}

static int read_record(struct mr_backend *backend, const char *location,
                       struct mr_protection *record, struct mr_error *error)
{
    char text[MAX_RECORD_BYTES];
    struct mr_io *io;
    bool good = false;
    int result = backend->ops->open(backend, location, false, &io, error);

    if (result == 0) {
        const size_t length = MR_MIN(io->size_bytes, sizeof text);

        result = mr_io_read(io, 0, text, length, error);
        good = result == 0 && parse_record(text, length, record);
        backend->ops->close(io);
    }
    if (result && !mr_catalogue_blames_file(backend, error))
        return -1;
    if (!good) {
        mr_protection_release(record);
        *record = (struct mr_protection){MR_FOREVER, 0, MR_THEN_RELEASE, NULL, false, true};
    }
    return 0;
}

int mr_protection_read(struct mr_backend *backend, const struct mr_objects *objects,
                       const char *location, struct mr_protection *protection,
                       struct mr_error *error)
{
    for (size_t at = SIZE_MAX; mr_next_part(objects, location, MR_PART_RECORD, &at);) {
        struct mr_protection record = {0};

        if (read_record(backend, objects->items[at], &record, error))
            return -1;
        if (record.until_seconds > protection->until_seconds ||
            (record.until_seconds == protection->until_seconds &&
             record.set_ns > protection->set_ns)) {
            mr_protection_release(protection);
            *protection = record;
        } else {
            mr_protection_release(&record);
        }
    }
    return 0;
}

static int write_record(struct mr_backend *backend, const char *location,
                        const struct mr_protection *record, struct mr_error *error)
{
    json_t *root = json_pack("{si sI sI ss ss* sb}", "version", RECORD_VERSION, "until_seconds",
                             (json_int_t)record->until_seconds, "set_ns",
                             (json_int_t)record->set_ns, "then", mr_then_text(record->then),
                             "archive", record->archive, "enforced", record->enforced);
    char *text = json_dumps(root, 0);
    char name[MR_PATH_BYTES];

    json_decref(root);
    if (!text)
        return mr_fail_memory(error);

    const struct mr_bytes bytes = mr_bytes_of(text);
    const struct mr_payload content = mr_payload_of(&bytes);
    const bool failed =
        mr_location_format(name, error, "%s.%08" PRIx32 RECORD_SUFFIX, location,
                           mr_layout_random()) ||
        backend->ops->create(backend, name, false, &content, error) ||
        (record->enforced && backend->ops->lock(backend, name, record->until_seconds, error) &&
         error->cause != MR_E_UNSUPPORTED);

    free(text);
    return failed ? -1 : 0;
}

int mr_protection_end(struct mr_backend *backend, const struct mr_objects *objects,
                      const char *location, struct mr_error *error)
{
    const struct mr_backend_ops *ops = backend->ops;

    if (ops->unlock && ops->unlock(backend, location, error))
        return -1;
    for (size_t at = SIZE_MAX; mr_next_part(objects, location, MR_PART_UPDATE, &at);)
        if (ops->unlock && ops->unlock(backend, objects->items[at], error))
            return -1;
    for (size_t at = SIZE_MAX; mr_next_part(objects, location, MR_PART_RECORD, &at);)
        if ((ops->unlock && ops->unlock(backend, objects->items[at], error)) ||
            ops->remove(backend, objects->items[at], error))
            return -1;
    return 0;
}

int mr_protection_check_absent(struct mr_backend *backend, const char *location,
                               struct mr_error *error)
{
    struct mr_protection protection = {0};
    struct mr_objects objects = {0};
    char spelt[MR_PATH_BYTES];
    int result = 0;

    /* A place that cannot be listed cannot have been protected. */
    if (mr_catalogue_list_beside(backend, location, &objects, spelt, error) == 0)
        result = mr_protection_read(backend, &objects, spelt, &protection, error);
    if (result == 0 && protection.until_seconds) {
        mr_error_set(error, MR_E_REFUSED, "%s is write-once until %s", location,
                     mr_until_text(protection.until_seconds).text);
        mr_error_advise(error,
                        "Give another name. A period that is over ends when the store is pruned.");
        result = mr_offer(error, MR_DO_PRUNE);
    }
    mr_protection_release(&protection);
    mr_objects_release(&objects);
    return result;
}

static int find_snapshots(struct protecting *work, const char *location, struct mr_error *error)
{
    struct mr_backend *backend = &work->backend;
    const bool is_store = mr_location_is_store(location);
    char spelt[MR_PATH_BYTES] = "";

    if (is_store ? backend->ops->list(backend, location, MR_STORE_DEPTH, &work->objects, error)
                 : mr_catalogue_list_beside(backend, location, &work->objects, spelt, error))
        return -1;
    mr_objects_sort(&work->objects);
    for (size_t i = 0; i < work->objects.count; i++) {
        const char *found = work->objects.items[i];

        if (mr_location_ends_with(found, ".mad") && (is_store || strcmp(found, spelt) == 0) &&
            MR_PUSH(&work->snapshots, found, error))
            return -1;
    }
    if (work->snapshots.count == 0)
        return mr_fail(error, MR_E_NOT_FOUND, "there is no snapshot %s %s", is_store ? "in" : "at",
                       location);
    return 0;
}

static int find_widest(struct protecting *work, bool is_store, struct mr_error *error)
{
    work->until_seconds = work->wanted->until_seconds;
    for (size_t i = 0; i < work->snapshots.count; i++) {
        const char *location = work->snapshots.items[i];
        struct mr_protection held = {0};
        int result = mr_protection_read(&work->backend, &work->objects, location, &held, error);

        if (result == 0 && held.unreadable)
            result = mr_fail(error, MR_E_CORRUPT,
                             "a protection record of %s cannot be read, so its period is unknown",
                             location);
        if (result == 0 && !is_store && held.until_seconds > work->until_seconds)
            result =
                mr_fail(error, MR_E_REFUSED,
                        "%s is protected until %s: a period can be lengthened, never shortened",
                        location, mr_until_text(held.until_seconds).text);
        work->until_seconds = MR_MAX(work->until_seconds, held.until_seconds);
        mr_protection_release(&held);
        if (result)
            return -1;
    }
    return 0;
}

static int lock_all(struct protecting *work, const char *location, struct mr_error *error)
{
    struct mr_backend *backend = &work->backend;

    if (backend->ops->lock(backend, location, work->until_seconds, error))
        return -1;
    for (size_t at = SIZE_MAX; mr_next_part(&work->objects, location, MR_PART_UPDATE, &at);)
        if (backend->ops->lock(backend, work->objects.items[at], work->until_seconds, error))
            return -1;
    return 0;
}

static int protect_one(struct protecting *work, const char *location, mr_protected *done,
                       void *context, struct mr_error *error)
{
    struct mr_protection held = {0};
    struct mr_error refusal = {0};
    int result = mr_protection_read(&work->backend, &work->objects, location, &held, error);
    struct mr_protection record = work->wanted->then == MR_THEN_UNSAID ? held : *work->wanted;

    record.until_seconds = work->until_seconds;
    record.set_ns = MR_MAX(mr_now_ns(), MR_MIN(held.set_ns, INT64_MAX - 1) + 1);
    record.enforced = result == 0 && lock_all(work, location, &refusal) == 0;
    if (result == 0 && !record.enforced && refusal.cause != MR_E_UNSUPPORTED) {
        *error = refusal;
        result = -1;
    }
    if (result == 0)
        result = write_record(&work->backend, location, &record, error);
    if (result == 0)
        done(context, location, &record, record.enforced ? NULL : refusal.what);
    mr_protection_release(&held);
    return result;
}

int mr_protect(const char *location, const struct mr_protection *wanted,
               const struct mr_observer *observer, mr_protected *done, void *context,
               struct mr_error *error)
{
    struct protecting work = {.wanted = wanted};

    if (wanted->until_seconds < mr_now_ns() / 1000000000)
        return mr_fail(error, MR_E_USAGE, "%s is in the past",
                       mr_until_text(wanted->until_seconds).text);

    bool failed = mr_backend_open(&work.backend, location, observer, error) ||
                  find_snapshots(&work, location, error) ||
                  find_widest(&work, mr_location_is_store(location), error);

    for (size_t i = 0; i < work.snapshots.count && !failed; i++)
        failed = mr_check_cancel(observer, error) ||
                 protect_one(&work, work.snapshots.items[i], done, context, error);
    MR_RELEASE(&work.snapshots);
    mr_objects_release(&work.objects);
    mr_backend_close(&work.backend);
    return failed ? -1 : 0;
}
