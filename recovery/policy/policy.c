/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "policy/policy.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"

#define FAILING_CAUTION                                                                            \
    "Parts of this disk cannot be read, so it may be failing, and writing to it may lose more. "   \
    "Copying the files to another disk is safer."

const char *mr_remedy_name(enum mr_remedy remedy)
{
    static const char *const names[] = {"table", "in-place", "rebuild", "copy-out", "none"};

    return names[remedy];
}

static void caution(struct mr_ruling *ruling, const char *text)
{
    const size_t used = strlen(ruling->caution);

    snprintf(ruling->caution + used, sizeof ruling->caution - used, "%s%s", used ? " " : "", text);
}

static enum mr_permission bar(struct mr_error *objection, uint32_t instead)
{
    objection->actions = instead;
    return MR_BARRED;
}

static enum mr_permission bar_mounted(const struct mr_situation *situation, const char *mount_point,
                                      struct mr_error *objection)
{
    mr_error_set(objection, MR_E_BUSY, "%s is mounted at %s", situation->device, mount_point);
    mr_error_advise(objection, "Unmount it first, or boot the rescue image.");
    return bar(objection, situation->saved_table == MR_SAVED_TABLE_NEW ? 0 : MR_DO_COPY_OUT);
}

static enum mr_permission rule_table(const struct mr_situation *situation, struct mr_ruling *ruling)
{
    struct mr_error *objection = &ruling->objection;

    switch (situation->saved_table) {
    case MR_SAVED_TABLE_NONE:
        mr_error_set(
            objection, MR_E_NOT_FOUND,
            "the snapshot has no partition table for its volume, which needs none: it starts "
            "where %s does",
            situation->device);
        return bar(objection, MR_DO_RESTORE);
    case MR_SAVED_TABLE_ON_PARTITION:
        mr_error_set(objection, MR_E_REFUSED,
                     "%s is a partition, and a table belongs to a whole disk", situation->device);
        mr_error_advise(objection, "Choose the disk that it is on.");
        return bar(objection, MR_DO_LIST_DISKS);
    case MR_SAVED_TABLE_MOVED:
        mr_error_set(objection, MR_E_REFUSED,
                     "the volume's data starts at byte %" PRId64 " of %s, but the saved table puts "
                     "it at byte %" PRIu64,
                     situation->origin_bytes, situation->device, situation->saved_offset_bytes);
        mr_error_advise(objection,
                        "This is a copy of one volume, or the volume has been moved since.");
        return bar(objection, situation->origin_bytes > 0 ? MR_DO_SEARCH_TABLE : MR_DO_RESTORE);
    default:
        break;
    }
    if (situation->disk_mount_point[0])
        return bar_mounted(situation, situation->disk_mount_point, objection);
    ruling->needless = situation->saved_table == MR_SAVED_TABLE_CURRENT ||
                       situation->saved_table == MR_SAVED_TABLE_HAS_ENTRY;
    if (!situation->table_cuts)
        return MR_POSSIBLE;
    mr_error_set(objection, MR_E_REFUSED,
                 "the %s table would cut into or drop %s that %s holds now",
                 situation->saved_table == MR_SAVED_TABLE_DIFFERENT ? "saved" : "new",
                 situation->cuts, situation->device);
    mr_error_advise(objection, "Save what you need from it first.");
    objection->actions =
        MR_DO_TABLE_WITH_LOSS | (situation->saved_table == MR_SAVED_TABLE_NEW ? 0 : MR_DO_COPY_OUT);
    return MR_POSSIBLE_WITH_LOSS;
}

/* Another system has the volume open, and would go on as if nothing had changed. */
static void object_to_other_user(const struct mr_situation *situation, struct mr_error *objection)
{
    const char *device = situation->device;

    if (situation->found == MR_FOUND_HIBERNATED) {
        mr_error_set(objection, MR_E_REFUSED,
                     "Windows is hibernated on %s, or uses fast start-up, and would undo or "
                     "corrupt any change",
                     device);
        mr_error_advise(objection, "Start Windows and shut it down fully (hold Shift).");
    } else if (situation->found == MR_FOUND_HIBERNATED_LINUX) {
        mr_error_set(
            objection, MR_E_REFUSED,
            "a hibernated Linux has the volume on %s mounted, and would undo or corrupt any change",
            device);
        mr_error_advise(objection,
                        "Resuming it writes to the volume, so copy the lost files out first.");
    } else {
        mr_error_set(
            objection, MR_E_REFUSED,
            "the volume on %s is marked as in use by another machine (multiple-mount protection)",
            device);
        mr_error_advise(objection, "Unmount it there. If no machine has it mounted, tune2fs -f -E "
                                   "clear_mmp clears the mark.");
    }
}

