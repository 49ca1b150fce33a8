/* SPDX-License-Identifier: GPL-3.0-or-later */
/*
 * Writing on the screen. All text is escaped and clipped here, so a name from a disk can be given
 * to any of these as it is.
 */
#ifndef MR_TUI_WIDGETS_DRAW_H
#define MR_TUI_WIDGETS_DRAW_H

#include "tui/widgets/terminal.h"

#define LABEL_COLUMNS 13

/* Rows outside [top, bottom) are counted but not drawn, which gives scrolling and measuring. */
struct canvas {
    int left;
    int width;
    int top;
    int bottom;
    int row;
    int column; /* from `left` */
    bool highlight;
};

/* These stay on the row. */
void canvas_put(struct canvas *canvas, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* Padded or cut to `width`; a negative one aligns to the right. */
void canvas_cell(struct canvas *canvas, enum style style, int width, const char *format, ...)
    MR_PRINTF(4, 5);
/* The same, but what is cut is the start. */
void canvas_path(struct canvas *canvas, enum style style, int width, const char *path);
void canvas_repeat(struct canvas *canvas, enum style style, wchar_t character, int count);

/* These end the row. */
void canvas_newline(struct canvas *canvas);
void canvas_line(struct canvas *canvas, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* Wrapped, with every row starting in the present column. */
void canvas_text(struct canvas *canvas, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* The same after an empty row. */
void canvas_paragraph(struct canvas *canvas, enum style style, const char *format, ...)
    MR_PRINTF(3, 4);
void canvas_field(struct canvas *canvas, const char *label, const char *format, ...)
    MR_PRINTF(3, 4);

#endif
