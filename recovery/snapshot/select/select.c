/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * All patterns are merged into one tree of steps, one step for each part between slashes. A walk
 * of the snapshot carries the steps that each directory has reached, so a name costs one look-up
 * for each of those, however long the list of patterns is. Where many steps with wildcards follow
 * one step, an index says which of them are worth trying.
 */
#include "snapshot/select/select.h"

#include <pthread.h>

#include "base/text.h"
#include "snapshot/select/cache.h"
#include "snapshot/select/glob.h"
#include "snapshot/select/index.h"

#define MAX_PART_BYTES MR_UPPER_BYTES(MR_MAX_NAME_BYTES)
#define KEY_PREFIX_BYTES 4
#define MAX_WARNINGS 20
/* So few are tried in less time than the index takes. */
#define UNINDEXED_GLOBS 8
#define WORK_BETWEEN_CHECKS 1024

/* Step 0 is the root. Any other is known by its key: the step before it, then its text. */
struct step {
    uint32_t any_depth;  /* the "**" that follows it, or 0 */
    uint32_t glob_count; /* the steps with wildcards that follow it */
    uint32_t first_glob; /* those of them that are not in the index, linked by next_glob */
    uint32_t next_glob;
    uint32_t first_rule; /* the patterns that end here, or MR_NONE */
    uint64_t visit;      /* when it was last reached */
    bool has_names;      /* some step follows it */
    bool repeats;        /* it is a "**" */
    bool is_glob;
    bool leads_to_include;
};

/* One for each pattern. */
struct rule {
    uint32_t next;
    bool include;
    bool directories_only;
    bool matched;
    bool chose; /* something that no exclude took away */
};

enum verdict {
    INCLUDED = 1 << 0,
    EXCLUDED = 1 << 1,
    NAMED = 1 << 2, /* by an include without wildcards in its last part */
};

/* A directory on the way down. */
struct level {
    uint32_t node;
    size_t first_reached;
    unsigned verdict;
};

struct matcher {
    bool any_case;
    bool has_includes;
    uint64_t visit;
    const struct mr_observer *observer;
    size_t work; /* patterns, names and tries since it was asked about a cancel */
    struct mr_blobs keys;
    struct mr_glob_index index; /* a group for each step */
    MR_ARRAY(struct step) steps;
    MR_ARRAY(struct rule) rules;
    MR_ARRAY(uint32_t) reached; /* the steps of every level, one level after another */
    MR_ARRAY(struct level) levels;
};

struct key {
    size_t length;
    uint8_t bytes[KEY_PREFIX_BYTES + MAX_PART_BYTES];
};

struct mr_pattern_cache {
    pthread_mutex_t lock; /* guards the rest */
    struct matcher matcher;
    size_t pattern_count; /* for which it was made, or 0 */
    enum mr_family family;
    bool is_usable;
    size_t root_reached;
};

static int count_work(struct matcher *matcher, struct mr_error *error)
{
    if (++matcher->work < WORK_BETWEEN_CHECKS)
        return 0;
    matcher->work = 0;
    return mr_check_cancel(matcher->observer, error);
}

/* `text` is MR_MAX_NAME_BYTES at most. */
static void set_key_text(const struct matcher *matcher, struct key *key, struct mr_bytes text)
{
    if (matcher->any_case)
        text.length = mr_text_upper(text, key->bytes + KEY_PREFIX_BYTES);
    else
        memcpy(key->bytes + KEY_PREFIX_BYTES, text.data, text.length);
    key->length = KEY_PREFIX_BYTES + text.length;
}

static struct mr_bytes key_after(struct key *key, uint32_t step)
{
    mr_put_le32(key->bytes, step);
    return (struct mr_bytes){key->bytes, key->length};
}

static struct mr_bytes text_of(struct mr_bytes key)
{
    return (struct mr_bytes){key.data + KEY_PREFIX_BYTES, key.length - KEY_PREFIX_BYTES};
}

static int file_glob(struct matcher *matcher, uint32_t before, uint32_t glob,
                     struct mr_error *error)
{
    struct step *steps = matcher->steps.items;
    struct mr_shelf *shelf = NULL;

    if (++steps[before].glob_count > UNINDEXED_GLOBS &&
        mr_glob_index_add(&matcher->index, before, text_of(mr_blob(&matcher->keys, glob)), &shelf,
                          error))
        return -1;
    uint32_t *first = shelf ? &shelf->first : &steps[before].first_glob;
    steps[glob].next_glob = *first;
    *first = glob;
    return 0;
}

/* Moves `at` on to the step for `part`, making it if it is new. */
static int add_step(struct matcher *matcher, uint32_t *at, struct mr_bytes part, bool include,
                    struct mr_error *error)
{
    const struct step fresh = {
        .first_rule = MR_NONE,
        .repeats = mr_bytes_equal(part, mr_bytes_of("**")),
        .is_glob = mr_glob_has_wildcards(part),
    };
    const uint32_t before = *at;
    struct key key;

