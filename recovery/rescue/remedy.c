#include "rescue/remedy.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "restore/table/table.h"
#include "volume/families.h"
#include "volume/locate.h"

/* Round figures for what a survey cannot measure; the writes are those of a cheap USB disk. */
#define ASSUMED_READ_BYTES_PER_SECOND 100e6
#define ASSUMED_WRITE_BYTES_PER_SECOND 60e6
#define SECONDS_PER_NAME_IN_PLACE 30e-6
#define SECONDS_PER_NAME_COPIED 300e-6
#define SECONDS_PER_COMMIT 0.5
#define SECONDS_PER_FORMAT 2.0

/* What lies where the old volume was. */
enum ground {
    GROUND_BARE,      /* no file system */
    GROUND_SOUND,     /* NTFS or ext, which can be written */
    GROUND_BROKEN,    /* NTFS or ext, inconsistent or unreadable */
    GROUND_UNSETTLED, /* hibernated, dirty or the like */
    GROUND_FOREIGN,   /* another file system, with about nothing in it */
    GROUND_INHABITED, /* another, which may hold files */
    GROUND_CONTAINER,
    GROUND_MOUNTED,
};

struct facts {
    const struct mr_site *site;
    const struct mr_report *report;
    struct mr_outlook outlook;
    enum ground ground;
    const char *now;     /* "NTFS" */
    const char *trouble; /* for GROUND_UNSETTLED */
    bool same_volume;
    bool failing;
    bool table_differs;
    bool table_cuts; /* the saved table would drop or cut a file system */
    bool aligned;    /* a partition, or the whole device, starts where the old volume did */
};

static void say(char *text, size_t size, const char *format, ...) MR_PRINTF(3, 4);
static void say(char *text, size_t size, const char *format, ...)
{
    const size_t used = strlen(text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text + used, size - used, format, arguments);
    va_end(arguments);
}

#define SAY(array, ...) say(array, sizeof(array), __VA_ARGS__)

void mr_outlook_count(const struct mr_job *job, const struct mr_report *report,
                      struct mr_outlook *outlook)
{
    const struct mr_snapshot *snapshot = job->snapshot;

    *outlook = (struct mr_outlook){0};
    for (uint32_t name = 0; name < snapshot->names.count; name++) {
        const struct mr_node *node = &snapshot->nodes.items[snapshot->names.items[name].node];
        const uint8_t state =
            report->states[name] < MR_STATES ? report->states[name] : MR_UNCHECKED;

        if (!job->selected[name])
            continue;
        if (node->type == MR_TYPE_FILE) {
            outlook->counts[state]++;
            outlook->files++;
        }
        if (state == MR_DAMAGED || state == MR_LOST)
            continue;
        struct mr_workload *load = state == MR_PRESENT ? &outlook->present : &outlook->missing;
        load->names++;
        load->files += node->type == MR_TYPE_FILE;
        for (uint32_t i = 0; i < node->stream_count && node->first_name == name; i++)
            load->bytes += mr_stream_stored_bytes(snapshot, node->first_stream + i);
    }
}

static const char *trouble_of(enum mr_condition condition)
{
    switch (condition) {
    case MR_CONDITION_HIBERNATED:
        return "is hibernated, or was left by Windows' fast start-up";
    case MR_CONDITION_DIRTY:
        return "is marked as needing a check";
    case MR_CONDITION_UNREPLAYED:
        return "was not shut down cleanly";
    default:
        return "uses a feature that cannot be written safely";
    }
}

/* A new FAT or exFAT uses little but its tables. A few small files would pass for those. */
static bool looks_unused(struct mr_io *volume)
{
    struct mr_usage usage = {0};
    struct mr_error ignored;
    const bool unused =
        mr_fs_usage(volume, &usage, &ignored) == 0 &&
        mr_ranges_total(&usage.used) <= MR_MIN(volume->size_bytes / 50, 256 * MR_MIB) + 4 * MR_MIB;

    mr_usage_release(&usage);
    return unused;
}

