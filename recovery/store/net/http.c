/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/http.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "store/backend/layout.h"
#include "store/net/signature.h"

#define ATTEMPTS 4
#define FIRST_PAUSE_SECONDS 0.2
#define DEFAULT_TIMEOUT_SECONDS 30
#define SLOWEST_BYTES_PER_SECOND 256L
#define MAX_RESPONSE_BYTES (4 * MR_GIB)
/* Servers allow five minutes or more. */
#define TOLERATED_SKEW_SECONDS 120
#define SPACES " \t\r\n"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

struct mr_http {
    CURL *curl;
    const struct mr_observer *observer;
    struct mr_settings settings;
    bool signs;
    long timeout_seconds;
    int64_t skew_seconds;         /* how far the server's clock is ahead of ours */
    char region[MR_REGION_BYTES]; /* the bucket's, once a server has named it */
    /* Of the last request: */
    long status;
    char code[48]; /* from S3's error document */
    char reason[CURL_ERROR_SIZE];
};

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
                            "or in the file that MADRESCUE_CREDENTIALS names; or name a profile "
                            "that has both in AWS_PROFILE. Roles and single sign-on are not used.");
}

int mr_http_open(bool signs, const struct mr_observer *observer, struct mr_http **result,
                 struct mr_error *error)
{
    struct mr_http *http = *result = calloc(1, sizeof *http);