    if (fresh.repeats && matcher->steps.items[before].repeats)
        return 0;
    set_key_text(matcher, &key, part);
    if (mr_blobs_add(&matcher->keys, key_after(&key, before), at, error))
        return -1;
    if (*at == matcher->steps.count) {
        if (MR_PUSH(&matcher->steps, fresh, error))
            return -1;
        struct step *steps = matcher->steps.items;
        steps[before].has_names |= !fresh.repeats;
        if (fresh.repeats)
            steps[before].any_depth = *at;
        else if (fresh.is_glob && file_glob(matcher, before, *at, error))
            return -1;
    }
    matcher->steps.items[before].leads_to_include |= include;
    return 0;
}

static bool is_separator(char character)
{
    return character == '/' || character == '\\';
}

/* What follows "C:" or "\\?\C:". */
static const char *after_drive(const char *text)
{
    const char *drive = strncmp(text, "\\\\?\\", 4) == 0 ? text + 4 : text;
    const int letter = drive[0] | 0x20;

    if (letter >= 'a' && letter <= 'z' && drive[1] == ':' && (!drive[2] || is_separator(drive[2])))
        return drive + 2;
    return text;
}

static int refuse_pattern(const char *text, const char *why, const char *next,
                          struct mr_error *error)
{
    mr_error_set(error, MR_E_USAGE, "the pattern \"%.300s\" %s", text, why);
    return mr_advise(error, "%s", next);
}

static bool is_unicode(const char *text)
{
    uint32_t point = 0;
    size_t length = 1;

    for (struct mr_bytes rest = mr_bytes_of(text); rest.length && length;
         rest = (struct mr_bytes){rest.data + length, rest.length - length})
        length = mr_wtf8_decode(rest, &point);
    return length != 0;
}

static int add_rule(struct matcher *matcher, const struct mr_pattern *pattern,
                    struct mr_error *error)
{
    const char *rest = after_drive(pattern->text);
    const size_t first_length = strcspn(rest, "/\\");
    const bool is_one_name = rest == pattern->text && first_length > (rest[0] == '.') &&
                             !rest[first_length + strspn(rest + first_length, "/\\")];
    struct rule rule = {.include = pattern->include};
    uint32_t at = 0;

    if (matcher->any_case && !is_unicode(rest))
        return refuse_pattern(pattern->text, "is not Unicode text, as all names on NTFS are",
                              "If it comes from a list, save that as UTF-8, not as ANSI.", error);
    if (is_one_name && add_step(matcher, &at, mr_bytes_of("**"), rule.include, error))
        return -1;
    while (*(rest += strspn(rest, "/\\"))) {
        struct mr_bytes part = {(const uint8_t *)rest, strcspn(rest, "/\\")};

        rest += part.length;
        if (mr_bytes_equal(part, mr_bytes_of(".")))
            continue;
        if (part.length > MR_MAX_NAME_BYTES)
            return refuse_pattern(pattern->text, "has a part longer than any name",
                                  "Give one pattern at a time.", error);
        /* On Windows "*.*" takes names without a dot too. A last "**" must take one name. */
        if ((matcher->any_case && mr_bytes_equal(part, mr_bytes_of("*.*"))) ||
            (!rest[strspn(rest, "/\\")] && mr_bytes_equal(part, mr_bytes_of("**"))))
            part = mr_bytes_of("*");
        if (add_step(matcher, &at, part, rule.include, error))
            return -1;
        rule.directories_only = *rest != '\0';
    }
    /* The root itself stands for all that it holds. */
    if ((!at || matcher->steps.items[at].repeats) &&
        add_step(matcher, &at, mr_bytes_of("*"), rule.include, error))
        return -1;
    rule.next = matcher->steps.items[at].first_rule;
    matcher->steps.items[at].first_rule = (uint32_t)matcher->rules.count;
    matcher->has_includes |= rule.include;
    return MR_PUSH(&matcher->rules, rule, error);
}

static int reach(struct matcher *matcher, uint32_t step, struct mr_error *error)
{
    do {
        if (matcher->steps.items[step].visit == matcher->visit)
            return 0;
        matcher->steps.items[step].visit = matcher->visit;
        if (MR_PUSH(&matcher->reached, step, error))
            return -1;
        step = matcher->steps.items[step].any_depth;
    } while (step);
    return 0;
}

