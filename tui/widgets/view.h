/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * The layout that every screen has: a title bar; a head; a list with a cursor; a foot about the
 * item under the cursor; a line on the state of the disk; and the keys.
 */
#ifndef MR_TUI_WIDGETS_VIEW_H
#define MR_TUI_WIDGETS_VIEW_H

#include <stddef.h>
#include <stdint.h>

#include "tui/widgets/draw.h"

#define NOTHING_WRITTEN "Nothing has been written to the disk."
#define ONLY_READ "The damaged disk is only read."
#define WRITING_NOW "Leave the power on and the disks plugged in."

/* Every callback may be NULL. */
struct view {
    const char *title;
    const char *corner; /* at the right of the title bar */
    const char *status;
    const char *keys; /* "Enter:Choose|Esc:Back" */
    const char *help; /* what F1 shows; without it, F1 is not offered */
    void *context;

    void (*head)(struct canvas *canvas, const struct view *view); /* scrolls if it must */
    void (*item)(struct canvas *canvas, const struct view *view, size_t index);
    bool (*passed_over)(const struct view *view, size_t index); /* by the cursor */
    void (*foot)(struct canvas *canvas, const struct view *view);
    size_t count;
    int item_rows; /* 0 means 1 */
    int foot_rows;
    bool foot_at_bottom;
    bool typing; /* letters keep their case, and ? is one of them */
    /* Unless NULL: gives PRESS_CHANGED when mr_media_generation has settled on another value. */
    const uint64_t *generation;

    size_t cursor;
    size_t top;
    int scroll;
    int page;      /* items on the screen */
    int head_rows; /* of the head on the screen */
    int hidden;    /* rows of the head that are not */
};

void view_draw(struct view *view);
/* A head for a view whose context is a text. */
void view_draw_text(struct canvas *canvas, const struct view *view);
/* Draws, moves the cursor and shows help, until a key comes that is not for those. */
int view_run(struct view *view);
/* Runs it until Enter or Esc. */
void view_show(struct view *view);

#define MENU_ENTRIES 12

struct entry {
    int key;
    bool disabled;
    char label[64];
    char note[640];   /* beside the label */
    char about[2048]; /* under the menu */
};

/* Set the view's title, head and so on; the list and the foot are the menu's. */
struct menu {
    struct view view;
    struct entry entries[MENU_ENTRIES];
};

/* To build a menu again with the cursor where it was, set view.count to 0 first. */
struct entry *menu_add(struct menu *menu, int key, const char *label, const char *about);
/* The key of the entry chosen, PRESS_BACK or PRESS_CHANGED. */
int menu_run(struct menu *menu);

#define SET_TEXT(array, ...) snprintf(array, sizeof(array), __VA_ARGS__)

#endif
