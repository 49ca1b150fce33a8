/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One rescue, from a snapshot and a disk to the result, and the screens on that way. */
#ifndef MR_TUI_SCREENS_RESCUE_H
#define MR_TUI_SCREENS_RESCUE_H

#include "tui/screens/app.h"

/* A ddrescue map, copied into memory so that its medium need not stay mounted. Starts zeroed. */
struct mapfile {
    char path[32]; /* empty: none */
    char name[128];
    int copy;
};

/* Where the rescue goes after a screen. */
enum step {
    STEP_FINDINGS,
    STEP_REMEDY,
    STEP_NEW_PLAN, /* for the remedy in the rescue */
    STEP_SAME_PLAN,
    STEP_OTHER_PLACE, /* for the plan's journal or copy */
    STEP_TABLE_WRITTEN,
    STEP_END,
};

/* It must not be moved once begun. */
struct rescue {
    struct app *app;
    struct target target;   /* once surveyed, its range is that of the old volume */
    struct mr_place source; /* of the snapshot; none for a salvaged one until it is saved */
    struct mr_timeline timeline;
    int64_t at_ns; /* the time that it was loaded at */
    struct mr_snapshot snapshot;
    struct mr_newest newest; /* the job points at it while that is merged into the snapshot */
    struct mr_patterns patterns;
    uint8_t *selected;
    struct mr_job job; /* whoever calls the engine with it sets its observer first */

    struct mr_report survey; /* of all files, whichever are selected */
    struct mr_pace pace;
    struct mr_outlook outlook;
    struct mr_situation situation;
    enum mr_remedy remedy; /* the one chosen */
    bool accepts_loss;     /* the question before the write names it */
    struct notes notes;
    const char *status; /* what has been written to the disk so far */

    struct mr_place journal;
    struct mr_place destination;
    bool keep_damaged;
    bool has_carved;
};

/* rescue.c */

void rescue_begin(struct rescue *rescue, struct app *app, const struct target *target,
                  const struct mapfile *mapfile);
/* Each shows its own failure and then returns false. */
bool rescue_load(struct rescue *rescue, int64_t at_ns);
/* Goes from the snapshot's own state to the newest, or back. After a failure the rescue must end.
 */
bool rescue_switch_state(struct rescue *rescue);
bool rescue_select(struct rescue *rescue);
bool rescue_survey(struct rescue *rescue, enum mr_depth depth);
/* Shows why a remedy failed, and takes up the action that the user chooses. */
enum step rescue_fail(struct rescue *rescue, const struct mr_error *error, const char *status);
/* The whole way, for a snapshot that is loaded. True if anything was written. */
bool rescue_run(struct rescue *rescue);
void rescue_end(struct rescue *rescue);

/* mapfile.c */

/* Asks for a map if there is none, and forgets it if there is one. */
void mapfile_toggle(struct app *app, struct mapfile *mapfile);
void mapfile_release(struct mapfile *mapfile);

/* map.c */

#define MAP_BUCKETS 4096

/* For each equal part of the old volume, the worst that is known of the data there. */
struct map {
    uint8_t buckets[MAP_BUCKETS];
};

void map_fill(struct map *map, const struct mr_snapshot *snapshot, const struct mr_report *report);
void map_draw(struct canvas *canvas, const struct map *map, int rows);

/* tally.c */

const char *state_word(enum mr_state state);
enum style state_style(enum mr_state state);
const char *trust_word(enum mr_trust trust);
enum style trust_style(enum mr_trust trust);
void tally_draw(struct canvas *canvas, const uint64_t counts[MR_STATES],
                const uint64_t trust_counts[MR_TRUSTS]);

/* report.c */

/* Both give the path less its ending. */
void report_name(const char *folder, char base[MR_PATH_BYTES]);
int report_save(const struct rescue *rescue, const struct mr_report *report, const char *folder,
                char base[MR_PATH_BYTES], struct mr_error *error);
void report_screen(struct rescue *rescue, const struct mr_report *report);

/* table.c */

struct table_writing {
    struct app *app;
    const struct target *target;
    struct mr_place *journal;
    struct notes *notes;
    const char *status; /* a failure may change it */
    bool accepts_loss;
    int (*stage)(void *context, const struct mr_table_options *options,
                 const struct mr_observer *observer, struct mr_staged_table **staged,
                 struct mr_error *error);
    void *context;
    enum {
        TABLE_DECLINED,
        TABLE_NEEDLESS,
        TABLE_WRITTEN
    } outcome;
};

/* Stages, asks, commits and shows the result. A failure is for the caller to show. */
int table_write(struct table_writing *writing, struct mr_error *error);

/* carve.c */

struct carving {
    const struct target *target; /* its range is searched */
    const char *mapfile;
    /* What these bring back is left out, and so are the files that are there now. */
    const struct mr_snapshot *except;
    size_t except_count;
    const char *status;
};

/* True if the search came to its end. */
bool carve_screen(struct app *app, const struct carving *carving);
/* The same for what the rescue does not bring back. */
void rescue_carve(struct rescue *rescue);

/* One file each. False means going back. */

/* Loads the snapshot at the time chosen. */
bool choose_time_screen(struct rescue *rescue);
bool findings_screen(struct rescue *rescue);
/* With `selected` NULL nothing can be marked, and it opens on the files that have a remark. */
void browser_screen(const struct mr_snapshot *snapshot, const struct mr_report *report,
                    uint8_t *selected);
/* Sets the rescue's remedy. */
bool remedy_screen(struct rescue *rescue);
/* Carries the remedy out too, through one of the two below if it writes. */
enum step plan_screen(struct rescue *rescue);
void show_copy_cancelled(void);
enum step in_place_screen(struct rescue *rescue);
enum step table_screen(struct rescue *rescue);
/* `saved` is where the report was saved, or empty. */
void result_screen(struct rescue *rescue, const struct mr_report *report,
                   const struct mr_place *place, const char *saved);

#endif
