/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Building text that holds commands for the user to paste. */
#ifndef MR_CLI_TEXT_H
#define MR_CLI_TEXT_H

#include <stdbool.h>
#include <stdio.h>

/* Text that grows in memory. It must not be moved once begun. */
struct cli_text {
    FILE *stream;
    char *text;
    size_t length;
};

/* False without memory. */
bool cli_text_begin(struct cli_text *writing);
/* The text, which the caller frees; NULL without memory. */
char *cli_text_finish(struct cli_text *writing);

/* Adds a space and one word, quoted so that a shell reads it back and a terminal can show it. */
void cli_put_word(FILE *out, const char *word);
/* The same for a path that is an operand, and so must not look like an option. */
void cli_put_path(FILE *out, const char *path);

#endif
