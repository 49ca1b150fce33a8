/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing a remedy. */
#include "tui/screens/rescue.h"

static const char HELP[] =
    "Restore in place: writes new entries for the files into the file system that is there now, "
    "pointing at their old data. Little or nothing is copied, so it is fast.\n\n"
    "Rebuild: the same, after making a new file system like the old one. It is for a volume that "
    "has none that can be used.\n\n"
    "Copy out: reads the files and writes them to another volume. It is the most careful way, and "
    "the only right one for a disk that is failing.\n\n"
    "Partition table: writes the saved table back, which is often all that a disk needs whose "
    "partitions have vanished.\n\n"
    "Choosing here writes nothing: the plan comes first, and then a question.";

static const struct {
    int key;
    const char *label;
    const char *about;
} OFFERS[MR_REMEDIES] = {
    [MR_REMEDY_TABLE] =
        {'t', "Write the partition table back",
         "Writes the old partition table back and touches no file. It can be undone."},
    [MR_REMEDY_IN_PLACE] =
        {'i', "Restore in place",
         "Puts the files back on this volume, where their data still lies. What is on it now stays "
         "as it is. It needs no second disk, and can be undone."},
    [MR_REMEDY_REBUILD] = {'b', "Rebuild the file system",
                           "Makes a new file system like the old one around the files' data. Files "
                           "that can still be read there are carried over. It can be undone."},
    [MR_REMEDY_COPY_OUT] = {'c', "Copy out to another volume",
                            "Copies the files to another volume, which needs room for them all. "
                            "This volume is only read."},
};

struct choosing {
    struct mr_recommendation best;
    struct mr_ruling rulings[MR_REMEDIES];
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct choosing *choosing = view->context;

    canvas_text(canvas, STRONG, "%s", choosing->best.reason);
}

static bool ask_policy(struct rescue *rescue, struct choosing *choosing)
{
    struct mr_error error;
    struct work work;

    rescue->job.observer =
        work_begin(&work, "Looking at the volume", rescue->status, &rescue->notes);
    const int lock = app_lock(rescue->app, rescue->job.observer);
    const int result =
        mr_verify_situation(&rescue->job, &rescue->survey, &rescue->situation, &error);
    mr_media_unlock(lock);
    if (result)
        return show_error(&error, rescue->status);
    rescue->target.range = rescue->situation.old_range;
    mr_policy_recommend(&rescue->situation, &rescue->outlook, &choosing->best);
    for (enum mr_remedy remedy = 0; remedy < MR_REMEDIES; remedy++)
        mr_policy_rule(&rescue->situation, remedy, &choosing->rulings[remedy]);
    return true;
}

static const char *note_of(const struct choosing *choosing, enum mr_remedy remedy)
{
    const struct mr_ruling *ruling = &choosing->rulings[remedy];

    if (ruling->permission == MR_BARRED)
        return "(not possible here)";
    if (ruling->permission == MR_POSSIBLE_WITH_LOSS)
        return remedy == choosing->best.remedy ? "(recommended) (with a loss)" : "(with a loss)";
    return remedy == choosing->best.remedy ? "(recommended)"
           : ruling->needless              ? "(not needed)"
                                           : "";
}

static void offer(struct menu *menu, const struct choosing *choosing, enum mr_remedy remedy)
{
    const struct mr_ruling *ruling = &choosing->rulings[remedy];
    const struct mr_error *objection = &ruling->objection;
    struct entry *entry = menu_add(menu, OFFERS[remedy].key, OFFERS[remedy].label, "");

    entry->disabled = ruling->permission == MR_BARRED;
    SET_TEXT(entry->note, "%s", note_of(choosing, remedy));
    if (ruling->permission == MR_POSSIBLE)
        SET_TEXT(entry->about, "%s %s", OFFERS[remedy].about, ruling->caution);
    else
        SET_TEXT(entry->about, "%s: %s. %s %s", entry->disabled ? "Not possible" : "The loss",
                 objection->what, objection->next, ruling->caution);
}

/* The recommended one comes first, then those that are of use, then the rest. */
static int rank_of(const struct choosing *choosing, enum mr_remedy remedy)
{
    const struct mr_ruling *ruling = &choosing->rulings[remedy];

    return remedy == choosing->best.remedy                       ? 0
           : ruling->permission == MR_BARRED || ruling->needless ? 2
                                                                 : 1;
}

bool remedy_screen(struct rescue *rescue)
{
    struct choosing choosing = {0};
    struct menu menu = {.view = {.title = "Choose a remedy",
                                 .corner = "Step 3 of 4",
                                 .status = rescue->status,
                                 .help = HELP,
                                 .context = &choosing,
                                 .head = draw}};

    if (!ask_policy(rescue, &choosing))
        return false;
    if (choosing.best.remedy == MR_REMEDY_NONE)
        menu_add(&menu, 'n', "Do nothing", "Leaves the disk as it is.");
    for (int rank = 0; rank <= 2; rank++)
        for (enum mr_remedy remedy = 0; remedy < MR_REMEDIES; remedy++)
            if (rank_of(&choosing, remedy) == rank)
                offer(&menu, &choosing, remedy);
    const int key = menu_run(&menu);
    for (enum mr_remedy remedy = 0; remedy < MR_REMEDIES; remedy++) {
        if (OFFERS[remedy].key == key) {
            rescue->remedy = remedy;
            rescue->accepts_loss = choosing.rulings[remedy].permission == MR_POSSIBLE_WITH_LOSS;
            return true;
        }
    }
    return false;
}
