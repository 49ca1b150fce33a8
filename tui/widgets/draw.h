/*
 * Writing on the screen. All text is escaped and clipped here, so a name from a disk can be given
 * to any of these as it is.
 */
#ifndef MR_TUI_WIDGETS_DRAW_H
#define MR_TUI_WIDGETS_DRAW_H

#include "tui/widgets/terminal.h"

#define LABEL_COLUMNS 13

/* Rows outside [top, bottom) are counted but not drawn, which gives scrolling and measuring. */
struct pen {
    int left;
    int width;
    int top;
    int bottom;
    int row;
    int column; /* from `left` */
    bool highlight;
};

/* These stay on the row. */
void pen_put(struct pen *pen, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* Padded or cut to `width`; a negative one aligns to the right. */
void pen_cell(struct pen *pen, enum style style, int width, const char *format, ...)
    MR_PRINTF(4, 5);
/* The same, but what is cut is the start. */
void pen_path(struct pen *pen, enum style style, int width, const char *path);
void pen_repeat(struct pen *pen, enum style style, wchar_t character, int count);

/* These end the row. */
void pen_newline(struct pen *pen);
void pen_line(struct pen *pen, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* Wrapped, with every row starting in the present column. */
void pen_text(struct pen *pen, enum style style, const char *format, ...) MR_PRINTF(3, 4);
/* The same after an empty row. */
void pen_paragraph(struct pen *pen, enum style style, const char *format, ...) MR_PRINTF(3, 4);
void pen_field(struct pen *pen, const char *label, const char *format, ...) MR_PRINTF(3, 4);

#endif
