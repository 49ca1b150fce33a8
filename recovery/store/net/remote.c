/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/remote.h"

#include <expat.h>
#include <stdio.h>

#include "store/backend/layout.h"

#define START_RANGE "Range: bytes=0-32767"
#define MAX_UPDATES 100000U

struct remote_file {
    struct mr_io io;
    struct mr_backend *backend;
    struct mr_response start; /* grows to the whole file */
    char location[MR_PATH_BYTES];
};

struct xml_reader {
    XML_Parser parser;
    struct mr_buffer text;
    mr_xml_visit *visit;
    void *context;
    struct mr_error *error;
    bool failed;
};

static int send_to(struct mr_backend *backend, struct mr_request request, const char *query,
                   struct mr_response *response, struct mr_error *error)
{
    char url[MR_URL_BYTES] = "";

    if (backend->ops->url(backend, request.location, url, error) ||
        mr_url_append(url, query, "?&=%", error))
        return -1;
    request.url = url;
    return mr_http_send(backend->http, &request, response, error);
}

/* Once more if the answer names the bucket's region, which both the URL and the signature hold. */
int mr_remote_send(struct mr_backend *backend, struct mr_request request, const char *query,
                   struct mr_response *response, struct mr_error *error)
{
    char region[MR_REGION_BYTES];

    snprintf(region, sizeof region, "%s", mr_http_setting(backend->http, MR_SETTING_REGION));
    if (send_to(backend, request, query, response, error) == 0)
        return 0;
    if (strncmp(region, mr_http_setting(backend->http, MR_SETTING_REGION), sizeof region - 1) == 0)
        return -1;
    return send_to(backend, request, query, response, error);
}

bool mr_remote_forbids(const struct mr_backend *backend, const struct mr_error *error)
{
    return backend->http && error->cause == MR_E_REFUSED && mr_http_was_forbidden(backend->http);
}

int mr_remote_call(struct mr_backend *backend, struct mr_request request, const char *query,
                   long *status, struct mr_error *error)
{
    struct mr_response response = {0};
    const int result = mr_remote_send(backend, request, query, &response, error);

    if (status)
        *status = response.status;
    MR_RELEASE(&response.body);
    return result;
}

static int fetch(struct mr_backend *backend, const char *location, const char *range,
                 struct mr_response *response, struct mr_error *error)
{
    const struct mr_request request = {.method = "GET", .location = location, .headers = {range}};

    return mr_remote_send(backend, request, "", response, error);
}

static int read_file(struct mr_io *io, uint64_t offset_bytes, void *buffer, size_t length,
                     struct mr_error *error)
{
    struct remote_file *file = (struct remote_file *)io;
    struct mr_buffer *have = &file->start.body;

    if (!mr_fits(offset_bytes, length, have->count) &&
        fetch(file->backend, file->location, NULL, &file->start, error)) {
        have->count = 0;
        return -1;
    }
    if (!mr_fits(offset_bytes, length, have->count))
        return mr_fail(error, MR_E_IO, "%s changed while it was being read", file->location);
    memcpy(buffer, have->items + offset_bytes, length);
    return 0;
}

static int fetch_start(struct remote_file *file, struct mr_error *error)
{
    if (fetch(file->backend, file->location, START_RANGE, &file->start, error)) {
        file->start.body.count = 0;
        return file->start.status == 416 ? 0 : -1; /* an empty file has no such range */
    }

    const char *range = mr_http_header(file->backend->http, "Content-Range");
    const char *total = range ? strchr(range, '/') : NULL;

    file->io.size_bytes = file->start.body.count;
    if (file->start.status == 206 && total)
        file->io.size_bytes = strtoull(total + 1, NULL, 10);
    return 0;
}

static bool updates_end(const struct mr_backend *backend, const struct mr_error *error)
{
    if (!backend->takes_earlier_state || !mr_remote_forbids(backend, error))
        return error->cause == MR_E_NOT_FOUND;
    mr_notice(backend->observer, "The state before this update is used: %s.", error->what);
    return true;
}

static int fetch_with_updates(struct remote_file *file, struct mr_error *error)
{
    struct mr_response update = {0};
    char location[MR_PATH_BYTES];
    int result = fetch(file->backend, file->location, NULL, &file->start, error);

    for (uint32_t sequence = 1; result == 0 && sequence <= MAX_UPDATES; sequence++) {
        if (mr_layout_update(location, file->location, sequence, error) ||
            fetch(file->backend, location, NULL, &update, error)) {
            result = updates_end(file->backend, error) ? 0 : -1;
            break;
        }
        result = mr_buffer_write(&file->start.body, update.body.items, update.body.count, error);
    }
    MR_RELEASE(&update.body);
    file->io.size_bytes = file->start.body.count;
    return result;
}