/* Leaves the matcher standing in the root. Release it after a failure too. */
static int start(struct matcher *matcher, const struct mr_patterns *patterns, enum mr_family family,
                 uint32_t root, const struct mr_observer *observer, struct mr_error *error)
{
    *matcher =
        (struct matcher){.any_case = family != MR_FAMILY_EXT, .visit = 1, .observer = observer};
    if (MR_PUSH(&matcher->steps, (struct step){.first_rule = MR_NONE}, error))
        return -1;
    for (size_t i = 0; patterns && i < patterns->count; i++) {
        if (count_work(matcher, error) || add_rule(matcher, &patterns->items[i], error))
            return -1;
    }
    const struct level level = {root, 0, matcher->has_includes ? 0 : INCLUDED};
    return MR_PUSH(&matcher->levels, level, error) || reach(matcher, 0, error) ? -1 : 0;
}

static void release(struct matcher *matcher)
{
    mr_blobs_release(&matcher->keys);
    mr_glob_index_release(&matcher->index);
    MR_RELEASE(&matcher->steps);
    MR_RELEASE(&matcher->rules);
    MR_RELEASE(&matcher->reached);
    MR_RELEASE(&matcher->levels);
}

static int try_globs(struct matcher *matcher, uint32_t first, struct mr_bytes name,
                     struct mr_error *error)
{
    for (uint32_t glob = first; glob; glob = matcher->steps.items[glob].next_glob) {
        if (count_work(matcher, error) ||
            (mr_glob_matches(text_of(mr_blob(&matcher->keys, glob)), name) &&
             reach(matcher, glob, error)))
            return -1;
    }
    return 0;
}

static int try_indexed_globs(struct matcher *matcher, uint32_t from, struct mr_bytes name,
                             struct mr_error *error)
{
    for (size_t at = 0; at < name.length; at++) {
        for (size_t length = MR_MIN(name.length - at, MR_CLUE_BYTES); length; length--) {
            struct mr_shelf *shelf = mr_glob_index_find(&matcher->index, from,
                                                        (struct mr_bytes){name.data + at, length});

            if (!shelf || shelf->visit == matcher->visit)
                continue;
            shelf->visit = matcher->visit;
            if (try_globs(matcher, shelf->first, name, error))
                return -1;
        }
    }
    return 0;
}

static int follow(struct matcher *matcher, uint32_t from, struct key *name, struct mr_error *error)
{
    const struct step *steps = matcher->steps.items;

    if (steps[from].repeats && reach(matcher, from, error))
        return -1;
    if (!steps[from].has_names)
        return 0;
    /* This finds steps with wildcards too, so "Photos [2019]" matches as it is typed. */
    const struct mr_bytes key = key_after(name, from);
    const uint32_t same = mr_blobs_find(&matcher->keys, key);
    if (same && reach(matcher, same, error))
        return -1;
    if (steps[from].glob_count > UNINDEXED_GLOBS &&
        try_indexed_globs(matcher, from, text_of(key), error))
        return -1;
    return try_globs(matcher, steps[from].first_glob, text_of(key), error);
}

static void apply_rules(struct matcher *matcher, struct level *level, bool is_directory)
{
    for (size_t i = level->first_reached; i < matcher->reached.count; i++) {
        const struct step *step = &matcher->steps.items[matcher->reached.items[i]];

        for (uint32_t at = step->first_rule; at != MR_NONE; at = matcher->rules.items[at].next) {
            struct rule *rule = &matcher->rules.items[at];

            matcher->work++;
            if (rule->directories_only && !is_directory)
                continue;
            rule->matched = true;
            rule->chose |= !(level->verdict & EXCLUDED);
            level->verdict |= rule->include ? INCLUDED : EXCLUDED;
            if (rule->include && !step->is_glob)
                level->verdict |= NAMED;
        }
    }
}

/* Goes down from the last level to one of its names, which becomes the last level. */
static int descend(struct matcher *matcher, struct mr_bytes text, uint32_t node, bool is_directory,
                   struct mr_error *error)
{
    const struct level above = matcher->levels.items[matcher->levels.count - 1];
    struct level level = {node, matcher->reached.count, above.verdict & ~(unsigned)NAMED};
    struct key name;

    matcher->visit++;
    if (matcher->rules.count && above.first_reached < level.first_reached) {
        set_key_text(matcher, &name, text);
        for (size_t i = above.first_reached; i < level.first_reached; i++) {
            if (count_work(matcher, error) ||
                follow(matcher, matcher->reached.items[i], &name, error))
                return -1;
        }
        apply_rules(matcher, &level, is_directory);
    }
    return count_work(matcher, error) ? -1 : MR_PUSH(&matcher->levels, level, error);
}

