/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "store/net/signature.h"

#include <stdio.h>
#include <time.h>

#define ALGORITHM "AWS4-HMAC-SHA256"
#define DIGEST_BYTES 32U
#define HEX_BYTES (2 * DIGEST_BYTES + 1)

/* A URL's parts, as libcurl will send them. Port and query may be NULL. */
struct address {
    char *host;
    char *port;
    char *path;
    char *query;
};

struct signing {
    const struct mr_signer *signer;
    struct address address;
    char time[sizeof "20270304T101500Z"];
    char day[sizeof "20270304"];
    char body_hash[HEX_BYTES];
    struct mr_buffer canonical;
    struct mr_buffer names; /* of the signed headers */
    struct curl_slist **headers;
};

bool mr_headers_add(struct curl_slist **headers, const char *start, const char *rest)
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

/* `texts` ends with NULL. */
static bool append(struct mr_buffer *buffer, const char *const *texts)
{
    struct mr_error ignored;

    for (; *texts; texts++)
        if (mr_buffer_write(buffer, *texts, strlen(*texts), &ignored))
            return false;
    return true;
}

#define APPEND(buffer, ...) append(buffer, (const char *const[]){__VA_ARGS__, NULL})

static const char *text_of(const struct mr_buffer *buffer)
{
    return (const char *)buffer->items;
}

static void put_hex(const uint8_t digest[DIGEST_BYTES], char text[HEX_BYTES])
{
    for (size_t i = 0; i < DIGEST_BYTES; i++)
        snprintf(text + 2 * i, 3, "%02x", digest[i]);
}

static bool hash(struct mr_bytes bytes, char text[HEX_BYTES])
{
    uint8_t digest[EVP_MAX_MD_SIZE];

    if (!mr_evp.Digest(bytes.data, bytes.length, digest, NULL, mr_evp.sha256(), NULL))
        return false;
    put_hex(digest, text);
    return true;
}

/* The key may lie in `result`. */
static bool mac(const void *key, size_t key_bytes, const char *text, uint8_t result[DIGEST_BYTES])
{
    uint8_t digest[DIGEST_BYTES];

    if (!mr_evp.Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, key, key_bytes, (const uint8_t *)text,
                      strlen(text), digest, sizeof digest, NULL))
        return false;
    memcpy(result, digest, sizeof digest);
    explicit_bzero(digest, sizeof digest);
    return true;
}

static bool split(const char *url, struct address *address)
{
    CURLU *parsed = mr_curl.url();
    const bool valid = parsed && !mr_curl.url_set(parsed, CURLUPART_URL, url, 0) &&
                       !mr_curl.url_get(parsed, CURLUPART_HOST, &address->host, 0) &&
                       !mr_curl.url_get(parsed, CURLUPART_PATH, &address->path, 0);

    if (valid) {
        mr_curl.url_get(parsed, CURLUPART_PORT, &address->port, CURLU_NO_DEFAULT_PORT);
        mr_curl.url_get(parsed, CURLUPART_QUERY, &address->query, 0);
    }
    mr_curl.url_cleanup(parsed);
    return valid;
}

/* They must be added in the order of their names. */
static bool add_field(struct signing *work, const char *name, const char *value)
{
    char start[32];

    snprintf(start, sizeof start, "%s: ", name);
    return mr_headers_add(work->headers, start, value) &&
           APPEND(&work->canonical, name, ":", value, "\n") &&
           APPEND(&work->names, work->names.count ? ";" : "", name);
}

/* Object Lock demands it. */
static bool add_md5(struct signing *work, struct mr_bytes body)
{
    uint8_t digest[EVP_MAX_MD_SIZE];
    char text[2 * EVP_MAX_MD_SIZE];
    unsigned length;

    if (!mr_evp.Digest(body.data, body.length, digest, &length, mr_evp.md5(), NULL))
        return false;
    mr_evp.EncodeBlock((unsigned char *)text, digest, (int)length);
    return add_field(work, "content-md5", text);
}

