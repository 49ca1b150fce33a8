/* SPDX-License-Identifier: GPL-3.0-or-later */
#include <fcntl.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "restore/copy/metadata.h"
#include "restore/copy/state.h"

#define MAX_ATTEMPTS 100000U
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)

enum strictness {
    AS_DESTINATION,
    AS_WINDOWS,
    AS_ASCII,
};

const char *mr_candidate_text(const struct mr_candidate *candidate)
{
    return (const char *)candidate->spelt.bytes;
}

static struct mr_bytes spelt_bytes(const struct mr_candidate *candidate)
{
    return (struct mr_bytes){candidate->spelt.bytes, candidate->spelt.length};
}

bool mr_candidate_is_changed(const struct mr_candidate *candidate)
{
    return !mr_bytes_equal(spelt_bytes(candidate),
                           mr_name_text(candidate->copy->snapshot, candidate->name));
}

/* A changed name must not be taken for a neighbour that has it by right. */
static bool is_reserved(const struct mr_candidate *candidate)
{
    const struct mr_snapshot *snapshot = candidate->copy->snapshot;
    const uint32_t parent = snapshot->names.items[candidate->name].parent;

    if (parent == snapshot->root &&
        (strcasecmp(mr_candidate_text(candidate), MR_STAGING_NAME) == 0 ||
         strcasecmp(mr_candidate_text(candidate), MR_DAMAGED_NAME) == 0))
        return true;
    return mr_candidate_is_changed(candidate) &&
           mr_node_child(snapshot, parent, spelt_bytes(candidate)) != MR_NONE;
}

static void spell(struct mr_candidate *candidate)
{
    static const struct mr_abilities windows = {.windows_names = true};
    const struct mr_copy *copy = candidate->copy;
    const struct mr_bytes text = mr_name_text(copy->snapshot, candidate->name);
    const uint32_t node = copy->snapshot->names.items[candidate->name].node;
    const bool is_directory = copy->snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY;

    for (;; candidate->attempt++) {
        if (candidate->strictness == AS_ASCII)
            mr_name_fit_ascii(text, candidate->stream, is_directory, candidate->attempt,
                              &candidate->spelt);
        else
            mr_name_fit(candidate->strictness == AS_WINDOWS ? &windows : &copy->target.abilities,
                        text, candidate->stream, is_directory, candidate->attempt,
                        &candidate->spelt);
        if (!is_reserved(candidate))
            return;
    }
}

static void start(struct mr_candidate *candidate, const struct mr_copy *copy, uint32_t name,
                  struct mr_bytes stream)
{
    candidate->copy = copy;
    candidate->name = name;
    candidate->stream = stream;
    candidate->strictness = AS_DESTINATION;
    candidate->attempt = 0;
    spell(candidate);
}

void mr_candidate_start(struct mr_candidate *candidate, const struct mr_copy *copy, uint32_t name)
{
    start(candidate, copy, name, (struct mr_bytes){0});
}

void mr_candidate_start_stand_in(struct mr_candidate *candidate, const struct mr_copy *copy,
                                 uint32_t name, uint32_t stream)
{
    start(candidate, copy, name, mr_stream_name(copy->snapshot, stream));
}

bool mr_candidate_next(struct mr_candidate *candidate, int errnum)
{
    if (errnum == EEXIST) {
        candidate->attempt++;
        spell(candidate);
        return candidate->attempt < MAX_ATTEMPTS;
    }
    /* ENOENT is how exfat-fuse and CIFS reject a character. */
    if (errnum != EINVAL && errnum != EILSEQ && errnum != ENAMETOOLONG && errnum != ENOENT)
        return false;
    const struct mr_name_buffer rejected = candidate->spelt;
    while (candidate->strictness < AS_ASCII) {
        candidate->strictness++;
        candidate->attempt = 0;
        spell(candidate);
        if (!mr_bytes_equal(spelt_bytes(candidate),
                            (struct mr_bytes){rejected.bytes, rejected.length}))
            return true;
    }
    return false;
}

/* A directory on the way down. */
struct level {
    uint32_t name;
    uint32_t node;
    int errnum; /* not 0 when it is not there */
    ino_t inode;
    uint64_t key; /* stands for its path at the destination */
};

/* Only the deepest directory that exists is open, so that depth costs no descriptors. */
struct walker {
    struct mr_copy *copy;
    const struct mr_walk *walk;
    int fd;
    MR_ARRAY(struct level) levels;
};

static uint64_t key_below(uint64_t parent_key, const struct mr_candidate *candidate)
{
    uint8_t pair[16];

    mr_put_le64(pair, parent_key);
    mr_put_le64(pair + 8, mr_hash(candidate->spelt.bytes, candidate->spelt.length));
    return mr_hash(pair, sizeof pair);
}

/* Anything but a directory of the destination's own volume counts as a clash: EEXIST. */
static int open_directory(const struct walker *walker, const char *text, struct level *level)
{
    const int fd = openat(walker->fd, text, DIRECTORY_FLAGS);
    struct stat status;

    if (fd < 0) {
        level->errnum = errno == ENOTDIR || errno == ELOOP ? EEXIST : errno;
        return -1;
    }
    if (fstat(fd, &status) || status.st_dev != walker->copy->target.device) {
        close(fd);
        level->errnum = EEXIST;
        return -1;
    }
    level->errnum = 0;
    level->inode = status.st_ino;
    return fd;
}

/* Finds or makes the spot's directory. *fd is -1, and the level says why, when neither works. */
static int find_directory(struct walker *walker, uint64_t parent_key, struct mr_spot *spot,
                          struct level *level, int *fd, struct mr_error *error)
{
    struct mr_target *target = &walker->copy->target;
    const enum mr_walk_mode mode = walker->walk->mode;