static void object_to_discarding(const struct mr_situation *situation, struct mr_error *objection)
{
    mr_error_set(objection, MR_E_REFUSED,
                 "the volume on %s now holds %s, whose files a rebuild cannot carry over",
                 situation->device, situation->slot.description);
    mr_error_advise(objection, "Save what you need from it first.");
}

/* Says what a rebuild would cost, if anything. */
static bool name_loss(const struct mr_situation *situation, struct mr_error *objection)
{
    const enum mr_found found = situation->found;

    if (found == MR_FOUND_HIBERNATED || found == MR_FOUND_HIBERNATED_LINUX ||
        found == MR_FOUND_HELD_ELSEWHERE) {
        object_to_other_user(situation, objection);
        mr_error_advise(objection, "A rebuild now would discard the files that are on the volume.");
        objection->actions = MR_DO_COPY_OUT;
        return true;
    }
    if (found == MR_FOUND_FOREIGN || found == MR_FOUND_CONTAINER)
        object_to_discarding(situation, objection);
    else if (situation->unreachable)
        mr_error_set(
            objection, MR_E_REFUSED,
            "the file system on %s may hold files that are newer than the snapshot, and a rebuild "
            "cannot reach them to carry them over",
            situation->device);
    else if (situation->hazards.log_has_more)
        mr_error_set(objection, MR_E_REFUSED,
                     "the log of the file system on %s holds changes that cannot be replayed here, "
                     "so a rebuild "
                     "could miss its newest files",
                     situation->device);
    else
        return false;
    if (found != MR_FOUND_FOREIGN && found != MR_FOUND_CONTAINER)
        mr_error_advise(objection, "Copy the old files out first. Its own system can then repair "
                                   "it, and may bring the newer ones back.");
    objection->actions = MR_DO_REBUILD_WITH_LOSS | MR_DO_COPY_OUT;
    return true;
}

static const char *old_kind(const struct mr_situation *situation)
{
    return !strcmp(situation->old_type, "vfat")    ? "FAT"
           : !strcmp(situation->old_type, "exfat") ? "exFAT"
                                                   : situation->old_type;
}

static enum mr_permission rule_rebuild(const struct mr_situation *situation,
                                       struct mr_ruling *ruling)
{
    const struct mr_slot *neighbour = &situation->neighbour;
    struct mr_error *objection = &ruling->objection;

    if (situation->slot.mount_point[0])
        return bar_mounted(situation, situation->slot.mount_point, objection);
    if (!situation->can_rebuild) {
        mr_error_set(objection, MR_E_UNSUPPORTED, "madrescue can read %s, but cannot make it",
                     old_kind(situation));
        return bar(objection, MR_DO_COPY_OUT);
    }
    if (situation->outside_partitions)
        caution(
            ruling,
            "No partition holds the old volume. To use it, write a partition table that lists it.");
    if (situation->replaces_table)
        caution(ruling, "The old volume filled the whole disk, so the partition table that is "
                        "there now is removed.");
    if (!situation->has_neighbour)
        return name_loss(situation, objection) ? MR_POSSIBLE_WITH_LOSS : MR_POSSIBLE;
    /* It is named first, since no user would expect a rebuild to cost another volume. */
    mr_error_set(objection, MR_E_REFUSED,
                 "a rebuild would discard the files that are on the volume now, and write into "
                 "another volume of %s (%s, %s at byte %" PRIu64 ")",
                 situation->device, neighbour->description,
                 mr_size_text(neighbour->size_bytes).text, neighbour->offset_bytes);
    mr_error_advise(objection, "Save what you need from both first.");
    objection->actions = MR_DO_REBUILD_WITH_LOSS | MR_DO_COPY_OUT;
    return MR_POSSIBLE_WITH_LOSS;
}

/* The action that asks for a rebuild as the policy would permit it, if it would. */
static uint32_t rebuild_action(const struct mr_situation *situation)
{
    struct mr_ruling ruling = {0};
    const enum mr_permission permission = rule_rebuild(situation, &ruling);

    return permission == MR_BARRED     ? 0
           : permission == MR_POSSIBLE ? MR_DO_REBUILD
                                       : MR_DO_REBUILD_WITH_LOSS;
}

static uint32_t table_action(const struct mr_situation *situation)
{
    if (situation->saved_table == MR_SAVED_TABLE_MOVED && situation->origin_bytes > 0)
        return MR_DO_SEARCH_TABLE;
    if (!mr_situation_wants_table(situation))
        return 0;
    return situation->table_cuts ? MR_DO_TABLE_WITH_LOSS : MR_DO_TABLE;
}

static enum mr_permission rule_in_place(const struct mr_situation *situation,
                                        struct mr_error *objection)
{
    const char *device = situation->device;

