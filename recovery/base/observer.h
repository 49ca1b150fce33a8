/* SPDX-License-Identifier: GPL-3.0-or-later */
/* How the engine, which never prints, tells its caller of progress and hears of a cancel. */
#ifndef MR_BASE_OBSERVER_H
#define MR_BASE_OBSERVER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum mr_unit {
    MR_UNIT_BYTES,
    MR_UNIT_ITEMS,
};

struct mr_progress {
    const char *phase; /* "Checking files" */
    enum mr_unit unit;
    uint64_t done;
    uint64_t total;      /* 0 when unknown */
    double per_second;   /* 0 when unknown */
    double seconds_left; /* negative when unknown */
    bool finished;       /* the phase's last report */
};

/* The observer and each callback may be NULL. Calls come from the thread that called the engine. */
struct mr_observer {
    void *context;
    void (*progress)(void *context, const struct mr_progress *progress);
    /* Something the user must hear though the work goes on. It may quote raw names: escape it. */
    void (*notice)(void *context, const char *message);
    bool (*cancelled)(void *context);
};

/* The same observer, but one that hears no notices. */
static inline struct mr_observer mr_observer_quiet(const struct mr_observer *observer)
{
    struct mr_observer quiet = observer ? *observer : (struct mr_observer){0};

    quiet.notice = NULL;
    return quiet;
}

/* One phase of work. It reports, and asks about a cancel, ten times a second at most. */
struct mr_meter {
    const struct mr_observer *observer;
    struct mr_progress progress;
    double started;
    double reported;
};

void mr_meter_start(struct mr_meter *meter, const struct mr_observer *observer, const char *phase,
                    enum mr_unit unit, uint64_t total);
/* Fails with MR_E_CANCELLED when the user has asked to stop. */
int mr_meter_add(struct mr_meter *meter, uint64_t amount, struct mr_error *error);
void mr_meter_finish(struct mr_meter *meter);

void mr_notice(const struct mr_observer *observer, const char *format, ...) MR_PRINTF(2, 3);
int mr_check_cancel(const struct mr_observer *observer, struct mr_error *error);

/* Seconds on a clock that never steps, and nanoseconds since 1970. */
double mr_clock_seconds(void);
int64_t mr_now_ns(void);

#endif
