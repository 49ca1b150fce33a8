/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "base/observer.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#define REPORT_INTERVAL_SECONDS 0.1

double mr_clock_seconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int64_t mr_now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static void report(struct mr_meter *meter, double now)
{
    struct mr_progress *progress = &meter->progress;

    meter->reported = now;
    if (progress->done && now > meter->started) {
        progress->per_second = (double)progress->done / (now - meter->started);
        if (progress->total >= progress->done)
            progress->seconds_left =
                (double)(progress->total - progress->done) / progress->per_second;
    }
    if (meter->observer && meter->observer->progress)
        meter->observer->progress(meter->observer->context, progress);
}

void mr_meter_start(struct mr_meter *meter, const struct mr_observer *observer, const char *phase,
                    enum mr_unit unit, uint64_t total)
{
    *meter = (struct mr_meter){
        .observer = observer,
        .progress = {.phase = phase, .unit = unit, .total = total, .seconds_left = -1},
        .started = mr_clock_seconds(),
    };
    report(meter, meter->started);
}

int mr_meter_add(struct mr_meter *meter, uint64_t amount, struct mr_error *error)
{
    meter->progress.done += amount;
    if (!meter->observer)
        return 0;
    const double now = mr_clock_seconds();
    if (now - meter->reported < REPORT_INTERVAL_SECONDS)
        return 0;
    report(meter, now);
    return mr_check_cancel(meter->observer, error);
}

void mr_meter_finish(struct mr_meter *meter)
{
    meter->progress.finished = true;
    report(meter, mr_clock_seconds());
}

void mr_notice(const struct mr_observer *observer, const char *format, ...)
{
    char message[2048];
    va_list arguments;

    if (!observer || !observer->notice)
        return;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    observer->notice(observer->context, message);
}

int mr_check_cancel(const struct mr_observer *observer, struct mr_error *error)
{
    if (observer && observer->cancelled && observer->cancelled(observer->context))
        return mr_fail(error, MR_E_CANCELLED, "cancelled");
    return 0;
}
