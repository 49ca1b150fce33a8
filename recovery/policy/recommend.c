/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Choosing among the remedies that the policy allows. A doubt is settled in favour of copying out.
 */
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "policy/policy.h"

static void MR_PRINTF(3, 4)
    choose(struct mr_recommendation *best, enum mr_remedy remedy, const char *format, ...)
{
    va_list arguments;

    best->remedy = remedy;
    va_start(arguments, format);
    vsnprintf(best->reason, sizeof best->reason, format, arguments);
    va_end(arguments);
}

/* Files that only our own reader can reach are of no use to anybody. */
static bool needs_repair(const struct mr_situation *situation)
{
    return situation->found == MR_FOUND_DAMAGED ||
           (!situation->consistent &&
            (situation->found == MR_FOUND_DIRTY || situation->found == MR_FOUND_UNREPLAYED ||
             situation->found == MR_FOUND_UNREADABLE));
}

static bool choose_nothing(const struct mr_situation *situation, const struct mr_outlook *outlook,
                           struct mr_recommendation *best)
{
    const uint64_t *counts = outlook->counts;

    if (outlook->erased && !counts[MR_INTACT])
        choose(best, MR_REMEDY_NONE,
               "The files' data reads as zeros: the disk was trimmed or filled with "
               "zeros. No program can bring it back from this disk.");
    else if (counts[MR_DAMAGED] + counts[MR_LOST] && !counts[MR_INTACT] && !counts[MR_UNCHECKED])
        choose(best, MR_REMEDY_NONE, "No whole file is left to bring back.%s",
               counts[MR_DAMAGED] ? " What remains of damaged files "
                                    "can be copied out."
                                  : "");
    else if (!outlook->missing.names && !needs_repair(situation))
        choose(best, MR_REMEDY_NONE,
               "The volume has all of these files already. Nothing needs doing.");
    else
        return false;
    return true;
}

static void choose_without_partition(const struct mr_situation *situation,
                                     struct mr_recommendation *best)
{
    static const char wiped[] =
        "The partition table was wiped or replaced, and the volume has no partition now.";

    if (!mr_situation_wants_table(situation))
        choose(best, MR_REMEDY_COPY_OUT,
               "No partition starts where the volume did, and there is no saved table "
               "that would give it one. Copying out makes the files usable again, and "
               "leaves the rest of this disk alone.");
    else if (situation->table_cuts)
        choose(best, MR_REMEDY_COPY_OUT,
               "%s The old table would cut into a file system that is on the disk "
               "now, so copying out is safer.",
               wiped);
    else if (situation->saved_table == MR_SAVED_TABLE_ENTRY && situation->found != MR_FOUND_SOUND)
        choose(best, MR_REMEDY_COPY_OUT,
               "%s It would need more than an entry, so copying out is safer.", wiped);
    else if (situation->saved_table == MR_SAVED_TABLE_ENTRY)
        choose(best, MR_REMEDY_TABLE, "%s Giving it an entry may be all that it needs.", wiped);
    else
        choose(best, MR_REMEDY_TABLE, "%s Writing the old table back may be all that it needs.",
               wiped);
}

static void choose_without_writer(const struct mr_situation *situation,
                                  struct mr_recommendation *best)
{
    const char *now = situation->slot.description;

    if (!situation->can_rebuild)
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume holds %s, which madrescue reads but does not write. Copy the files to "
               "another disk, and only then back to this one.",
               now);
    else if (situation->file_count)
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume now holds %s with %s new file%s. Copying out leaves it as it is; a "
               "rebuild would move its files into a file system of the old kind.",
               now, mr_count_text(situation->file_count).text,
               situation->file_count == 1 ? "" : "s");
    else
        choose(best, MR_REMEDY_REBUILD,
               "The volume has been formatted as %s, and holds no files. The old "
               "file system can be built again in its place.",
               now);
}

