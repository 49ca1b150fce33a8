/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/http.h"

#include <ctype.h>
#include <stdio.h>
#include <time.h>

#include "store/backend/layout.h"
#include "store/net/dlopen.h"

#define ATTEMPTS 4
#define FIRST_PAUSE_SECONDS 0.2
#define DEFAULT_TIMEOUT_SECONDS 30
#define SLOWEST_BYTES_PER_SECOND 256L
#define MAX_RESPONSE_BYTES (4 * MR_GIB)

struct mr_http {
    CURL *curl;
    const struct mr_observer *observer;
    struct mr_settings settings;
    bool signs;
    long timeout_seconds;
    char reason[CURL_ERROR_SIZE];
};

int mr_buffer_write(void *context, const void *data, size_t length, struct mr_error *error)
{
    struct mr_buffer *buffer = context;

    if (MR_RESERVE(buffer, buffer->count + length + 1, error))
        return -1;
    if (length)
        memcpy(buffer->items + buffer->count, data, length);
    buffer->count += length;
    buffer->items[buffer->count] = '\0';
    return 0;
}

int mr_url_append(char url[MR_URL_BYTES], const char *text, const char *keep,
                  struct mr_error *error)
{
    size_t length = strlen(url);

    for (; *text; text++) {
        const unsigned char byte = (unsigned char)*text;
        const bool plain =
            (isascii(byte) && isalnum(byte)) || strchr("-._~", byte) || strchr(keep, byte);

        if (length + sizeof "%00" > MR_URL_BYTES)
            return mr_fail(error, MR_E_USAGE, "the URL %.80s... is too long", url);
        length += (size_t)snprintf(url + length, sizeof "%00", plain ? "%c" : "%%%02X", byte);
    }
    return 0;
}

static int check_settings(struct mr_http *http, struct mr_error *error)
{
    char *const *values = http->settings.values;
    char *end = NULL;

    http->timeout_seconds = values[MR_SETTING_TIMEOUT]
                                ? strtol(values[MR_SETTING_TIMEOUT], &end, 10)
                                : DEFAULT_TIMEOUT_SECONDS;
    if ((end && *end) || http->timeout_seconds < 1 || http->timeout_seconds > 3600)
        return mr_fail(error, MR_E_USAGE, "MADRESCUE_TIMEOUT must be 1 to 3600 whole seconds");
    if (!http->signs)
        return 0;
    if (values[MR_SETTING_ENDPOINT] && strchr(values[MR_SETTING_ENDPOINT], '@'))
        return mr_fail(error, MR_E_USAGE, "AWS_ENDPOINT_URL must not hold credentials");
    if (values[MR_SETTING_ACCESS_KEY] && values[MR_SETTING_SECRET_KEY])
        return 0;
    mr_error_set(error, MR_E_REFUSED, "there are no credentials for S3");
    return mr_advise(error, "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, in the environment "
                            "or in the file that MADRESCUE_CREDENTIALS names.");
}

int mr_http_open(bool signs, const struct mr_observer *observer, struct mr_http **result,
                 struct mr_error *error)
{
    struct mr_http *http = *result = calloc(1, sizeof *http);

    if (!http)
        return mr_fail_memory(error);
    http->signs = signs;
    http->observer = observer;
    if (mr_libraries_load(error) || mr_settings_load(&http->settings, error) ||
        check_settings(http, error))
        return -1;
    http->curl = mr_curl.easy_init();
    return http->curl ? 0 : mr_fail(error, MR_E_IO, "libcurl cannot start");
}

void mr_http_close(struct mr_http *http)
{
    if (!http)
        return;
    if (http->curl)
        mr_curl.easy_cleanup(http->curl);
    mr_settings_release(&http->settings);
    free(http);
}

const char *mr_http_setting(const struct mr_http *http, enum mr_setting setting)
{
    const char *value = http->settings.values[setting];

    return !value && setting == MR_SETTING_REGION ? "us-east-1" : value;
}

const char *mr_http_header(struct mr_http *http, const char *name)
{
    struct curl_header *header;

    if (mr_curl.easy_header(http->curl, name, 0, CURLH_HEADER, -1, &header) != CURLHE_OK)
        return NULL;
    return header->value;
}

static size_t receive(char *data, size_t size, size_t count, void *context)
{
    struct mr_buffer *body = context;
    struct mr_error ignored;

    if (body->count > MAX_RESPONSE_BYTES || mr_buffer_write(body, data, size * count, &ignored))
        return 0;
    return size * count;
}

