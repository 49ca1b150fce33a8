/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A rescue without a snapshot: one search of a disk, and the screens that follow from it. */
#ifndef MR_TUI_SCREENS_SEARCH_H
#define MR_TUI_SCREENS_SEARCH_H

#include "tui/screens/rescue.h"

/* It must not be moved once begun. */
struct search {
    struct app *app;
    struct target target;
    const struct mapfile *mapfile;
    struct mr_diagnosis diagnosis;
    struct mr_place store; /* no path: there is none yet */
    bool is_saved;         /* all that has been found is in the store */
    bool took_long;
    bool has_declined_store;
    struct notes notes;
    const char *status; /* what has been written to the disk so far */
};

/* search.c. Each shows its own failure, and is false if the search has to be given up. */

bool search_look(struct search *search);
bool search_sweep(struct search *search);
bool search_refresh(struct search *search);

/* search_store.c */

/* Offers to take up an earlier search. */
enum earlier {
    EARLIER_NONE,
    EARLIER_TAKEN_UP,
    EARLIER_BACK
};
enum earlier earlier_search_screen(struct search *search);
/* Saves it in the usual place. If there is none, asks for one where the search is worth that. */
void search_save(struct search *search);
void search_save_elsewhere(struct search *search);

/* One file each. True if files were restored or the disk was written. */

bool leads_screen(struct search *search);
bool partitions_screen(struct search *search);
bool copy_all_screen(struct search *search);

#endif