int mr_remote_open(struct mr_backend *backend, const char *location, bool with_updates,
                   struct mr_io **io, struct mr_error *error)
{
    struct remote_file *file = calloc(1, sizeof *file);

    if (!file)
        return mr_fail_memory(error);
    snprintf(file->location, sizeof file->location, "%s", location);
    file->io = (struct mr_io){.name = file->location, .read = read_file};
    file->backend = backend;
    if (with_updates && mr_layout_is_growing(location) ? fetch_with_updates(file, error)
                                                       : fetch_start(file, error)) {
        mr_remote_close(&file->io);
        return -1;
    }
    *io = &file->io;
    return 0;
}

void mr_remote_close(struct mr_io *io)
{
    struct remote_file *file = (struct remote_file *)io;

    MR_RELEASE(&file->start.body);
    free(file);
}

/* nginx, and S3 servers of before 2024, ignore If-None-Match on a PUT, or refuse it. */
static int check_absent(struct mr_backend *backend, const char *location, struct mr_error *error)
{
    const struct mr_request request = {.method = "HEAD", .location = location};
    long status = 0;

    if (mr_remote_call(backend, request, "", &status, error) == 0)
        return mr_fail(error, MR_E_EXISTS, "%s exists already", location);
    return status / 100 == 4 ? 0 : -1; /* a drop box may forbid looking */
}

int mr_remote_create(struct mr_backend *backend, const char *location, bool replace,
                     const struct mr_payload *payload,
                     int (*put)(struct mr_backend *, struct mr_request, struct mr_error *),
                     struct mr_error *error)
{
    struct mr_request request = {
        .method = "PUT",
        .location = location,
        .headers = {replace || backend->lacks_conditions ? NULL : "If-None-Match: *"}};
    struct mr_buffer body = {0};
    const struct mr_sink sink = {&body, mr_buffer_write};
    bool failed = (!replace && check_absent(backend, location, error)) ||
                  payload->produce(payload->context, &sink, error);

    request.body = (struct mr_bytes){body.items, body.count};
    if (!failed && put(backend, request, error)) {
        failed = !request.headers[0] || !mr_http_was_unimplemented(backend->http);
        backend->lacks_conditions |= !failed;
        request.headers[0] = NULL;
        failed = failed || check_absent(backend, location, error) || put(backend, request, error);
    }
    MR_RELEASE(&body);
    return failed ? -1 : 0;
}

static void stop_if(struct xml_reader *reader, bool failed)
{
    if (failed && !reader->failed)
        XML_StopParser(reader->parser, XML_FALSE);
    reader->failed |= failed;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct xml_reader *reader = context;

    (void)name;
    (void)attributes;
    reader->text.count = 0;
}

static void on_text(void *context, const char *text, int length)
{
    struct xml_reader *reader = context;

    stop_if(reader, mr_buffer_write(&reader->text, text, (size_t)length, reader->error));
}

static void on_end(void *context, const char *name)
{
    struct xml_reader *reader = context;
    const char *colon = strrchr(name, ':');
    const char *text = reader->text.count ? (const char *)reader->text.items : "";

    if (!reader->failed)
        stop_if(reader,
                reader->visit(reader->context, colon ? colon + 1 : name, text, reader->error));
    reader->text.count = 0;
}

int mr_xml_read(const char *location, const struct mr_buffer *document, mr_xml_visit *visit,
                void *context, struct mr_error *error)
{
    struct xml_reader reader = {XML_ParserCreate(NULL), {0}, visit, context, error, false};

    if (!reader.parser)
        return mr_fail_memory(error);
    XML_SetUserData(reader.parser, &reader);
    XML_SetElementHandler(reader.parser, on_start, on_end);
    XML_SetCharacterDataHandler(reader.parser, on_text);

    const bool parsed = XML_Parse(reader.parser, (const char *)document->items,
                                  (int)MR_MIN(document->count, MR_GIB), XML_TRUE) == XML_STATUS_OK;

    if (!parsed && !reader.failed)
        mr_error_set(error, MR_E_IO, "the server's listing of %s is not valid XML: %s", location,
                     XML_ErrorString(XML_GetErrorCode(reader.parser)));
    XML_ParserFree(reader.parser);
    MR_RELEASE(&reader.text);
    return parsed ? 0 : -1;
}