static int mark_names(struct matcher *matcher, const struct mr_snapshot *snapshot,
                      uint8_t *selected, struct mr_error *error)
{
    for (uint32_t name = mr_name_next(snapshot, MR_NONE, true); name != MR_NONE;
         name = mr_name_next(snapshot, name, true)) {
        const uint32_t node = snapshot->names.items[name].node;

        while (matcher->levels.items[matcher->levels.count - 1].node !=
               snapshot->names.items[name].parent)
            matcher->reached.count = matcher->levels.items[--matcher->levels.count].first_reached;
        if (descend(matcher, mr_name_text(snapshot, name), node,
                    snapshot->nodes.items[node].type == MR_TYPE_DIRECTORY, error))
            return -1;
        const unsigned verdict = matcher->levels.items[matcher->levels.count - 1].verdict;
        if ((verdict & (INCLUDED | EXCLUDED)) != INCLUDED ||
            (!(verdict & NAMED) && mr_node_flags(snapshot, node) & MR_NODE_VOLATILE))
            continue;
        for (uint32_t up = name; up != MR_NONE && !selected[up]; up = mr_name_parent(snapshot, up))
            selected[up] = 1;
    }
    return 0;
}

static void warn_of_idle_patterns(const struct matcher *matcher, const struct mr_patterns *patterns,
                                  const struct mr_observer *observer)
{
    uint64_t idle_count = 0;

    for (size_t i = 0; i < matcher->rules.count; i++) {
        const struct rule *rule = &matcher->rules.items[i];
        const char *text = patterns->items[i].text;

        if (rule->matched && (rule->chose || !rule->include))
            continue;
        if (idle_count++ >= MAX_WARNINGS)
            continue;
        if (rule->matched)
            mr_notice(observer, "the pattern \"%s\" matches only what is excluded", text);
        else
            mr_notice(observer, "the pattern \"%s\" matches nothing%s", text,
                      is_unicode(text) ? "" : " (it is not UTF-8: was its list saved as ANSI?)");
    }
    if (idle_count > MAX_WARNINGS)
        mr_notice(observer, "%s more patterns match nothing",
                  mr_count_text(idle_count - MAX_WARNINGS).text);
}

int mr_select(const struct mr_snapshot *snapshot, const struct mr_patterns *patterns,
              const struct mr_observer *observer, uint8_t **selected, struct mr_error *error)
{
    struct matcher matcher;

    *selected = calloc(snapshot->names.count + 1, 1);
    if (!*selected)
        return mr_fail_memory(error);
    const bool failed = start(&matcher, patterns, snapshot->header.volume.family, snapshot->root,
                              observer, error) ||
                        mark_names(&matcher, snapshot, *selected, error);
    if (failed) {
        free(*selected);
        *selected = NULL;
    } else if (patterns) {
        warn_of_idle_patterns(&matcher, patterns, observer);
    }
    release(&matcher);
    return failed ? -1 : 0;
}

static bool last_level_is_wanted(const struct matcher *matcher, bool is_directory)
{
    const struct level *level = &matcher->levels.items[matcher->levels.count - 1];
    bool wanted = level->verdict & INCLUDED;

    for (size_t i = level->first_reached; is_directory && i < matcher->reached.count; i++)
        wanted |= matcher->steps.items[matcher->reached.items[i]].leads_to_include;
    return wanted && !(level->verdict & EXCLUDED);
}

struct mr_pattern_cache *mr_pattern_cache_create(void)
{
    struct mr_pattern_cache *cache = calloc(1, sizeof *cache);

    if (cache)
        pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

void mr_pattern_cache_free(struct mr_pattern_cache *cache)
{
    if (!cache)
        return;
    release(&cache->matcher);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

/* Leaves the cache's matcher standing in the root. False if the patterns cannot be used. */
static bool restart(struct mr_pattern_cache *cache, const struct mr_patterns *patterns,
                    enum mr_family family)
{
    struct matcher *matcher = &cache->matcher;
    struct mr_error error;

    /* A list only ever grows. */
    if (cache->pattern_count != patterns->count || cache->family != family) {
        release(matcher);
        cache->is_usable = start(matcher, patterns, family, 0, NULL, &error) == 0;
        cache->pattern_count = patterns->count;
        cache->family = family;
        cache->root_reached = matcher->reached.count;
    }
    matcher->levels.count = 1;
    matcher->reached.count = cache->root_reached;
    return cache->is_usable;
}

bool mr_patterns_match(const struct mr_patterns *patterns, enum mr_family family, const char *path,
                       bool is_directory)
{
    struct mr_error error;

    if (!patterns || !patterns->count)
        return true;
    struct mr_pattern_cache *cache = patterns->cache;
    pthread_mutex_lock(&cache->lock);
    bool failed = !restart(cache, patterns, family);
    while (!failed && *(path += strspn(path, "/"))) {
        const size_t length = strcspn(path, "/");
        const struct mr_bytes part = {(const uint8_t *)path, MR_MIN(length, MR_MAX_NAME_BYTES)};

        path += length;
        failed = descend(&cache->matcher, part, 0, *path || is_directory, &error) != 0;
    }
    const bool wanted = failed || last_level_is_wanted(&cache->matcher, is_directory);
    pthread_mutex_unlock(&cache->lock);
    return wanted;
}