static int examine_ours(struct facts *facts, struct mr_io *volume, const struct mr_volume *info,
                        const struct mr_observer *observer, struct mr_error *error)
{
    const struct mr_check_options options = {
        .level = MR_CHECK_FULL, .allow_stale_sizes = true, .observer = observer};
    struct mr_verdict verdict = {0};
    const int result = mr_fs_of(info->family)->check(volume, &options, &verdict, error);

    if (result && (error->cause == MR_E_CANCELLED || error->cause == MR_E_NO_MEMORY))
        return -1;
    facts->ground = result || verdict.fault_count ? GROUND_BROKEN : GROUND_SOUND;
    return 0;
}

static int examine_ground(struct facts *facts, const struct mr_job *job, struct mr_error *error)
{
    const struct mr_site *site = facts->site;
    const struct mr_slot *slot = &site->slot;
    struct mr_window window;
    struct mr_volume info;
    enum mr_condition condition;

    if (!site->has_slot)
        return 0;
    facts->now = slot->description;
    facts->aligned = (int64_t)slot->offset_bytes == site->fit.origin_bytes;
    facts->same_volume = strcmp(slot->uuid, job->snapshot->header.volume.uuid) == 0 &&
                         strcmp(slot->label, job->snapshot->header.volume.label) == 0;
    if (slot->mount_point[0] || slot->holding == MR_HOLDS_CONTAINER) {
        facts->ground = slot->mount_point[0] ? GROUND_MOUNTED : GROUND_CONTAINER;
        return 0;
    }
    struct mr_io *volume = mr_window_init(&window, mr_device_io(site->device),
                                          (int64_t)slot->offset_bytes, slot->size_bytes);
    if (mr_fs_describe(volume, &info, &condition, error)) {
        if (error->cause != MR_E_NOT_FOUND)
            facts->ground = GROUND_BROKEN;
        else if (slot->holding != MR_HOLDS_NOTHING)
            facts->ground = looks_unused(volume) ? GROUND_FOREIGN : GROUND_INHABITED;
        return 0;
    }
    if (condition != MR_CONDITION_CLEAN) {
        facts->ground = GROUND_UNSETTLED;
        facts->trouble = trouble_of(condition);
        return 0;
    }
    /* A failing disk is spared every read that cannot change the advice. */
    facts->ground = GROUND_SOUND;
    return facts->failing ? 0 : examine_ours(facts, volume, &info, job->observer, error);
}

static void examine_table(struct facts *facts, const struct mr_header *header)
{
    const struct mr_disk *disk = &facts->site->disk;

    facts->table_differs = header->table.kind != MR_TABLE_NONE && !disk->partition_number &&
                           facts->site->fit.origin_bytes == (int64_t)header->volume.offset_bytes &&
                           !mr_table_is_current(header, disk);
    facts->table_cuts = facts->table_differs && mr_table_cuts(header, facts->site->device, disk);
}

static void weigh_table(const struct facts *facts, struct mr_prospect *prospect)
{
    if (!facts->table_differs) {
        SAY(prospect->why, "The disk has the saved partition table already, or the snapshot has "
                           "none for it.");
        return;
    }
    prospect->possible = true;
    prospect->discards = facts->table_cuts;
    SAY(prospect->why,
        "Writes the old partition table back and touches no file. It can be undone.");
    if (facts->table_cuts)
        SAY(prospect->why, " A file system that is on the disk now would be dropped or cut.");
}

/* What bars every write to the volume. */
static bool is_barred(const struct facts *facts, struct mr_prospect *prospect)
{
    if (facts->ground == GROUND_MOUNTED)
        SAY(prospect->why, "The volume is mounted at %s. Unmount it first.",
            facts->site->slot.mount_point);
    else if (facts->ground == GROUND_CONTAINER)
        SAY(prospect->why, "The place now holds this, which is not ours to replace: %s.",
            facts->now);
    else if (facts->ground == GROUND_UNSETTLED)
        SAY(prospect->why, "The volume %s. Writing to it is not safe.", facts->trouble);
    else if (facts->ground == GROUND_BARE && !facts->aligned && facts->table_differs)
        SAY(prospect->why, "The volume has no partition. Write the partition table back first.");
    return prospect->why[0];
}

