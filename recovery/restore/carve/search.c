/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Running PhotoRec on the view, and following what it finds. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/text.h"
#include "disk/scan.h"
#include "os/linux/feed.h"
#include "restore/carve/heads.h"
#include "restore/carve/state.h"

/* PhotoRec writes no more than 512 KiB between two reads. The rest is for folders. */
#define RESERVE_BYTES (2 * MR_MIB)
#define RESERVE_NODES 16U
#define PHASE "Carving"

struct search {
    struct mr_carving *carving;
    struct mr_view *view;
    struct mr_meter meter;
    struct mr_dfxml dfxml;
    int report_fd;
    uint8_t *buffer;
    uint64_t block_count;
    uint8_t *passes; /* for each block, the last pass that has read it */
    uint8_t pass;
    uint8_t pass_count;
    uint64_t blocks_in_pass;
};

/* Left to find the block size itself, PhotoRec reads some way first, and then starts again. */
static void count_block(struct search *search, uint64_t block)
{
    if (!block && search->passes[0] == search->pass && search->pass < search->pass_count) {
        search->pass++;
        search->blocks_in_pass = 0;
        mr_meter_start(&search->meter, search->carving->observer, PHASE, MR_UNIT_BYTES,
                       search->view->size_bytes);
    }
    if (search->passes[block] == search->pass)
        return;
    search->passes[block] = search->pass;
    search->blocks_in_pass++;
    search->meter.progress.done =
        MR_MIN(search->blocks_in_pass * MR_FEED_BLOCK_BYTES, search->view->size_bytes);
}

static int fill(void *context, uint64_t block, struct mr_bytes *data, struct mr_error *error)
{
    struct search *search = context;
    struct mr_carving *carving = search->carving;
    const uint64_t offset = block * MR_FEED_BLOCK_BYTES;
    const uint64_t left = search->view->size_bytes - offset;
    const struct mr_stretch stretch = {
        offset, search->buffer, MR_MIN(left, MR_FEED_BLOCK_BYTES),
        MR_MIN(left, MR_FEED_BLOCK_BYTES + MR_STRETCH_OVERHANG_BYTES)};
    const bool is_new = !search->passes[block];

    *data = (struct mr_bytes){stretch.data, stretch.length};
    count_block(search, block);
    if (mr_view_read(search->view, offset, search->buffer, stretch.held) && is_new) {
        mr_ranges_release(&carving->unreadable);
        if (mr_device_bad_ranges(carving->known.device, &carving->unreadable, error))
            return -1;
    }
    if (!is_new)
        return 0;
    carving->report->bytes_searched += data->length - (block ? 0 : search->view->lead_bytes);
    return mr_old_entries_search(&carving->known.entries, &stretch, error);
}

static int follow_report(struct search *search, struct mr_error *error)
{
    uint8_t more[4096];

    if (search->report_fd < 0)
        search->report_fd = openat(search->carving->target.fd,
                                   MR_CARVING_NAME "/" MR_PHOTOREC_FIRST_FOLDER "/report.xml",
                                   O_RDONLY | O_CLOEXEC);
    for (ssize_t got;
         search->report_fd >= 0 && (got = read(search->report_fd, more, sizeof more));) {
        if (got < 0)
            return mr_fail_errno(error, "cannot read PhotoRec's report");
        if (mr_dfxml_add(&search->dfxml, (struct mr_bytes){more, (size_t)got}, error))
            return -1;
    }
    return 0;
}

/* PhotoRec does not notice every write that fails, so it must never meet a full destination. */
static int check_room(const struct mr_target *target, struct mr_error *error)
{
    struct statvfs space;

    if (fstatvfs(target->fd, &space))
        return mr_target_fail(target, errno, error);
    if ((target->free_bytes == UINT64_MAX || space.f_bavail * space.f_frsize >= RESERVE_BYTES) &&
        (target->free_nodes == UINT64_MAX || space.f_ffree >= RESERVE_NODES))
        return 0;
    mr_target_fail(target, ENOSPC, error);
    return mr_offer(error, MR_DO_FEWER_FILES);
}

static int watch(void *context, struct mr_error *error)
{
    struct search *search = context;

    if (follow_report(search, error) || check_room(&search->carving->target, error))
        return -1;
    return mr_meter_add(&search->meter, 0, error);
}

