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
} OFFERS[MR_REMEDIES] = {
    [MR_REMEDY_TABLE] = {'t', "Write the partition table back"},
    [MR_REMEDY_IN_PLACE] = {'i', "Restore in place"},
    [MR_REMEDY_REBUILD] = {'b', "Rebuild the file system"},
    [MR_REMEDY_COPY_OUT] = {'c', "Copy out to another volume"},
};

static void draw(struct canvas *canvas, const struct view *view)
{
    const struct rescue *rescue = view->context;

    canvas_text(canvas, STRONG, "%s", rescue->advice.reason);
}

static bool advise(struct rescue *rescue)
{
    struct mr_error error;
    struct work work;

    rescue->job.observer =
        work_begin(&work, "Looking at the volume", rescue->status, &rescue->notes);
    const int lock = app_lock(rescue->app);
    const int result = mr_remedy_advise(&rescue->job, &rescue->survey, &rescue->advice, &error);
    mr_media_unlock(lock);
    if (result)
        return show_error(&error, rescue->status);
    rescue->target.range = rescue->advice.old_range;
    return true;
}

static void offer(struct menu *menu, const struct mr_advice *advice, enum mr_remedy remedy)
{
    const struct mr_prospect *prospect = &advice->prospects[remedy];
    struct entry *entry = menu_add(menu, OFFERS[remedy].key, OFFERS[remedy].label, prospect->why);

    entry->disabled = !prospect->possible;
    SET_TEXT(entry->note, "%s",
             remedy == advice->proposed ? "(recommended)"
             : !prospect->possible      ? "(not possible here)"
                                        : "");
}

bool remedy_screen(struct rescue *rescue, enum mr_remedy *remedy)
{
    const struct mr_advice *advice = &rescue->advice;
    struct menu menu = {.view = {.title = "Choose a remedy",
                                 .corner = "Step 3 of 4",
                                 .status = rescue->status,
                                 .help = HELP,
                                 .context = rescue,
                                 .head = draw}};

    if (!advise(rescue))
        return false;
    if (advice->proposed == MR_REMEDY_NONE)
        menu_add(&menu, 'n', "Do nothing", "Leaves the disk as it is.");
    else
        offer(&menu, advice, advice->proposed);
    for (int possible = 1; possible >= 0; possible--)
        for (enum mr_remedy other = 0; other < MR_REMEDIES; other++)
            if (other != advice->proposed && advice->prospects[other].possible == possible)
                offer(&menu, advice, other);
    const int key = menu_run(&menu);
    for (*remedy = 0; *remedy < MR_REMEDIES; (*remedy)++)
        if (OFFERS[*remedy].key == key)
            return true;
    return false;
}
