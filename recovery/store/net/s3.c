/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Stores in an S3 bucket. A query is signed as it stands, so each is written here in
 * canonical form: sorted by name, fully encoded, and with "=" even where there is no value.
 */
#include <stdio.h>

#include "base/text.h"
#include "store/backend/layout.h"
#include "store/net/remote.h"

#define SCHEME_BYTES (sizeof "s3://" - 1)
#define MAX_PAGES 100000
#define MAX_VERSION_BYTES 1025
#define MAX_COPIES 16U
/* 2105-12-31: Ceph keeps the date in 32 bits, and a later one would wrap into the past. */
#define LATEST_RETENTION_SECONDS INT64_C(4291660800)
#define NAME_SPACE "xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\""

struct listing {
    char bucket[MR_PATH_BYTES]; /* s3://name/ */
    const char *prefix;
    unsigned depth;
    struct mr_objects *objects;
    char token[MR_PATH_BYTES]; /* for the next page */
    bool truncated;
    bool is_listing;
};

static int make_url(struct mr_backend *backend, const char *location, char *url,
                    struct mr_error *error)
{
    const char *endpoint = mr_http_setting(backend->http, MR_SETTING_ENDPOINT);
    const char *region = mr_http_setting(backend->http, MR_SETTING_REGION);
    const char *bucket = location + SCHEME_BYTES;
    const size_t length = strcspn(bucket, "/");

    if (length == 0 || length > 255)
        return mr_fail(error, MR_E_USAGE, "%s names no bucket: write s3://BUCKET/PATH", location);
    if (endpoint) {
        snprintf(url, MR_URL_BYTES, "%s%s%s", mr_location_is_url(endpoint) ? "" : "https://",
                 endpoint, mr_location_ends_with(endpoint, "/") ? "" : "/");
    } else if (strspn(bucket, "abcdefghijklmnopqrstuvwxyz0123456789-") < length) {
        /* AWS's certificate does not cover a host name made from this one. */
        snprintf(url, MR_URL_BYTES, "https://s3.%s.amazonaws.com/", region);
    } else {
        snprintf(url, MR_URL_BYTES, "https://%.*s.s3.%s.amazonaws.com", (int)length, bucket,
                 region);
        bucket += length;
    }
    return mr_url_append(url, bucket, "/", error);
}

static int take_key(const struct listing *listing, const char *key, struct mr_error *error)
{
    const size_t prefix_length = strlen(listing->prefix);
    char location[MR_PATH_BYTES];
    unsigned depth = 0;

    if (strncmp(key, listing->prefix, prefix_length) != 0)
        return 0;

    const char *rest = key + prefix_length;

    for (const char *at = rest; *at; at++)
        depth += *at == '/';
    if (depth > listing->depth || rest[0] == '.' || strstr(rest, "/.") ||
        mr_location_ends_with(key, "/"))
        return 0;
    if (mr_location_join(location, listing->bucket, key, error))
        return -1;
    return mr_objects_add(listing->objects, location, error);
}

static int take_element(void *context, const char *name, const char *text, struct mr_error *error)
{
    struct listing *listing = context;

    if (strcmp(name, "Key") == 0)
        return take_key(listing, text, error);
    if (strcmp(name, "NextContinuationToken") == 0)
        snprintf(listing->token, sizeof listing->token, "%s", text);
    else if (strcmp(name, "IsTruncated") == 0)
        listing->truncated = strcmp(text, "true") == 0;
    else if (strncmp(name, "ListBucket", strlen("ListBucket")) == 0 ||
             strncmp(name, "ListObjects", strlen("ListObjects")) == 0)
        listing->is_listing = true;
    return 0;
}

static int add_parameter(char query[MR_URL_BYTES], const char *name, const char *value,
                         struct mr_error *error)
{
    const bool failed = mr_url_append(query, query[0] ? "&" : "?", "&?", error) ||
                        mr_url_append(query, name, "=", error) ||
                        mr_url_append(query, value, "", error);

    return failed ? -1 : 0;
}

static int list_page(struct mr_backend *backend, struct listing *listing, struct mr_error *error)
{
    const struct mr_request request = {.method = "GET", .location = listing->bucket};
    struct mr_response response = {0};
    char query[MR_URL_BYTES] = "";

    if ((listing->token[0] && add_parameter(query, "continuation-token=", listing->token, error)) ||
        (listing->depth == 0 && add_parameter(query, "delimiter=", "/", error)) ||
        add_parameter(query, "list-type=", "2", error) ||
        add_parameter(query, "max-keys=", "1000", error) ||
        add_parameter(query, "prefix=", listing->prefix, error))
        return -1;
    listing->token[0] = '\0';
    listing->truncated = false;
    listing->is_listing = false;

    const bool failed = mr_remote_send(backend, request, query, &response, error) ||
                        mr_xml_read(listing->bucket, &response.body, take_element, listing, error);

    MR_RELEASE(&response.body);
    if (failed || listing->is_listing)
        return failed ? -1 : 0;
    mr_error_set(error, MR_E_IO, "the server's answer is no listing of %s", listing->bucket);
    return mr_advise(error, "Check that the endpoint is that of an S3 service.");
}

static int list(struct mr_backend *backend, const char *directory, unsigned depth,
                struct mr_objects *objects, struct mr_error *error)
{
    struct listing listing = {.depth = depth, .objects = objects};
    char with_slash[MR_PATH_BYTES];

    if (mr_location_join(with_slash, directory, "", error))
        return -1;

