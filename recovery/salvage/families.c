/*
 * The families sweep side by side, in two threads. Whichever is ahead waits for the disk, while the
 * other reads the same bytes from the page cache and so never falls far behind.
 */
#include "salvage/families.h"

#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#include "fs/fs.h"
#include "salvage/salvage.h"

#define POLL_NANOSECONDS 2000000

/* The search in the second thread, which may not call the user's observer. */
struct companion {
    struct mr_io *device;
    struct mr_salvage_options options;
    struct mr_observer observer;
    struct mr_candidates found;
    MR_ARRAY(char *) notices;
    atomic_bool stop;
    atomic_bool done;
    int result;
    struct mr_error error;
};

static void keep_notice(void *context, const char *message)
{
    struct companion *companion = context;
    char *copy = strdup(message);
    struct mr_error ignored;

    if (copy && MR_PUSH(&companion->notices, copy, &ignored))
        free(copy);
}

static bool is_stopped(void *context)
{
    return atomic_load(&((struct companion *)context)->stop);
}

static void *accompany(void *context)
{
    struct companion *companion = context;

    companion->result = mr_ext.salvage(companion->device, &companion->options, &companion->found,
                                       &companion->error);
    atomic_store(&companion->done, true);
    return NULL;
}

static int await(const struct companion *companion, const struct mr_observer *observer,
                 struct mr_error *error)
{
    struct mr_meter meter;

    mr_meter_start(&meter, observer, "Finishing the sweep", MR_UNIT_ITEMS, 0);
    while (!atomic_load(&companion->done)) {
        if (mr_meter_add(&meter, 0, error))
            return -1;
        nanosleep(&(struct timespec){.tv_nsec = POLL_NANOSECONDS}, NULL);
    }
    mr_meter_finish(&meter);
    return 0;
}

static int take_over(struct companion *companion, const struct mr_observer *observer,
                     struct mr_candidates *found, struct mr_error *error)
{
    if (companion->result) {
        *error = companion->error;
        return -1;
    }
    for (size_t i = 0; i < companion->notices.count; i++)
        mr_notice(observer, "%s", companion->notices.items[i]);
    if (MR_RESERVE(found, found->count + companion->found.count + 1, error))
        return -1;
    for (size_t i = 0; i < companion->found.count; i++)
        found->items[found->count++] = companion->found.items[i];
    companion->found.count = 0;
    return 0;
}

int mr_salvage_ask_families(struct mr_io *device, const struct mr_salvage_options *options,
                            struct mr_candidates *found, struct mr_error *error)
{
    struct companion companion = {.device = device, .options = *options};
    pthread_t thread;

    companion.observer =
        (struct mr_observer){.context = &companion, .notice = keep_notice, .cancelled = is_stopped};
    companion.options.observer = &companion.observer;
    if (!options->sweep || pthread_create(&thread, NULL, accompany, &companion) != 0)
        return mr_ntfs.salvage(device, options, found, error) ||
                       mr_ext.salvage(device, options, found, error)
                   ? -1
                   : 0;
    bool failed = mr_ntfs.salvage(device, options, found, error) ||
                  await(&companion, options->observer, error);

    atomic_store(&companion.stop, true);
    pthread_join(thread, NULL);
    failed = failed || take_over(&companion, options->observer, found, error);
    for (size_t i = 0; i < companion.notices.count; i++)
        free(companion.notices.items[i]);
    free(companion.notices.items);
    mr_salvage_release(&companion.found);
    return failed ? -1 : 0;
}
