/* SPDX-License-Identifier: GPL-3.0-or-later */
/* What the screens share, and the screens that the home screen leads to. */
#ifndef MR_TUI_SCREENS_APP_H
#define MR_TUI_SCREENS_APP_H

#include "tui/widgets/dialogs.h"
#include "tui/widgets/format.h"

/* The last two ask the rescue image's init to act. */
enum exit_status {
    EXIT_QUIT = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_POWER_OFF = 10,
    EXIT_REBOOT = 11,
};

struct strings {
    char **items;
    size_t count;
    size_t capacity;
};

struct app {
    bool rescue; /* on the rescue image */
    char keymap[64];
    struct strings devices;
    struct strings stores;
    struct strings folders;
    bool media_too; /* no store was named on the command line */

    /* Any screen that waits for a disk may replace these: keep copies, not pointers. */
    struct mr_inventory inventory;
    struct notes notes;
    uint64_t generation;
};

/* A disk, or one volume of it. A plain value. */
struct target {
    char device[MR_PATH_BYTES];
    char name[256]; /* model, size and device */
    struct mr_disk_identity identity;
    bool is_image;
    struct mr_choice choice;
    struct mr_range range;
    bool has_slot;
    struct mr_slot slot;
};

/* app.c */

/* Copies the text, unless the list has it. */
int strings_add(struct strings *strings, const char *text, struct mr_error *error);
int app_scan(struct app *app, struct mr_error *error);
/* The same, showing any failure. */
void app_rescan(struct app *app);
/* For a view's `generation`. */
const uint64_t *app_generation(const struct app *app);
/* Keeps other instances from mounting anything until mr_media_unlock. */
int app_lock(const struct app *app, const struct mr_observer *observer);
void app_release(struct app *app);

/* place.c */

struct place_request {
    const char *title;
    const char *question;
    const char *folder;          /* at the top of a medium; "" for the top itself */
    const char *typed;           /* offered when the user would rather type */
    const struct target *spared; /* unless NULL, no medium that overlaps its range */
};

struct mr_surroundings place_surroundings(const struct app *app, const struct target *spared);
bool place_choose(struct app *app, const struct place_request *request, struct mr_place *place);
/* A medium, then the name of a file on it. */
bool place_choose_file(struct app *app, const char *title, const char *question,
                       struct mr_place *place);
/* For files that are copied out of the target. */
bool destination_choose(struct app *app, const struct target *target, struct mr_place *place);
/*
 * For the journal of a write to the target's range. With `by_itself`, a place that is set stays,
 * and the user is asked only if there is no usual one.
 */
bool journal_choose(struct app *app, const struct target *target, const struct mr_place *snapshot,
                    bool by_itself, struct mr_place *journal);
/* A path in the place, as its owner would find it. */
struct phrase place_text(const struct mr_place *place, const char *path);
/* Says that the place's disk can be pulled out, if it can. */
void place_draw_pull(struct canvas *canvas, const struct mr_place *place);

/* patterns.c. True if they were changed. */
bool patterns_screen(struct app *app, struct mr_patterns *patterns);

/* disks.c */

void target_set(struct target *target, const struct mr_disk *disk, const struct mr_slot *slot);
void target_draw(struct canvas *canvas, const struct target *target);
/* `whole` says whether a disk that has partitions may be chosen too. */
bool target_choose(struct app *app, const char *title, const char *question, bool whole,
                   struct target *target);
void disks_screen(struct app *app);

/* One file each. A NULL target is asked for. */

enum exit_status home_screen(struct app *app);
void snapshots_screen(struct app *app);
/* `mapfile` may be NULL. True if files were restored. */
struct mapfile;
bool search_screen(struct app *app, const struct target *target, const struct mapfile *mapfile);
void take_screen(struct app *app, const struct target *target);
void check_screen(struct app *app, const struct target *target);
/* Shows why a volume could not be read, and offers to rescue it if that may help. Returns false. */
bool unreadable_volume_screen(struct app *app, const struct target *target,
                              const struct mr_error *error, const char *status);
void journals_screen(struct app *app);
/* The same, after a refusal that has named an unfinished journal. */
void resume_or_undo(struct app *app);
/* Offers to resume or undo. True if the disk was written. */
bool replay_screen(struct app *app, const struct mr_known_journal *journal);
void keyboard_screen(struct app *app);
/* NULL unless a rescue stick has room to grow; then also gives the size that it could have. */
const struct mr_medium *growable_stick(const struct app *app, uint64_t *grown_bytes);
void stick_screen(struct app *app);
void shell_screen(struct app *app);

#endif
