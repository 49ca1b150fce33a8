/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "disk/scan.h"

#include <pthread.h>

#include "base/array.h"
#include "disk/direct_io.h"
#include "os/memory.h"

/* Two readers take the steps in turn, so that the disk always has a request waiting. */
#define READERS 2U
#define BUFFER_BYTES (2 * MR_HUGE_PAGE_BYTES)
/* A buffer starts with the end of the step before. */
#define STEP_BYTES (BUFFER_BYTES - MR_STRETCH_OVERHANG_BYTES)

struct passing {
    const struct mr_scan *scan;
    uint8_t *buffers;
    uint64_t step_count;
    bool cold;
    /* Only for the reader whose turn it is. */
    uint64_t unreadable_bytes;
    struct mr_error *error;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t turned;
    uint64_t turn; /* the step that is to be visited next */
    bool failed;
};

static uint64_t step_offset(const void *context, uint64_t step)
{
    (void)context;
    return step * STEP_BYTES;
}

static size_t step_length(const struct passing *work, uint64_t step)
{
    return (size_t)MR_MIN(STEP_BYTES, work->scan->io->size_bytes - step * STEP_BYTES);
}

static uint8_t *step_data(const struct passing *work, uint64_t step)
{
    return work->buffers + step % READERS * BUFFER_BYTES + MR_STRETCH_OVERHANG_BYTES;
}

/* False if the pass has failed meanwhile. */
static bool await_turn(struct passing *work, uint64_t step)
{
    pthread_mutex_lock(&work->lock);
    while (!work->failed && work->turn != step)
        pthread_cond_wait(&work->turned, &work->lock);
    const bool going = !work->failed;
    pthread_mutex_unlock(&work->lock);
    return going;
}

static void end_turn(struct passing *work, bool failed)
{
    pthread_mutex_lock(&work->lock);
    work->turn++;
    work->failed = failed;
    pthread_cond_signal(&work->turned);
    pthread_mutex_unlock(&work->lock);
}

static int visit_step(const struct passing *work, uint64_t step)
{
    const size_t behind = step ? MR_STRETCH_OVERHANG_BYTES : 0;
    struct mr_stretch stretch = {step * STEP_BYTES - behind, step_data(work, step) - behind, 0,
                                 behind + step_length(work, step)};

    stretch.length = stretch.held;
    if (step + 1 < work->step_count) {
        stretch.length -= MR_STRETCH_OVERHANG_BYTES;
        memcpy(step_data(work, step + 1) - MR_STRETCH_OVERHANG_BYTES, stretch.data + stretch.length,
               MR_STRETCH_OVERHANG_BYTES);
    }
    return work->scan->visit(work->scan->context, &stretch, work->error);
}

/* Only the caller's thread has the meter. */
static void take_steps(struct passing *work, uint64_t first, struct mr_meter *meter)
{
    struct mr_io *io = work->scan->io;
    struct mr_error ignored;
    bool failed = false;

    for (uint64_t step = first; step < work->step_count && !failed; step += READERS) {
        const uint64_t start = step * STEP_BYTES;
        const size_t length = step_length(work, step);
        uint8_t *data = step_data(work, step);
        const bool whole = !mr_direct_read(io, work->cold, start, data, length, &ignored);

        if (!await_turn(work, step))
            return;
        if (!whole)
            work->unreadable_bytes += mr_io_read_around(io, start, data, length);
        failed = visit_step(work, step) ||
                 (meter && mr_meter_add(meter, start + length - meter->progress.done, work->error));
        end_turn(work, failed);
    }
}

static void *take_odd_steps(void *work)
{
    take_steps(work, 1, NULL);
    return NULL;
}

int mr_scan_run(const struct mr_scan *scan, uint64_t *unreadable_bytes, struct mr_error *error)
{
    struct passing work = {.scan = scan,
                           .buffers = mr_allocate_huge(READERS * BUFFER_BYTES),
                           .step_count = mr_divide_up(scan->io->size_bytes, STEP_BYTES),
                           .error = error,
                           .lock = PTHREAD_MUTEX_INITIALIZER,
                           .turned = PTHREAD_COND_INITIALIZER};
    struct mr_meter meter;
    pthread_t second;

    if (!work.buffers)
        return mr_fail_memory(error);
    work.cold = mr_direct_is_cold(scan->io, work.step_count, step_offset, NULL);
    if ((errno = pthread_create(&second, NULL, take_odd_steps, &work))) {
        mr_error_set_errno(error, errno, "cannot start a thread");
        free(work.buffers);
        return -1;
    }
    mr_meter_start(&meter, scan->observer, scan->phase, MR_UNIT_BYTES, scan->io->size_bytes);
    take_steps(&work, 0, &meter);
    pthread_join(second, NULL);
    free(work.buffers);
    *unreadable_bytes = work.unreadable_bytes;
    if (work.failed)
        return -1;
    meter.progress.done = scan->io->size_bytes;
    mr_meter_finish(&meter);
    return 0;
}
