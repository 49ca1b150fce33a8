/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "cli/text.h"

#include "madrescue.h"

bool cli_text_begin(struct cli_text *writing)
{
    *writing = (struct cli_text){0};
    writing->stream = open_memstream(&writing->text, &writing->length);
    return writing->stream;
}

char *cli_text_finish(struct cli_text *writing)
{
    const bool broken = ferror(writing->stream);

    if (!fclose(writing->stream) && !broken)
        return writing->text;
    free(writing->text);
    return NULL;
}

static bool is_printable(const char *word)
{
    char *escaped = mr_escape(mr_bytes_of(word), MR_ESCAPE_TERMINAL);
    const bool same = escaped && !strcmp(escaped, word);

    free(escaped);
    return same;
}

void cli_put_word(FILE *out, const char *word)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789%+,-./:=@_";

    if (word[0] && !word[strspn(word, plain)]) {
        fprintf(out, " %s", word);
        return;
    }
    const bool printable = is_printable(word);

    fputs(printable ? " '" : " $'", out);
    for (const char *at = word; *at; at++) {
        if (!printable && !strchr(plain, *at))
            fprintf(out, "\\%03o", (unsigned char)*at);
        else if (*at == '\'')
            fputs("'\\''", out);
        else
            fputc(*at, out);
    }
    fputc('\'', out);
}

void cli_put_path(FILE *out, const char *path)
{
    char safe[MR_PATH_BYTES + 2];

    snprintf(safe, sizeof safe, "%s%s", path[0] == '-' ? "./" : "", path);
    cli_put_word(out, safe);
}