static bool describe(struct signing *work, const struct mr_request *request)
{
    const struct address *address = &work->address;
    const char *token = work->signer->token;
    struct mr_buffer host = {0};
    const bool done =
        hash(request->body, work->body_hash) &&
        APPEND(&host, address->host, address->port ? ":" : "", address->port) &&
        APPEND(&work->canonical, request->method, "\n", address->path, "\n",
               address->query ? address->query : "", "\n") &&
        (!request->body.data || add_md5(work, request->body)) &&
        (!request->body.data || add_field(work, "content-type", mr_request_type(request))) &&
        add_field(work, "host", text_of(&host)) &&
        add_field(work, "x-amz-content-sha256", work->body_hash) &&
        add_field(work, "x-amz-date", work->time) &&
        (!token || add_field(work, "x-amz-security-token", token)) &&
        APPEND(&work->canonical, "\n", text_of(&work->names), "\n", work->body_hash);

    MR_RELEASE(&host);
    return done;
}

/* Each step's result is the key of the next. */
static bool sign(const struct signing *work, const char *statement, char signature[HEX_BYTES])
{
    const char *const steps[] = {work->signer->region, "s3", "aws4_request", statement};
    uint8_t key[DIGEST_BYTES];
    char *secret;

    if (asprintf(&secret, "AWS4%s", work->signer->secret_key) < 0)
        return false;

    bool done = mac(secret, strlen(secret), work->day, key);

    explicit_bzero(secret, strlen(secret));
    free(secret);
    for (size_t i = 0; done && i < MR_COUNT(steps); i++)
        done = mac(key, sizeof key, steps[i], key);
    if (done)
        put_hex(key, signature);
    explicit_bzero(key, sizeof key);
    return done;
}

static bool authorize(struct signing *work)
{
    struct mr_buffer scope = {0};
    struct mr_buffer statement = {0};
    struct mr_buffer line = {0};
    char request_hash[HEX_BYTES];
    char signature[HEX_BYTES];
    const bool done =
        hash(mr_bytes_of(text_of(&work->canonical)), request_hash) &&
        APPEND(&scope, work->day, "/", work->signer->region, "/s3/aws4_request") &&
        APPEND(&statement, ALGORITHM, "\n", work->time, "\n", text_of(&scope), "\n",
               request_hash) &&
        sign(work, text_of(&statement), signature) &&
        APPEND(&line, "Credential=", work->signer->access_key, "/", text_of(&scope),
               ", SignedHeaders=", text_of(&work->names), ", Signature=", signature) &&
        mr_headers_add(work->headers, "Authorization: " ALGORITHM " ", text_of(&line));

    MR_RELEASE(&scope);
    MR_RELEASE(&statement);
    MR_RELEASE(&line);
    return done;
}

int mr_signature_add(const struct mr_signer *signer, const struct mr_request *request,
                     struct curl_slist **headers, struct mr_error *error)
{
    struct signing work = {.signer = signer, .headers = headers};
    const time_t now = (time_t)signer->now_seconds;
    struct tm fields = {0};
    int result = 0;

    gmtime_r(&now, &fields);
    strftime(work.time, sizeof work.time, "%Y%m%dT%H%M%SZ", &fields);
    strftime(work.day, sizeof work.day, "%Y%m%d", &fields);
    if (!split(request->url, &work.address))
        result = mr_fail(error, MR_E_USAGE, "the endpoint and the region give no valid URL for %s",
                         request->location);
    else if (!describe(&work, request) || !authorize(&work))
        result = mr_fail(error, MR_E_IO, "cannot sign the request for %s", request->location);
    mr_curl.free(work.address.host);
    mr_curl.free(work.address.port);
    mr_curl.free(work.address.path);
    mr_curl.free(work.address.query);
    MR_RELEASE(&work.canonical);
    MR_RELEASE(&work.names);
    return result;
}