    const size_t length = SCHEME_BYTES + strcspn(with_slash + SCHEME_BYTES, "/");

    snprintf(listing.bucket, sizeof listing.bucket, "%.*s/", (int)length, with_slash);
    listing.prefix = with_slash + length + (with_slash[length] == '/');
    for (int page = 0; page < MAX_PAGES; page++) {
        if (list_page(backend, &listing, error))
            return -1;
        if (!listing.truncated)
            return 0;
        if (!listing.token[0])
            break;
    }
    return mr_fail(error, MR_E_IO, "the server does not give the end of its list of %s", directory);
}

static int put(struct mr_backend *backend, struct mr_request request, struct mr_error *error)
{
    return mr_remote_call(backend, request, "", NULL, error);
}

static int create(struct mr_backend *backend, const char *location, bool replace,
                  const struct mr_payload *payload, struct mr_error *error)
{
    return mr_remote_create(backend, location, replace, payload, put, error);
}

/* The current version of an object. */
struct version {
    bool exists;
    char id[MAX_VERSION_BYTES];  /* empty in a bucket without versions */
    char tag[MAX_VERSION_BYTES]; /* equal tags mean equal content */
};

static int find_version(struct mr_backend *backend, const char *location, struct version *version,
                        struct mr_error *error)
{
    const struct mr_request request = {.method = "HEAD", .location = location};

    version->exists = mr_remote_call(backend, request, "", NULL, error) == 0;
    if (!version->exists)
        return error->cause == MR_E_NOT_FOUND ? 0 : -1;

    const char *id = mr_http_header(backend->http, "x-amz-version-id");

    snprintf(version->id, sizeof version->id, "%s", id ? id : "");

    const char *tag = mr_http_header(backend->http, "ETag");

    snprintf(version->tag, sizeof version->tag, "%s", tag ? tag : "");
    return 0;
}

/* With no id, a bucket that has versions hides them all behind a delete marker. */
static int delete_version(struct mr_backend *backend, const char *location, const char *id,
                          struct mr_error *error)
{
    const struct mr_request request = {.method = "DELETE", .location = location};
    char query[MR_URL_BYTES] = "";

    if (id[0] && add_parameter(query, "versionId=", id, error))
        return -1;
    return mr_remote_call(backend, request, query, NULL, error);
}

/*
 * By version, as a delete marker frees nothing. That uncovers the version before it. A copy, which
 * a repeated upload leaves, goes too; other content has not been looked at, so it is only hidden.
 */
static int remove_file(struct mr_backend *backend, const char *location, struct mr_error *error)
{
    struct version judged;

    if (find_version(backend, location, &judged, error) || !judged.exists)
        return -1;

    struct version current = judged;

    for (unsigned count = 0; count < MAX_COPIES; count++) {
        if (delete_version(backend, location, current.id, error))
            return -1;
        if (!current.id[0])
            return 0;
        if (find_version(backend, location, &current, error))
            return -1;
        if (!current.exists)
            return 0;
        if (!judged.tag[0] || strcmp(current.tag, judged.tag) != 0)
            break;
    }
    if (delete_version(backend, location, "", error)) {
        mr_error_prefix(error, "an older version has taken its place");
        return -1;
    }
    mr_notice(backend->observer,
              "The bucket keeps older versions of %s. They are hidden behind a delete marker.",
              location);
    return 0;
}

static int put_setting(struct mr_backend *backend, const char *location, const char *query,
                       const char *document, struct mr_error *error)
{
    const struct mr_request request = {
        .method = "PUT", .location = location, .body = mr_bytes_of(document)};

    return mr_remote_call(backend, request, query, NULL, error);
}

/* A server that knows nothing of locks could take the PUT of a setting for a new content. */
static int check_object_lock(struct mr_backend *backend, const char *location,
                             struct mr_error *error)
{
    char bucket[MR_PATH_BYTES];
    const struct mr_request request = {.method = "GET", .location = bucket};
    struct mr_response response = {0};

    snprintf(bucket, sizeof bucket, "%.*s/",
             (int)(SCHEME_BYTES + strcspn(location + SCHEME_BYTES, "/")), location);

    int result = mr_remote_send(backend, request, "?object-lock=", &response, error);

    if (result ? response.status == 400 || response.status == 404 || response.status == 501
               : !strstr((const char *)response.body.items, "<ObjectLockEnabled>Enabled<"))
        result = mr_fail(error, MR_E_UNSUPPORTED, "the bucket was made without Object Lock");
    MR_RELEASE(&response.body);
    return result;
}

static int lock(struct mr_backend *backend, const char *location, int64_t until_seconds,
                struct mr_error *error)
{
    char document[256];

    snprintf(document, sizeof document,
             "<Retention " NAME_SPACE "><Mode>COMPLIANCE</Mode>"
             "<RetainUntilDate>%s</RetainUntilDate></Retention>",
             mr_time_text(MR_MIN(until_seconds, LATEST_RETENTION_SECONDS)).text);
    if (check_object_lock(backend, location, error) ||
        put_setting(backend, location, "?retention=", document, error))
        return -1;
    if (until_seconds <= LATEST_RETENTION_SECONDS)
        return 0;
    return put_setting(backend, location,
                       "?legal-hold=", "<LegalHold " NAME_SPACE "><Status>ON</Status></LegalHold>",
                       error);
}

const struct mr_backend_ops mr_s3_ops = {
    .list = list,
    .open = mr_remote_open,
    .close = mr_remote_close,
    .create = create,
    .remove = remove_file,
    .lock = lock,
    .url = make_url,
};