    if (!http)
        return mr_fail_memory(error);
    http->signs = signs;
    http->observer = observer;
    if (mr_libraries_load(error) || mr_settings_load(&http->settings, signs, error) ||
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

    if (setting == MR_SETTING_REGION && http->region[0])
        return http->region;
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

static int64_t server_seconds(const struct mr_http *http)
{
    return mr_now_ns() / 1000000000 + http->skew_seconds;
}

static int make_headers(const struct mr_http *http, const struct mr_request *request,
                        struct curl_slist **headers, struct mr_error *error)
{
    char *const *values = http->settings.values;
    const struct mr_signer signer = {
        values[MR_SETTING_ACCESS_KEY], values[MR_SETTING_SECRET_KEY], values[MR_SETTING_TOKEN],
        mr_http_setting(http, MR_SETTING_REGION), server_seconds(http)};

    for (size_t i = 0; i < MR_REQUEST_HEADERS; i++)
        if (request->headers[i] && !mr_headers_add(headers, request->headers[i], ""))
            return mr_fail_memory(error);
    if (http->signs)
        return mr_signature_add(&signer, request, headers, error);
    if (request->body.data && !mr_headers_add(headers, "Content-Type: ", mr_request_type(request)))
        return mr_fail_memory(error);
    return 0;
}

static void set_credentials(const struct mr_http *http)
{
    char *const *values = http->settings.values;

    if (!http->signs) {
        mr_curl.easy_setopt(http->curl, CURLOPT_USERNAME, values[MR_SETTING_HTTP_USER]);
        mr_curl.easy_setopt(http->curl, CURLOPT_PASSWORD, values[MR_SETTING_HTTP_PASSWORD]);
    }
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

/* S3 may begin an answer with status 200, and meet an error only then. */
static bool is_error_document(const char *body)
{
    body += strspn(body, SPACES);
    if (strncmp(body, "<?xml", 5) == 0) {
        body += strcspn(body, ">");
        body += strspn(body, ">" SPACES);
    }
    return strncmp(body, "<Error>", 7) == 0 || strncmp(body, "<Error ", 7) == 0;
}

/* Copies the start of a text, as far as it is made of `allowed` characters, if that fits. */
static void copy_word(char *word, size_t size, const char *text, const char *allowed)
{
    const size_t length = text ? strspn(text, allowed) : 0;

    snprintf(word, size, "%.*s", length < size ? (int)length : 0, text ? text : "");
}

static const char *after(const char *text, const char *tag)
{
    const char *found = strstr(text, tag);

    return found ? found + strlen(tag) : NULL;
}

/* Of the body only S3's error code is kept: the rest may echo the request's credentials. */
static void read_code(struct mr_http *http, const char *body)
{
    if (!http->signs || (http->status / 100 == 2 && !is_error_document(body)))
        return;
    copy_word(http->code, sizeof http->code, after(body, "<Code>"), LETTERS);
    if (http->status / 100 == 2 && !http->code[0])
        snprintf(http->code, sizeof http->code, "Error");
}

static bool has_code(const struct mr_http *http, const char *code)
{
    return strcmp(http->code, code) == 0;
}

bool mr_http_was_forbidden(const struct mr_http *http)
{
    return has_code(http, "AccessDenied") || has_code(http, "InvalidObjectState") ||
           (http->status == 403 && !http->code[0]);
}

bool mr_http_was_unimplemented(const struct mr_http *http)
{
    return http->status == 501 || has_code(http, "NotImplemented");
}

/* The answer to a HEAD has no code, so the date alone must tell. */
static bool correct_clock(struct mr_http *http)
{
    const char *date = mr_http_header(http, "Date");
    const int64_t seconds = date ? mr_curl.getdate(date, NULL) : -1;
    const int64_t behind_seconds = seconds - server_seconds(http);

    if (!http->signs || (http->status != 400 && http->status != 401 && http->status != 403) ||
        seconds < 0 || imaxabs(behind_seconds) <= TOLERATED_SKEW_SECONDS)
        return false;
    http->skew_seconds += behind_seconds;
    return true;
}

/* It becomes part of a host name, so it may have no dot: the server cannot send us elsewhere. */
static void correct_region(struct mr_http *http, const char *body)
{
    const char *header = mr_http_header(http, "x-amz-bucket-region");
    char region[MR_REGION_BYTES];

    if (!http->signs || (http->status / 100 != 3 && http->status != 400 && http->status != 403))
        return;
    copy_word(region, sizeof region, header ? header : after(body, "<Region>"),
              LETTERS "0123456789-_");
    if (region[0])
        memcpy(http->region, region, sizeof region);
}

static bool may_pass(const struct mr_http *http, CURLcode code, const struct mr_request *request)
{
    static const char *const passing[] = {"RequestTimeout",
                                          "InternalError",
                                          "SlowDown",
                                          "ServiceUnavailable",
                                          "ConditionalRequestConflict",
                                          "OperationAborted"};
    const long status = http->status;

    for (size_t i = 0; i < MR_COUNT(passing); i++)
        if (has_code(http, passing[i]))
            return true;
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

static int fail_status(const struct mr_http *http, const struct mr_request *request,
                       struct mr_error *error)
{
    const long status = http->status;
    const char *code = http->code;

    mr_error_set(error, mr_http_was_forbidden(http) ? MR_E_REFUSED : cause_of(status),
                 "%s %s: the server answered %ld%s%s%s", request->method, request->location, status,
                 code[0] ? " " : "", code, status == 404 && !code[0] ? " (not found)" : "");
    if (status == 401 || status == 403)
        mr_error_advise(error, "Check %s, and what the server allows.",
                        http->signs ? "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                                    : "MADRESCUE_HTTP_USER and MADRESCUE_HTTP_PASSWORD");
    else if (status / 100 == 3 && http->region[0])
        mr_error_advise(error, "The bucket is in the region %s: give that region's endpoint.",
                        http->region);
    else if (has_code(http, "AuthorizationHeaderMalformed") || has_code(http, "InvalidRegion"))
        mr_error_advise(error, "Give the bucket's own AWS_REGION.");
    else if (status / 100 == 3)
        mr_error_advise(error, "Redirects are not followed: give the %s.",
                        http->signs ? "bucket's own AWS_REGION" : "final address");
    else if (status == 405)
        mr_error_advise(error, "The server must allow %s there.", request->method);
    else if (status == 413)
        mr_error_advise(error, "Raise its limit on uploads (nginx: client_max_body_size).");
    return -1;
}

/* Each attempt is signed anew: an upload that stalled may have outlived its signature. */
static int send_once(struct mr_http *http, const struct mr_request *request,
                     struct mr_response *response, CURLcode *code, struct mr_error *error)
{
    struct curl_slist *headers = NULL;
    const int result = make_headers(http, request, &headers, error);

    http->status = 0;
    http->code[0] = '\0';
    http->reason[0] = '\0';
    response->body.count = 0;
    if (result == 0) {
        prepare(http, request, headers, response);
        *code = mr_curl.easy_perform(http->curl);
        if (*code == CURLE_OK)
            mr_curl.easy_getinfo(http->curl, CURLINFO_RESPONSE_CODE, &http->status);
    }
    mr_curl.slist_free_all(headers);
    response->status = http->status;
    if (result || mr_buffer_write(&response->body, "", 0, error))
        return -1;
    if (http->status)
        read_code(http, (const char *)response->body.items);
    return 0;
}

int mr_http_send(struct mr_http *http, const struct mr_request *request,
                 struct mr_response *response, struct mr_error *error)
{
    CURLcode code = CURLE_OK;

    for (unsigned attempt = 1;; attempt++) {
        if (send_once(http, request, response, &code, error))
            return -1;
        if (attempt == ATTEMPTS)
            break;
        if (correct_clock(http))
            continue;
        if (!may_pass(http, code, request))
            break;
        pause_before(attempt);
        if (mr_check_cancel(http->observer, error))
            return -1;
    }
    if (code != CURLE_OK)
        return fail_transfer(http, request, code, error);
    if (http->status / 100 == 2 && !http->code[0])
        return 0;
    correct_region(http, (const char *)response->body.items);
    return fail_status(http, request, error);
}
