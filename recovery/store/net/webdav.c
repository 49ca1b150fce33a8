/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Stores on a web server: PUT and DELETE; PROPFIND to list, or else the server's index pages. */
#include <stdio.h>

#include "store/backend/layout.h"
#include "store/net/index_page.h"
#include "store/net/remote.h"

#define PROPERTIES "<propfind xmlns=\"DAV:\"><prop><resourcetype/></prop></propfind>"
#define MAX_NAME_BYTES 1024

/* The names in one directory; those of directories end in a slash. */
struct listing {
    const char *directory;
    struct mr_objects *found;
    char href[MR_PATH_BYTES];
    bool is_directory;
};

static int make_url(struct mr_backend *backend, const char *location, char *url,
                    struct mr_error *error)
{
    (void)backend;
    return mr_url_append(url, location, ":/%[]@!$&'()*+,;=", error);
}

static int add_name(const void *context, const char *name, size_t length, bool is_directory,
                    struct mr_error *error)
{
    const struct listing *listing = context;
    char location[MR_PATH_BYTES];

    if (length == 0 || length > MAX_NAME_BYTES || name[0] == '.' || !strncasecmp(name, "%2e", 3))
        return 0;
    if (mr_location_format(location, error, "%s%.*s%s", listing->directory, (int)length, name,
                           is_directory ? "/" : ""))
        return -1;
    return mr_objects_add(listing->found, location, error);
}

/* Counted in the path alone, as an href may or may not have a host. */
static size_t segment_count(const char *url)
{
    const char *at = mr_location_is_url(url) ? strchr(strstr(url, "://") + 3, '/') : url;
    size_t count = 0;

    for (; at && *at; at++)
        count += at[0] == '/' && at[1] != '/' && at[1] != '\0';
    return count;
}

/* Only the last segment is used, so a server cannot send us, with our password, elsewhere. */
static int take_response(struct listing *listing, struct mr_error *error)
{
    const bool is_directory = listing->is_directory;
    size_t end = strlen(listing->href);

    listing->is_directory = false;
    if (segment_count(listing->href) <= segment_count(listing->directory))
        return 0;
    while (end && listing->href[end - 1] == '/')
        end--;

    size_t start = end;

    while (start && listing->href[start - 1] != '/')
        start--;
    return add_name(listing, listing->href + start, end - start, is_directory, error);
}

static int take_element(void *context, const char *name, const char *text, struct mr_error *error)
{
    struct listing *listing = context;

    if (strcmp(name, "href") == 0)
        snprintf(listing->href, sizeof listing->href, "%s", text);
    else if (strcmp(name, "collection") == 0)
        listing->is_directory = true;
    else if (strcmp(name, "response") == 0)
        return take_response(listing, error);
    return 0;
}

static int list_names(struct mr_backend *backend, const char *directory, struct mr_objects *found,
                      struct mr_error *error)
{
    const struct mr_request ask = {.method = "PROPFIND",
                                   .location = directory,
                                   .headers = {"Depth: 1"},
                                   .body = mr_bytes_of(PROPERTIES)};
    const struct mr_request get = {.method = "GET", .location = directory};
    struct listing listing = {.directory = directory, .found = found};
    struct mr_response response = {0};
    int result = mr_remote_send(backend, ask, "", &response, error);

    if (result == 0 && response.status == 207) {
        result = mr_xml_read(directory, &response.body, take_element, &listing, error);
    } else if (response.status != 0 && response.status != 404 && response.status < 502) {
        result = mr_remote_send(backend, get, "", &response, error);
        if (result == 0)
            result = mr_index_page_read(directory, (const char *)response.body.items, add_name,
                                        &listing, error);
        else if (response.status == 403)
            mr_error_advise(error, "It must list directories, by PROPFIND or as index pages.");
    }
    MR_RELEASE(&response.body);
    return result;
}

/* A directory inside the store. That of fsck is on every ext volume, and not worth a word. */
static bool is_passed_over(const struct mr_backend *backend, const char *directory,
                           const struct mr_error *error)
{
    if (!mr_remote_forbids(backend, error))
        return error->cause == MR_E_NOT_FOUND;
    if (!mr_location_ends_with(directory, "/lost+found/") &&
        !mr_location_ends_with(directory, "/lost%2Bfound/"))
        mr_notice(backend->observer, "Passed over: %s.", error->what);
    return true;
}

static int list(struct mr_backend *backend, const char *directory, unsigned depth,
                struct mr_objects *objects, struct mr_error *error)
{
    struct mr_objects found = {0};
    char with_slash[MR_PATH_BYTES];
    bool failed = mr_location_join(with_slash, directory, "", error) ||
                  list_names(backend, with_slash, &found, error);

    mr_objects_sort(&found);
    for (size_t i = 0; i < found.count && !failed; i++) {
        const char *location = found.items[i];

        if (i > 0 && strcmp(location, found.items[i - 1]) == 0)
            continue; /* an index page may link a file twice */
        if (!mr_location_ends_with(location, "/"))
            failed = mr_objects_add(objects, location, error);
        else if (depth > 0)
            failed = list(backend, location, depth - 1, objects, error) &&
                     !is_passed_over(backend, location, error);
    }
    mr_objects_release(&found);
    return failed ? -1 : 0;
}

/* Most will exist already, or be made by another machine just now: the PUT is what decides. */
static void make_parents(struct mr_backend *backend, const char *location)
{
    const char *slash = strchr(strstr(location, "://") + 3, '/');
    char parent[MR_PATH_BYTES];
    const struct mr_request request = {.method = "MKCOL", .location = parent, .once = true};
    struct mr_error ignored;

    while (slash && (slash = strchr(slash + 1, '/'))) {
        snprintf(parent, sizeof parent, "%.*s/", (int)(slash - location), location);
        mr_remote_call(backend, request, "", NULL, &ignored);
    }
}

static int put(struct mr_backend *backend, struct mr_request request, struct mr_error *error)
{
    long status = 0;

    request.once = true;
    if (mr_remote_call(backend, request, "", &status, error) == 0)
        return 0;
    /* A missing parent is 409 by the standard, and 500 from nginx. */
    if (status != 404 && status != 409 && status != 500)
        return -1;
    make_parents(backend, request.location);
    request.once = false;
    return mr_remote_call(backend, request, "", NULL, error);
}

static int create(struct mr_backend *backend, const char *location, bool replace,
                  const struct mr_payload *payload, struct mr_error *error)
{
    return mr_remote_create(backend, location, replace, payload, put, error);
}

static int remove_file(struct mr_backend *backend, const char *location, struct mr_error *error)
{
    const struct mr_request request = {.method = "DELETE", .location = location};

    return mr_remote_call(backend, request, "", NULL, error);
}

static int lock(struct mr_backend *backend, const char *location, int64_t until_seconds,
                struct mr_error *error)
{
    (void)backend;
    (void)location;
    (void)until_seconds;
    return mr_fail(error, MR_E_UNSUPPORTED, "HTTP has no way to make a file write-once");
}

const struct mr_backend_ops mr_webdav_ops = {
    .list = list,
    .open = mr_remote_open,
    .close = mr_remote_close,
    .create = create,
    .remove = remove_file,
    .lock = lock,
    .url = make_url,
};