static void weigh_in_place(const struct facts *facts, struct mr_prospect *prospect)
{
    if (is_barred(facts, prospect))
        return;
    prospect->possible = facts->ground == GROUND_SOUND;
    if (prospect->possible)
        SAY(prospect->why, "Puts the files back on this volume, where their data still lies. What "
                           "is on it now stays as it is. It needs no second disk, and can be "
                           "undone.");
    else
        SAY(prospect->why, "This needs a healthy NTFS or ext file system to put the files into, "
                           "and there is none. A rebuild makes one.");
}

static void weigh_rebuild(const struct facts *facts, struct mr_prospect *prospect)
{
    if (is_barred(facts, prospect))
        return;
    prospect->possible = true;
    prospect->discards = facts->ground == GROUND_FOREIGN || facts->ground == GROUND_INHABITED;
    SAY(prospect->why, "Makes a new file system like the old one around the files' data. ");
    if (prospect->discards)
        SAY(prospect->why,
            "The %s file system that is there now is discarded, with any files in "
            "it. ",
            facts->now);
    else if (facts->ground != GROUND_BARE)
        SAY(prospect->why, "Files that can still be read there are carried over. ");
    SAY(prospect->why, "It can be undone.");
}

static enum mr_remedy propose_nothing(const struct facts *facts, struct mr_advice *advice)
{
    const uint64_t *counts = facts->outlook.counts;

    if (facts->report->erased)
        SAY(advice->reason, "The files' data reads as zeros: the disk was trimmed or filled with "
                            "zeros. No program can bring it back from this disk.");
    else if (counts[MR_DAMAGED] + counts[MR_LOST])
        SAY(advice->reason, "No whole file is left to bring back. What remains of damaged files "
                            "can be copied out.");
    else
        SAY(advice->reason, "The volume has all of these files already. Nothing needs doing.");
    return MR_REMEDY_NONE;
}

static enum mr_remedy propose_for_ground(const struct facts *facts, struct mr_advice *advice)
{
    switch (facts->ground) {
    case GROUND_SOUND:
        if (facts->same_volume)
            SAY(advice->reason, "The volume is healthy, but files are missing from it. ");
        else
            SAY(advice->reason, "The volume has been formatted as %s. ", facts->now);
        SAY(advice->reason, "Their data is still on the disk, so the files can be put back where "
                            "they were.");
        return MR_REMEDY_IN_PLACE;
    case GROUND_BARE:
    case GROUND_BROKEN:
        SAY(advice->reason,
            "The volume's file system is %s, but the files' data is still there. "
            "A new one can be built around it.",
            facts->ground == GROUND_BARE ? "gone" : "damaged");
        return MR_REMEDY_REBUILD;
    case GROUND_FOREIGN:
        SAY(advice->reason,
            "The volume has been formatted as %s, and looks unused since. The old "
            "file system can be built again in its place.",
            facts->now);
        return MR_REMEDY_REBUILD;
    case GROUND_INHABITED:
        SAY(advice->reason,
            "The volume now holds %s, perhaps with new files, which a rebuild "
            "would discard. Copying out keeps both the old and the new.",
            facts->now);
        return MR_REMEDY_COPY_OUT;
    default:
        SAY(advice->reason, "%s The files can be copied out as it is.",
            advice->prospects[MR_REMEDY_IN_PLACE].why);
        return MR_REMEDY_COPY_OUT;
    }
}

static enum mr_remedy propose(const struct facts *facts, struct mr_advice *advice)
{
    const uint64_t *counts = facts->outlook.counts;
    const bool only_hurt =
        !counts[MR_INTACT] && !counts[MR_UNCHECKED] && counts[MR_DAMAGED] + counts[MR_LOST];