static int explain_end(const struct search *search, enum mr_feed_end end, struct mr_error *error)
{
    const struct mr_carve_report *report = search->carving->report;

    if (end == MR_FEED_SUCCEEDED && search->report_fd >= 0 &&
        report->bytes_searched == search->view->size_bytes - search->view->lead_bytes)
        return 0;
    if (end == MR_FEED_FAILED) {
        mr_error_set(error, MR_E_IO, "PhotoRec failed after %s",
                     mr_size_text(report->bytes_searched).text);
        return mr_offer(error, MR_DO_CHOOSE_VOLUME);
    }
    if (search->report_fd < 0 && end == MR_FEED_ASKED) {
        mr_error_set(error, MR_E_UNSUPPORTED, "PhotoRec did not start its search");
        return mr_advise(error, "It must be version 7.1 or later, and needs the description of "
                                "the terminal vt100, which is in the package ncurses-base.");
    }
    /* It asks for another directory when a write fails, and gives up when it cannot make a file. */
    mr_error_set(error, MR_E_IO, "PhotoRec could not write to %s", search->carving->target.path);
    mr_error_advise(error, "Check that it has room, and that no quota is used up.");
    return mr_offer(error, MR_DO_OTHER_DESTINATION);
}

static int run_photorec(struct search *search, int directory_fd, uint32_t block_bytes,
                        struct mr_error *error)
{
    char blocks[32] = "";
    char command[128];
    /* With no home, no settings of the user's switch types off. */
    const char *const environment[] = {"TERM=vt100", "LINES=24", "COLUMNS=80", "LC_ALL=C", NULL};
    const char *const arguments[] = {"photorec", "/d", MR_PHOTOREC_FOLDER, "/cmd", MR_FEED_PATH,
                                     command,    NULL};
    const struct mr_feed feed = {arguments, environment, directory_fd, search->view->size_bytes,
                                 search,    fill,        watch};
    enum mr_feed_end end;
    struct mr_error ignored;

    if (block_bytes)
        snprintf(blocks, sizeof blocks, "blocksize,%" PRIu32 ",", block_bytes);
    snprintf(command, sizeof command, "partition_none,options,paranoid,%s%swholespace,search",
             search->carving->known.has_block_maps ? "mode_ext2," : "", blocks);
    mr_meter_start(&search->meter, search->carving->observer, PHASE, MR_UNIT_BYTES,
                   search->view->size_bytes);
    const bool failed = mr_feed_run(&feed, &end, error);

    mr_meter_finish(&search->meter);
    if (!failed)
        return follow_report(search, error) ? -1 : explain_end(search, end, error);
    if (error->cause == MR_E_NOT_FOUND && !search->blocks_in_pass)
        mr_error_advise(error, "Carving needs PhotoRec: install the package testdisk.");
    follow_report(search, &ignored);
    return -1;
}

/*
 * PhotoRec takes the block size from the first ten files, and misses all that start elsewhere.
 * A sample of the whole view is a safer guide, and no block is larger than a known cluster.
 */
static int choose_grid(struct mr_carving *carving, struct mr_grid *grid, struct mr_error *error)
{
    const uint32_t cluster_bytes = carving->known.cluster_bytes;
    struct mr_heads heads;

    if (mr_heads_sample(&carving->known.view, carving->observer, &heads, error))
        return -1;
    *grid = mr_heads_grid(&heads, cluster_bytes ? cluster_bytes : UINT32_MAX);
    mr_view_set_lead(&carving->known.view, grid->lead_bytes);
    return 0;
}

int mr_carve_search(struct mr_carving *carving, struct mr_error *error)
{
    struct mr_view *view = &carving->known.view;
    struct mr_grid grid;

    if (view->size_bytes < MR_CARVE_SECTOR_BYTES)
        return 0;
    if (check_room(&carving->target, error) || choose_grid(carving, &grid, error))
        return -1;
    const int directory_fd = openat(carving->target.fd, MR_CARVING_NAME,
                                    O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

    if (directory_fd < 0)
        return mr_target_fail(&carving->target, errno, error);
    struct search search = {
        .carving = carving,
        .view = view,
        .dfxml = {.image_bytes = view->size_bytes, .context = carving, .visit = mr_carve_judge},
        .report_fd = -1,
        .buffer = malloc(MR_FEED_BLOCK_BYTES + MR_STRETCH_OVERHANG_BYTES),
        .passes = calloc(view->size_bytes / MR_FEED_BLOCK_BYTES + 1, 1),
        .pass = 1,
        .pass_count = grid.block_bytes ? 1 : 2,
    };
    const int result = search.buffer && search.passes
                           ? run_photorec(&search, directory_fd, grid.block_bytes, error)
                           : mr_fail_memory(error);

    if (search.dfxml.skipped_count)
        mr_notice(carving->observer,
                  "%s files were dropped, since PhotoRec's report does not say "
                  "clearly where they lie.",
                  mr_count_text(search.dfxml.skipped_count).text);
    if (search.report_fd >= 0)
        close(search.report_fd);
    close(directory_fd);
    mr_dfxml_release(&search.dfxml);
    free(search.buffer);
    free(search.passes);
    return result;
}