    mr_candidate_start(&spot->called, walker->copy, spot->name);
    do {
        const char *text = mr_candidate_text(&spot->called);

        level->key = key_below(parent_key, &spot->called);
        *fd = open_directory(walker, text, level);
        if (level->errnum != ENOENT || mode == MR_WALK_LOOK)
            continue;
        /* Noted first: whenever the run is cut off, the next one knows to finish it. */
        if (mode != MR_WALK_MAKE_PRIVATE && mr_target_note_made(target, level->key, error))
            return -1;
        if (mkdirat(walker->fd, text, 0700))
            level->errnum = errno;
        else
            *fd = open_directory(walker, text, level);
    } while (level->errnum && mr_candidate_next(&spot->called, level->errnum));
    if (mr_target_error_is_fatal(level->errnum))
        return mr_target_fail(target, level->errnum, error);
    return 0;
}

static int visit(struct walker *walker, uint32_t name, struct mr_error *error)
{
    struct mr_copy *copy = walker->copy;
    const struct mr_walk *walk = walker->walk;
    const struct level above = walker->levels.items[walker->levels.count - 1];
    struct level level = {name, copy->snapshot->names.items[name].node, above.errnum, 0, 0};
    struct mr_spot spot;
    int fd = -1;

    spot.name = name;
    spot.directory_fd = above.errnum ? -1 : walker->fd;
    spot.errnum = above.errnum;
    if (copy->snapshot->nodes.items[level.node].type != MR_TYPE_DIRECTORY)
        return walk->visit(copy, walk->context, &spot, error);

    if (!level.errnum && mr_copy_obstacle(copy, name))
        level.errnum = ENOKEY;
    if (!level.errnum && find_directory(walker, above.key, &spot, &level, &fd, error))
        return -1;
    spot.errnum = level.errnum;
    spot.is_ours = (walk->mode == MR_WALK_MAKE || walk->mode == MR_WALK_SETTLE) &&
                   mr_target_made(&copy->target, level.key);
    const bool failed =
        walk->visit(copy, walk->context, &spot, error) || MR_PUSH(&walker->levels, level, error);
    if (fd >= 0) {
        /* An earlier run may have given it a mode that keeps its owner out. */
        if (spot.is_ours && copy->target.staged_uid)
            fchmod(fd, 0700);
        close(walker->fd);
        walker->fd = fd;
    }
    return failed ? -1 : 0;
}

static int leave(struct walker *walker, struct mr_error *error)
{
    struct mr_copy *copy = walker->copy;
    const struct level level = walker->levels.items[--walker->levels.count];
    struct level above = {0};
    unsigned losses = 0;

    if (level.errnum)
        return 0;
    const int fd = open_directory(walker, "..", &above);
    if (walker->walk->mode == MR_WALK_SETTLE && mr_target_made(&copy->target, level.key))
        losses = mr_metadata_apply(&copy->target, copy->snapshot, level.node, walker->fd, false);
    close(walker->fd);
    walker->fd = fd;
    if (fd < 0 || above.inode != walker->levels.items[walker->levels.count - 1].inode) {
        mr_error_set(error, MR_E_BUSY, "a directory in %s was moved while files were copied to it",
                     copy->target.path);
        return mr_advise(error, "Run the same command again, and leave the destination alone.");
    }
    return copy->surveyed ? mr_metadata_report(copy->report, level.name, losses, error) : 0;
}

static int walk_names(struct walker *walker, struct mr_meter *meter, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = walker->copy->snapshot;
    const uint8_t *selected = walker->walk->selected;

    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;) {
        const struct mr_name *held = &snapshot->names.items[name];
        const bool is_directory = snapshot->nodes.items[held->node].type == MR_TYPE_DIRECTORY;

        while (walker->levels.items[walker->levels.count - 1].node != held->parent) {
            if (leave(walker, error))
                return -1;
        }
        if (selected[name] &&
            (visit(walker, name, error) || mr_copy_check_cancel(walker->copy, error) ||
             mr_meter_add(meter, 1, error)))
            return -1;
        name = mr_name_next(snapshot, name, is_directory && selected[name]);
    }
    while (walker->levels.count > 1) {
        if (leave(walker, error))
            return -1;
    }
    return 0;
}

void mr_copy_select(const struct mr_snapshot *snapshot, uint8_t *selected, uint32_t name)
{
    for (; name != MR_NONE && !selected[name]; name = mr_name_parent(snapshot, name))
        selected[name] = 1;
}

int mr_copy_walk(struct mr_copy *copy, const struct mr_walk *walk, struct mr_error *error)
{
    struct walker walker = {.copy = copy, .walk = walk, .fd = walk->root_fd};
    struct level root = {MR_NONE, copy->snapshot->root, ENOENT, 0, 0};
    struct mr_meter meter;
    uint64_t total = 0;

    if (walk->root_fd >= 0 && (walker.fd = open_directory(&walker, ".", &root)) < 0)
        return mr_target_fail(&copy->target, root.errnum, error);
    for (size_t i = 0; i < copy->snapshot->names.count; i++)
        total += walk->selected[i] != 0;
    mr_meter_start(&meter, walk->phase ? copy->job->observer : NULL, walk->phase, MR_UNIT_ITEMS,
                   total);
    copy->must_finish = !walk->phase;
    const bool failed = MR_PUSH(&walker.levels, root, error) || walk_names(&walker, &meter, error);
    copy->must_finish = false;
    mr_meter_finish(&meter);
    if (walker.fd >= 0)
        close(walker.fd);
    MR_RELEASE(&walker.levels);
    return failed ? -1 : 0;
}