static int ask_cancel(void *context, curl_off_t to_receive, curl_off_t received, curl_off_t to_send,
                      curl_off_t sent)
{
    const struct mr_http *http = context;
    struct mr_error ignored;

    (void)to_receive;
    (void)received;
    (void)to_send;
    (void)sent;
    return mr_check_cancel(http->observer, &ignored);
}

static bool add_header(struct curl_slist **headers, const char *start, const char *rest)
{
    char *line;

    if (asprintf(&line, "%s%s", start, rest) < 0)
        return false;

    struct curl_slist *longer = mr_curl.slist_append(*headers, line);

    free(line);
    if (longer)
        *headers = longer;
    return longer;
}

/* libcurl 7.88 signs the payload's hash but does not send it. Object Lock demands the MD5. */
static bool add_s3_headers(const struct mr_http *http, struct mr_bytes body,
                           struct curl_slist **headers)
{
    const char *token = http->settings.values[MR_SETTING_TOKEN];
    unsigned char digest[EVP_MAX_MD_SIZE];
    char text[2 * EVP_MAX_MD_SIZE + 1] = "";
    unsigned length;

    if (!mr_evp.Digest(body.data, body.length, digest, &length, mr_evp.sha256(), NULL))
        return false;
    for (size_t i = 0; i < length; i++)
        snprintf(text + 2 * i, 3, "%02x", digest[i]);
    if (!add_header(headers, "x-amz-content-sha256: ", text) ||
        (token && !add_header(headers, "x-amz-security-token: ", token)))
        return false;
    if (!body.data)
        return true;
    if (!mr_evp.Digest(body.data, body.length, digest, &length, mr_evp.md5(), NULL))
        return false;
    mr_evp.EncodeBlock((unsigned char *)text, digest, (int)length);
    return add_header(headers, "Content-MD5: ", text);
}

static bool make_headers(const struct mr_http *http, const struct mr_request *request,
                         struct curl_slist **headers)
{
    for (size_t i = 0; i < MR_REQUEST_HEADERS; i++)
        if (request->headers[i] && !add_header(headers, request->headers[i], ""))
            return false;
    if (request->body.data && !add_header(headers, "Content-Type: application/",
                                          strcmp(request->method, "PUT") ? "xml" : "octet-stream"))
        return false;
    return !http->signs || add_s3_headers(http, request->body, headers);
}

static void set_credentials(const struct mr_http *http)
{
    char *const *values = http->settings.values;
    char scope[128];

    if (http->signs) {
        snprintf(scope, sizeof scope, "aws:amz:%s:s3", mr_http_setting(http, MR_SETTING_REGION));
        mr_curl.easy_setopt(http->curl, CURLOPT_AWS_SIGV4, scope);
    }
    mr_curl.easy_setopt(http->curl, CURLOPT_USERNAME,
                        values[http->signs ? MR_SETTING_ACCESS_KEY : MR_SETTING_HTTP_USER]);
    mr_curl.easy_setopt(http->curl, CURLOPT_PASSWORD,
                        values[http->signs ? MR_SETTING_SECRET_KEY : MR_SETTING_HTTP_PASSWORD]);
    if (values[MR_SETTING_CA_FILE])
        mr_curl.easy_setopt(http->curl, CURLOPT_CAINFO, values[MR_SETTING_CA_FILE]);
}

static void prepare(struct mr_http *http, const struct mr_request *request,
                    struct curl_slist *headers, struct mr_response *response)
{
    CURL *curl = http->curl;

    mr_curl.easy_reset(curl); /* the connection stays open */
    mr_curl.easy_setopt(curl, CURLOPT_URL, request->url);
    mr_curl.easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https");
    mr_curl.easy_setopt(curl, CURLOPT_USERAGENT, "madrescue/" MR_VERSION);
    mr_curl.easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    mr_curl.easy_setopt(curl, CURLOPT_ERRORBUFFER, http->reason);
    mr_curl.easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, http->timeout_seconds);
    mr_curl.easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, http->timeout_seconds);
    mr_curl.easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, SLOWEST_BYTES_PER_SECOND);
    mr_curl.easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
    mr_curl.easy_setopt(curl, CURLOPT_WRITEDATA, &response->body);
    mr_curl.easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, ask_cancel);
    mr_curl.easy_setopt(curl, CURLOPT_XFERINFODATA, http);
    mr_curl.easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
    mr_curl.easy_setopt(curl, CURLOPT_NOBODY, (long)(strcmp(request->method, "HEAD") == 0));
    mr_curl.easy_setopt(curl, CURLOPT_CUSTOMREQUEST, request->method);
    if (request->body.data) {
        mr_curl.easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)request->body.length);
        mr_curl.easy_setopt(curl, CURLOPT_POSTFIELDS, request->body.data);
    }
    set_credentials(http);
}

