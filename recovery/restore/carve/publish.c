/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Giving the finds their names and places. Nothing in the destination is ever replaced. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "match/names.h"
#include "restore/carve/state.h"

#define MAX_ATTEMPTS 10000U
#define MAX_ENDING_BYTES 16U
/* A FAT directory holds some 20,000 long names, and file managers crawl long before that. */
#define FILES_IN_FOLDER 5000U

struct publishing {
    struct mr_carving *carving;
    struct mr_blobs endings;
    MR_ARRAY(uint64_t) counts; /* of the unnamed files with each */
};

/* Where a file is being put: an open folder, and its path as far as it goes. */
struct way {
    const struct mr_abilities *abilities;
    int fd;
    FILE *path;
};

/* The later attempts are in ASCII, for a file system that refuses the name as it is. */
static int try_names(struct way *way, struct mr_bytes text, bool is_directory,
                     int (*act)(struct way *, const char *, const void *), const void *context)
{
    bool is_ascii = false;
    int errnum = EEXIST;

    for (uint32_t attempt = 0; attempt < MAX_ATTEMPTS;) {
        struct mr_name_buffer name;

        if (is_ascii)
            mr_name_fit_ascii(text, (struct mr_bytes){0}, is_directory, attempt, &name);
        else
            mr_name_fit(way->abilities, text, (struct mr_bytes){0}, is_directory, attempt, &name);
        errnum = act(way, (const char *)name.bytes, context);
        if (!errnum) {
            fprintf(way->path, "%s%s", name.bytes, is_directory ? "/" : "");
            break;
        }
        if (errnum == EEXIST)
            attempt++;
        else if (is_ascii || mr_target_error_is_fatal(errnum))
            break;
        else
            is_ascii = true;
    }
    return errnum;
}

static int enter_folder(struct way *way, const char *name, const void *context)
{
    const int flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    int fd = openat(way->fd, name, flags);

    (void)context;
    if (fd < 0 && errno == ENOENT && !mkdirat(way->fd, name, 0777))
        fd = openat(way->fd, name, flags);
    if (fd < 0)
        return errno == ENOTDIR || errno == ELOOP ? EEXIST : errno;
    close(way->fd);
    way->fd = fd;
    return 0;
}

struct source {
    int fd;
    const char *path;
};

static int move_here(struct way *way, const char *name, const void *context)
{
    const struct source *source = context;

    return mr_target_move(source->fd, source->path, way->fd, name);
}

/* Moves the file to `wanted`, or as near to that as can be. Returns 0 or an errno. */
static int move(const struct mr_target *target, struct mr_carved *file, const char *wanted)
{
    const struct source source = {target->fd, file->path};
    char *path = NULL;
    size_t path_length = 0;
    struct way way = {&target->abilities, fcntl(target->fd, F_DUPFD_CLOEXEC, 0),
                      open_memstream(&path, &path_length)};
    int errnum = way.fd < 0 || !way.path ? ENOMEM : 0;

    for (bool is_folder = true; !errnum && is_folder;) {
        const struct mr_bytes part = {(const uint8_t *)wanted, strcspn(wanted, "/")};

        is_folder = wanted[part.length];
        wanted += part.length + 1;
        errnum = try_names(&way, part, is_folder, is_folder ? enter_folder : move_here, &source);
    }
    if (way.fd >= 0)
        close(way.fd);
    if (way.path && fclose(way.path) && !errnum)
        errnum = ENOMEM;
    free(errnum ? path : file->path);
    if (!errnum)
        file->path = path;
    return errnum;
}

static int move_into(const struct mr_target *target, struct mr_carved *file, const char *folder,
                     const char *path)
{
    char *wanted;

    if (asprintf(&wanted, "%s%s/%s", file->state == MR_CARVED_IS_BROKEN ? MR_CARVED_BROKEN "/" : "",
                 folder, path) < 0)
        return ENOMEM;
    const int errnum = move(target, file, wanted);

    free(wanted);
    return errnum;
}

/* "unnamed/jpg", then "unnamed/jpg-2". */
static int move_unnamed(struct publishing *publishing, struct mr_find *find)
{
    const char *dot = strrchr(find->name, '.');
    const char *ending = dot && dot[1] && strlen(dot) <= MAX_ENDING_BYTES ? dot + 1 : "other";
    char folder[sizeof MR_CARVED_UNNAMED + MAX_ENDING_BYTES + 24];
    struct mr_error ignored;
    uint32_t number;

    if (mr_blobs_add(&publishing->endings, mr_bytes_of(ending), &number, &ignored) ||
        (number > publishing->counts.count && MR_PUSH(&publishing->counts, 0, &ignored)))
        return ENOMEM;
    const size_t round = publishing->counts.items[number - 1]++ / FILES_IN_FOLDER;

    if (round)
        snprintf(folder, sizeof folder, MR_CARVED_UNNAMED "/%s-%zu", ending, round + 1);
    else
        snprintf(folder, sizeof folder, MR_CARVED_UNNAMED "/%s", ending);
    return move_into(&publishing->carving->target, &find->file, folder, find->name);
}