    if (facts->report->erased || only_hurt || !facts->outlook.missing.names)
        return propose_nothing(facts, advice);
    if (facts->failing) {
        SAY(advice->reason, "Parts of this disk cannot be read, so it may be failing. Copy the "
                            "files to another disk, and write nothing to this one.");
        return MR_REMEDY_COPY_OUT;
    }
    if (facts->table_differs && facts->ground == GROUND_BARE && !facts->aligned) {
        SAY(advice->reason,
            "The partition table was wiped or replaced, and the volume has no "
            "partition now. %s",
            facts->table_cuts ? "The old table would cut into a file system that is on the disk "
                                "now, so copying out is safer."
                              : "Writing the old table back may be all that it needs.");
        return facts->table_cuts ? MR_REMEDY_COPY_OUT : MR_REMEDY_TABLE;
    }
    if (facts->ground == GROUND_BARE && !facts->aligned) {
        SAY(advice->reason, "No partition starts where the volume did, and there is no saved table "
                            "that would give it one. Copying out makes the files usable again, and "
                            "leaves the rest of this disk alone.");
        return MR_REMEDY_COPY_OUT;
    }
    return propose_for_ground(facts, advice);
}

int mr_remedy_advise(const struct mr_job *job, const struct mr_report *report,
                     struct mr_advice *advice, struct mr_error *error)
{
    struct mr_site site = {0};
    struct facts facts = {
        .site = &site,
        .report = report,
        .now = "",
        .failing = report->bytes_unreadable != 0,
    };

    *advice = (struct mr_advice){.proposed = MR_REMEDY_NONE};
    if (mr_site_open(&site, job, MR_READ_ONLY, error) || examine_ground(&facts, job, error)) {
        mr_site_close(&site);
        return -1;
    }
    examine_table(&facts, &job->snapshot->header);
    mr_outlook_count(job, report, &facts.outlook);
    weigh_table(&facts, &advice->prospects[MR_REMEDY_TABLE]);
    weigh_in_place(&facts, &advice->prospects[MR_REMEDY_IN_PLACE]);
    weigh_rebuild(&facts, &advice->prospects[MR_REMEDY_REBUILD]);
    advice->prospects[MR_REMEDY_COPY_OUT].possible = true;
    SAY(advice->prospects[MR_REMEDY_COPY_OUT].why,
        "Copies the files to another volume, which needs room for them all. This volume is only "
        "read.");
    advice->proposed = propose(&facts, advice);
    advice->old_range = site.old_range;
    mr_site_close(&site);
    return 0;
}

struct mr_pace mr_pace_measure(const struct mr_report *quick_report)
{
    const bool measurable =
        quick_report->bytes_checked >= MR_MIB && quick_report->check_seconds > 0;

    return (struct mr_pace){
        .bytes_per_second = measurable
                                ? (double)quick_report->bytes_checked / quick_report->check_seconds
                                : ASSUMED_READ_BYTES_PER_SECOND,
        .quick_seconds = quick_report->check_seconds,
    };
}

struct mr_workload mr_remedy_workload(enum mr_remedy remedy, const struct mr_outlook *outlook)
{
    struct mr_workload load = outlook->missing;

    if (remedy == MR_REMEDY_COPY_OUT || remedy == MR_REMEDY_REBUILD) {
        load.names += outlook->present.names;
        load.files += outlook->present.files;
        load.bytes += outlook->present.bytes;
    }
    return load;
}

double mr_remedy_seconds(enum mr_remedy remedy, enum mr_depth depth,
                         const struct mr_outlook *outlook, struct mr_pace pace)
{
    const struct mr_workload load = mr_remedy_workload(remedy, outlook);
    const double bytes = (double)load.bytes;
    const double names = (double)load.names;
    const double full = bytes / pace.bytes_per_second;
    const double check = depth == MR_DEPTH_QUICK ? MR_MIN(pace.quick_seconds, full) : full;

    switch (remedy) {
    case MR_REMEDY_TABLE:
        return SECONDS_PER_COMMIT;
    case MR_REMEDY_IN_PLACE:
        return check + names * SECONDS_PER_NAME_IN_PLACE + SECONDS_PER_COMMIT;
    case MR_REMEDY_REBUILD:
        return check + names * SECONDS_PER_NAME_IN_PLACE + SECONDS_PER_COMMIT + SECONDS_PER_FORMAT;
    case MR_REMEDY_COPY_OUT:
        return MR_MAX(full, bytes / ASSUMED_WRITE_BYTES_PER_SECOND) +
               names * SECONDS_PER_NAME_COPIED;
    default:
        return check;
    }
}