    if (situation->slot.mount_point[0])
        return bar_mounted(situation, situation->slot.mount_point, objection);
    if (situation->needs_partition) {
        mr_error_set(objection, MR_E_REFUSED, "no partition of %s starts where the old volume does",
                     device);
        return bar(objection,
                   MR_DO_COPY_OUT | (situation->replaces_table ? rebuild_action(situation)
                                                               : table_action(situation)));
    }
    switch (situation->found) {
    case MR_FOUND_SOUND:
        return MR_POSSIBLE;
    case MR_FOUND_CONTAINER:
        *objection = situation->fault;
        return bar(objection, rebuild_action(situation) | MR_DO_COPY_OUT);
    case MR_FOUND_HIBERNATED:
    case MR_FOUND_HIBERNATED_LINUX:
    case MR_FOUND_HELD_ELSEWHERE:
        object_to_other_user(situation, objection);
        return bar(objection, MR_DO_COPY_OUT);
    case MR_FOUND_UNREADABLE:
        *objection = situation->fault;
        mr_error_advise(objection,
                        "If the disk is failing, copy it with GNU ddrescue and work on the copy.");
        return bar(objection, MR_DO_COPY_OUT | MR_DO_USE_MAPFILE);
    case MR_FOUND_DAMAGED:
        *objection = situation->fault;
        break;
    case MR_FOUND_DIRTY:
        mr_error_set(objection, MR_E_CORRUPT,
                     "the file system on %s is dirty: it was not unmounted cleanly, or is marked "
                     "for checking",
                     device);
        break;
    case MR_FOUND_UNREPLAYED:
        mr_error_set(objection, MR_E_CORRUPT,
                     "the file system on %s has a journal that has not been replayed", device);
        break;
    case MR_FOUND_UNWRITABLE:
        mr_error_set(objection, MR_E_CORRUPT,
                     "the file system on %s has features that cannot be written safely", device);
        break;
    case MR_FOUND_NO_WRITER:
        mr_error_set(objection, MR_E_UNSUPPORTED,
                     "the volume on %s holds %s, which madrescue reads but does not write", device,
                     situation->slot.description);
        return bar(objection, rebuild_action(situation) | MR_DO_COPY_OUT);
    case MR_FOUND_NOTHING:
    case MR_FOUND_FOREIGN:
        mr_error_set(objection, MR_E_CORRUPT, "the volume on %s holds %s, not NTFS or ext", device,
                     situation->slot.description);
        break;
    }
    mr_error_advise(objection,
                    "Do not let another tool repair it yet: that may overwrite lost files.");
    return bar(objection, rebuild_action(situation) | MR_DO_COPY_OUT);
}

static enum mr_permission bar_halves(const struct mr_situation *situation,
                                     struct mr_error *objection)
{
    mr_error_set(objection, MR_E_REFUSED,
                 "a move of the volume on %s was interrupted, and has left it in two parts",
                 situation->device);
    mr_error_advise(objection,
                    "Do not mount or repair it: either would take one part for the whole.");
    return bar(objection, MR_DO_COPY_OUT);
}

void mr_policy_rule(const struct mr_situation *situation, enum mr_remedy remedy,
                    struct mr_ruling *ruling)
{
    *ruling = (struct mr_ruling){.permission = MR_POSSIBLE};
    if (situation->is_in_halves && remedy < MR_REMEDY_COPY_OUT)
        ruling->permission = bar_halves(situation, &ruling->objection);
    else if (remedy == MR_REMEDY_TABLE)
        ruling->permission = rule_table(situation, ruling);
    else if (remedy == MR_REMEDY_IN_PLACE)
        ruling->permission = rule_in_place(situation, &ruling->objection);
    else if (remedy == MR_REMEDY_REBUILD)
        ruling->permission = rule_rebuild(situation, ruling);
    else
        return;
    if (ruling->permission != MR_BARRED &&
        (situation->failing || situation->found == MR_FOUND_UNREADABLE))
        caution(ruling, FAILING_CAUTION);
    if (ruling->permission != MR_BARRED && remedy != MR_REMEDY_TABLE &&
        situation->hazards.has_shadow_copies)
        caution(ruling, "The volume has shadow copies (Previous Versions), which may hold the lost "
                        "files. Writing to it spoils them.");
}

int mr_policy_permit(const struct mr_situation *situation, enum mr_remedy remedy, bool accepts_loss,
                     const struct mr_observer *observer, struct mr_error *error)
{
    struct mr_ruling ruling;

    mr_policy_rule(situation, remedy, &ruling);
    if (ruling.permission == MR_BARRED ||
        (ruling.permission == MR_POSSIBLE_WITH_LOSS && !accepts_loss)) {
        *error = ruling.objection;
        return -1;
    }
    if (ruling.permission == MR_POSSIBLE_WITH_LOSS)
        mr_notice(observer, "As asked, going on though %s.", ruling.objection.what);
    if (ruling.caution[0])
        mr_notice(observer, "%s", ruling.caution);
    return 0;
}

void mr_policy_warn_failing(const struct mr_observer *observer)
{
    mr_notice(observer, FAILING_CAUTION);
}