/* The finds are in order of size. */
static bool has_rival(const struct mr_carving *carving, size_t index)
{
    const struct mr_find *finds = carving->finds.items;
    const struct mr_find *find = &finds[index];
    size_t i = index;

    while (i && finds[i - 1].file.size_bytes == find->file.size_bytes)
        i--;
    for (; i < carving->finds.count && finds[i].file.size_bytes == find->file.size_bytes; i++) {
        if (i != index && mr_names_share_type(mr_bytes_of(finds[i].name), mr_bytes_of(find->name)))
            return true;
    }
    return false;
}

/* Whether an earlier carve has left it without a name, and nobody has moved it since. */
static bool lies_unnamed(const struct mr_find *find)
{
    const char *path = find->file.path;
    const char *slash = strrchr(path, '/');

    if (!strncmp(path, MR_CARVED_BROKEN "/", sizeof MR_CARVED_BROKEN))
        path += sizeof MR_CARVED_BROKEN;
    return !strncmp(path, MR_CARVED_UNNAMED "/", sizeof MR_CARVED_UNNAMED) &&
           !strcmp(slash + 1, find->name);
}

static int add_to_report(struct mr_carve_report *report, struct mr_find *find,
                         struct mr_error *error)
{
    if (MR_PUSH(&report->files, find->file, error))
        return -1;
    find->file.path = NULL;
    report->counts[find->file.state]++;
    report->named_count += find->file.is_named;
    report->bytes_copied += find->place == MR_FIND_STAGED ? find->file.size_bytes : 0;
    return 0;
}

/* `name` is the inferred path, or NULL. */
static int publish_as(struct publishing *publishing, struct mr_find *find, const char *name,
                      struct mr_error *error)
{
    struct mr_carving *carving = publishing->carving;

    if (!mr_patterns_match(carving->options->patterns, MR_FAMILY_NTFS, name ? name : find->name,
                           false))
        return 0;
    if (find->place == MR_FIND_PRESENT && (!name || !lies_unnamed(find))) {
        carving->report->present_count++;
        return 0;
    }
    int errnum = name ? move_into(&carving->target, &find->file, MR_CARVED_NAMED, name) : ENOENT;

    find->file.is_named = !errnum;
    if (errnum && find->place == MR_FIND_STAGED)
        errnum = move_unnamed(publishing, find);
    return errnum ? mr_target_fail(&carving->target, errnum, error)
                  : add_to_report(carving->report, find, error);
}

static int publish(struct publishing *publishing, size_t index, struct mr_error *error)
{
    struct mr_carving *carving = publishing->carving;
    struct mr_find *find = &carving->finds.items[index];
    /* A search that has stopped early may not have come to a file's rival, or an entry's. */
    const struct mr_nameless nameless = {find->name, find->file.size_bytes, find->file.offset_bytes,
                                         !carving->report->is_complete ||
                                             has_rival(carving, index)};
    char *name;

    if (mr_old_entries_infer(&carving->known.entries, &nameless, &name, error))
        return -1;
    const int result = publish_as(publishing, find, name, error);

    free(name);
    return result;
}

static int compare_finds(const void *left, const void *right)
{
    const struct mr_carved *a = &((const struct mr_find *)left)->file;
    const struct mr_carved *b = &((const struct mr_find *)right)->file;

    return a->size_bytes != b->size_bytes ? MR_COMPARE(a->size_bytes, b->size_bytes)
                                          : MR_COMPARE(a->offset_bytes, b->offset_bytes);
}

static int compare_paths(const void *left, const void *right)
{
    return strcmp(((const struct mr_carved *)left)->path, ((const struct mr_carved *)right)->path);
}

int mr_carve_publish(struct mr_carving *carving, struct mr_error *error)
{
    struct publishing publishing = {.carving = carving};
    struct mr_error ignored;
    struct mr_meter meter;
    /* No file gets its name before its bytes are on the disk. */
    int result = mr_target_sync(&carving->target, error);

    mr_old_entries_sort(&carving->known.entries);
    MR_SORT(&carving->finds, compare_finds);
    mr_meter_start(&meter, carving->observer, "Naming files", MR_UNIT_ITEMS, carving->finds.count);
    for (size_t i = 0; !result && i < carving->finds.count; i++) {
        result = publish(&publishing, i, error);
        mr_meter_add(&meter, 1, &ignored); /* a cancel must not cost what has been found */
    }
    mr_meter_finish(&meter);
    MR_SORT(&carving->report->files, compare_paths);
    mr_blobs_release(&publishing.endings);
    MR_RELEASE(&publishing.counts);
    return result;
}