static bool may_pass(CURLcode code, const struct mr_request *request, long status)
{
    if (code == CURLE_OK)
        return status == 408 || status == 429 || (status >= 502 && status <= 504) ||
               (status == 500 && !request->once);
    return code == CURLE_COULDNT_RESOLVE_HOST || code == CURLE_COULDNT_CONNECT ||
           code == CURLE_OPERATION_TIMEDOUT || code == CURLE_GOT_NOTHING ||
           code == CURLE_SEND_ERROR || code == CURLE_RECV_ERROR || code == CURLE_PARTIAL_FILE ||
           code == CURLE_HTTP2_STREAM;
}

/* Of a random length, so that a room full of machines does not come back all at once. */
static void pause_before(unsigned attempt)
{
    const double seconds =
        FIRST_PAUSE_SECONDS * (1U << (attempt - 1)) * (1 + mr_layout_random() % 512 / 1024.0);
    const struct timespec pause = {(time_t)seconds, (long)(seconds * 1e9) % 1000000000};

    nanosleep(&pause, NULL);
}

static int fail_transfer(const struct mr_http *http, const struct mr_request *request,
                         CURLcode code, struct mr_error *error)
{
    if (code == CURLE_ABORTED_BY_CALLBACK)
        return mr_fail(error, MR_E_CANCELLED, "cancelled");
    mr_error_set(error, MR_E_IO, "cannot reach %s: %s", request->location,
                 http->reason[0] ? http->reason : mr_curl.easy_strerror(code));
    if (code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CACERT_BADFILE)
        return mr_advise(error, "Check this machine's clock. If the server's certificate is from "
                                "your own authority, name that in MADRESCUE_CA_FILE.");
    return mr_advise(error, "Check the address and the network, then try again.");
}

static enum mr_cause cause_of(long status)
{
    switch (status) {
    case 404:
    case 410:
        return MR_E_NOT_FOUND;
    case 412:
        return MR_E_EXISTS;
    case 401:
    case 403:
        return MR_E_REFUSED;
    case 413:
    case 507:
        return MR_E_NO_SPACE;
    default:
        return MR_E_IO;
    }
}

/* Of the body only S3's error code is quoted: the rest may echo the request's credentials. */
static int fail_status(const struct mr_http *http, const struct mr_request *request,
                       const struct mr_response *response, struct mr_error *error)
{
    const char *body = response->body.count ? (const char *)response->body.items : "";
    const char *element = http->signs ? strstr(body, "<Code>") : NULL;
    const long status = response->status;
    char code[48] = "";

    if (element && sscanf(element, "<Code>%47[A-Za-z]", code) != 1)
        code[0] = '\0';
    mr_error_set(error, cause_of(status), "%s %s: the server answered %ld%s%s%s", request->method,
                 request->location, status, code[0] ? " " : "", code,
                 status == 404 && !code[0] ? " (not found)" : "");
    if (status == 401 || status == 403)
        mr_error_advise(error, "Check %s, and what the server allows.",
                        http->signs ? "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the clock"
                                    : "MADRESCUE_HTTP_USER and MADRESCUE_HTTP_PASSWORD");
    else if (status / 100 == 3)
        mr_error_advise(error, "Redirects are not followed: give the %s.",
                        http->signs ? "bucket's own AWS_REGION" : "final address");
    else if (status == 405)
        mr_error_advise(error, "The server must allow %s there.", request->method);
    else if (status == 413)
        mr_error_advise(error, "Raise its limit on uploads (nginx: client_max_body_size).");
    return -1;
}

int mr_http_send(struct mr_http *http, const struct mr_request *request,
                 struct mr_response *response, struct mr_error *error)
{
    struct curl_slist *headers = NULL;
    CURLcode code = CURLE_OUT_OF_MEMORY;
    const bool ready = make_headers(http, request, &headers);

    for (unsigned attempt = 0; ready && attempt < ATTEMPTS; attempt++) {
        if (attempt)
            pause_before(attempt);
        response->body.count = 0;
        http->reason[0] = '\0';
        prepare(http, request, headers, response);
        code = mr_curl.easy_perform(http->curl);
        mr_curl.easy_getinfo(http->curl, CURLINFO_RESPONSE_CODE, &response->status);
        if (!may_pass(code, request, response->status))
            break;
    }
    mr_curl.slist_free_all(headers);
    if (code != CURLE_OK) {
        response->status = 0;
        return fail_transfer(http, request, code, error);
    }
    if (mr_buffer_write(&response->body, "", 0, error))
        return -1;
    return response->status / 100 == 2 ? 0 : fail_status(http, request, response, error);
}