static void choose_for_volume(const struct mr_situation *situation, struct mr_recommendation *best)
{
    static const char put_back[] =
        "The files' data is still on the disk, so they can be put back where they were.";
    static const char copy[] = "The files can be copied out as it is.";

    switch (situation->found) {
    case MR_FOUND_SOUND:
        if (situation->same_volume)
            choose(best, MR_REMEDY_IN_PLACE,
                   "The volume is healthy, but files are missing from it. %s", put_back);
        else
            choose(best, MR_REMEDY_IN_PLACE, "The volume has been formatted as %s. %s",
                   situation->slot.description, put_back);
        break;
    case MR_FOUND_NOTHING:
    case MR_FOUND_DAMAGED:
        choose(best, MR_REMEDY_REBUILD,
               "The volume's file system is %s, but the files' data is still there. "
               "A new one can be built around it.",
               situation->found == MR_FOUND_NOTHING ? "gone" : "damaged");
        break;
    case MR_FOUND_FOREIGN:
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume now holds %s, perhaps with new files, which a rebuild "
               "would discard. Copying out keeps both the old and the new.",
               situation->slot.description);
        break;
    case MR_FOUND_NO_WRITER:
        choose_without_writer(situation, best);
        break;
    case MR_FOUND_CONTAINER:
        choose(best, MR_REMEDY_COPY_OUT,
               "The place now holds a container (%s), which a rebuild would destroy. %s",
               situation->slot.description, copy);
        break;
    case MR_FOUND_HIBERNATED:
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume is hibernated, or was left by Windows' fast start-up, so writing to it "
               "is not safe. %s",
               copy);
        break;
    case MR_FOUND_HIBERNATED_LINUX:
    case MR_FOUND_HELD_ELSEWHERE:
        choose(best, MR_REMEDY_COPY_OUT,
               "A hibernated Linux or another machine still has the volume mounted, so writing to "
               "it is not safe. %s",
               copy);
        break;
    case MR_FOUND_UNWRITABLE:
        choose(best, MR_REMEDY_COPY_OUT,
               "The file system that is there now cannot be written safely. %s", copy);
        break;
    default:
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume %s not shut down cleanly, or is marked as needing a check. %s",
               situation->consistent ? "was" : "is damaged. It may be that it was", copy);
        break;
    }
}

void mr_policy_recommend(const struct mr_situation *situation, const struct mr_outlook *outlook,
                         struct mr_recommendation *best)
{
    struct mr_ruling ruling;

    if (choose_nothing(situation, outlook, best))
        return;
    if (situation->failing || situation->found == MR_FOUND_UNREADABLE)
        choose(best, MR_REMEDY_COPY_OUT,
               "Parts of this disk cannot be read, so it may be failing. Copy the "
               "files to another disk, and write nothing to this one.");
    else if (situation->slot.mount_point[0])
        choose(best, MR_REMEDY_COPY_OUT,
               "The volume is mounted at %s, and every write there may land on a lost "
               "file. Unmount it, or copy the files to another volume now.",
               situation->slot.mount_point);
    else if (situation->hazards.has_shadow_copies)
        choose(
            best, MR_REMEDY_COPY_OUT,
            "The volume has shadow copies (Previous Versions), which may hold the lost files too. "
            "Writing to it would spoil them; copying out does not.");
    else if (situation->replaces_table)
        choose(best, MR_REMEDY_REBUILD,
               "The volume filled the whole disk, and a partition table has been written over its "
               "start. "
               "A new file system can be built around the files' data.");
    else if (situation->needs_partition ||
             (situation->found == MR_FOUND_NOTHING && !situation->aligned))
        choose_without_partition(situation, best);
    else
        choose_for_volume(situation, best);
    mr_policy_rule(situation, best->remedy, &ruling);
    if (ruling.permission != MR_POSSIBLE)
        choose(best, MR_REMEDY_COPY_OUT, "Copying out is the safe way here, because %s.",
               ruling.objection.what);
}
