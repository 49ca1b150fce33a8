/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The small screens that all the others use. */
#ifndef MR_TUI_WIDGETS_DIALOGS_H
#define MR_TUI_WIDGETS_DIALOGS_H

#include "tui/widgets/view.h"

/* message.c */

void show_message(const char *title, const char *format, ...) MR_PRINTF(2, 3);
/* `status` says what became of the disk. A cancel is no error and shows nothing. Returns false. */
bool show_error(const struct mr_error *error, const char *status);
/*
 * The same, with a key for each of the error's actions that is in `handled`. Returns the one that
 * was chosen, for the caller to carry out, or 0.
 */
uint32_t show_error_offering(const struct mr_error *error, const char *status, uint32_t handled);

/* input.c */

struct line {
    char text[MR_PATH_BYTES];
    size_t back; /* bytes from the caret to the end */
};

/* False if the key is not one that edits. */
bool line_edit(struct line *line, int key);
void line_draw(struct canvas *canvas, const struct line *line);
/* Edits `text` in place. False on Esc; never gives an empty text. */
bool ask_text(const char *title, const char *question, char text[MR_PATH_BYTES]);

/* confirm.c */

struct question {
    const char *title; /* NULL: "Confirm" */
    const char *yes;
    void (*head)(struct canvas *canvas, const struct view *view);
    void *context;
};

/* The question before a write. "No" is preset, and keys typed ahead do not count. */
bool confirm(const struct question *question);

/* progress.c */

#define NOTES_KEPT 24
#define PHASES_KEPT 8

/* What the engine wanted the user to hear. Starts zeroed. */
struct notes {
    char texts[NOTES_KEPT][640];
    size_t count; /* also those not kept */
};

void notes_draw(struct canvas *canvas, const struct notes *notes);
void show_notes(const char *title, const struct notes *notes);

/* The screen of a call to the engine. It must not be moved once begun, and needs no ending. */
struct work {
    struct mr_observer observer;
    struct view view;
    struct notes *notes;
    struct mr_progress progress;
    char phases[PHASES_KEPT][80]; /* the last is the present one */
    size_t phase_count;
    bool cancelled;
};

const struct mr_observer *work_begin(struct work *work, const char *title, const char *status,
                                     struct notes *notes);

#endif
