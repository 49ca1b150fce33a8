/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "report/page.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"

void mr_put(struct mr_page *page, const char *text)
{
    if (!page->failed)
        page->failed = text
                           ? page->sink->write(page->sink->context, text, strlen(text), page->error)
                           : mr_fail_memory(page->error);
}

void mr_put_line(struct mr_page *page, const char *format, ...)
{
    char *raw = NULL;
    va_list arguments;

    va_start(arguments, format);
    if (vasprintf(&raw, format, arguments) < 0)
        raw = NULL;
    va_end(arguments);
    char *escaped = raw ? mr_escape(mr_bytes_of(raw), MR_ESCAPE_TERMINAL) : NULL;
    mr_put(page, escaped);
    mr_put(page, "\n");
    free(escaped);
    free(raw);
}

void mr_put_json(struct mr_page *page, json_t *value, size_t flags)
{
    char *text = value ? json_dumps(value, flags | JSON_ENSURE_ASCII) : NULL;

    mr_put(page, text);
    free(text);
    json_decref(value);
}

static int write_to_file(void *context, const void *data, size_t length, struct mr_error *error)
{
    return fwrite(data, 1, length, context) == length ? 0 : mr_fail_errno(error, "writing failed");
}

static int render_file(mr_renderer *render, const void *context, const char *path, bool json,
                       struct mr_error *error)
{
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    FILE *file = descriptor < 0 ? NULL : fdopen(descriptor, "w");

    if (!file) {
        mr_error_set_errno(error, errno, "cannot create it");
        if (descriptor >= 0)
            close(descriptor);
        return -1;
    }
    const struct mr_sink sink = {file, write_to_file};
    int result = render(context, json, &sink, error);

    if (!result && (fflush(file) || fsync(descriptor)))
        result = mr_fail_errno(error, "writing failed");
    if (fclose(file) && !result)
        result = mr_fail_errno(error, "writing failed");
    return result;
}

int mr_pages_save(mr_renderer *render, const void *context, const char *base,
                  struct mr_error *error)
{
    char path[MR_PATH_BYTES + 8];

    for (int json = 0; json < 2; json++) {
        snprintf(path, sizeof path, "%s.%s", base, json ? "json" : "txt");
        if (render_file(render, context, path, json, error)) {
            mr_error_prefix(error, "cannot save the report %s", path);
            return -1;
        }
    }
    return 0;
}
