/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The terminal itself: its modes, its keys, and what it can show. */
#ifndef MR_TUI_WIDGETS_TERMINAL_H
#define MR_TUI_WIDGETS_TERMINAL_H

#include <curses.h>
#include <stdbool.h>
#include <wchar.h>

#include "madrescue.h"

/* Keys are characters, or these. Curses' own codes would clash with characters. */
enum key {
    PRESS_NOTHING = -1, /* the wait ran out, or the screen needs drawing again */
    PRESS_ENTER = -2,
    PRESS_BACK = -3, /* Esc or Ctrl-C; and every key once the program has been told to end */
    PRESS_HELP = -4,
    PRESS_UP = -5,
    PRESS_DOWN = -6,
    PRESS_LEFT = -7,
    PRESS_RIGHT = -8,
    PRESS_PAGE_UP = -9,
    PRESS_PAGE_DOWN = -10,
    PRESS_HOME = -11,
    PRESS_END = -12,
    PRESS_ERASE = -13,
    PRESS_DELETE = -14,
    PRESS_CHANGED = -15, /* from a view: a disk came or went */
};

/* Colour only repeats what words or glyphs say. */
enum style {
    PLAIN,
    STRONG,
    ACCENT,
    GOOD,
    WARN,
    BAD,
    BAR,
    STYLES,
};

enum glyph {
    GLYPH_FULL,
    GLYPH_HALF,
    GLYPH_LIGHT,
    GLYPH_DOT,
    GLYPH_RULE,
    GLYPHS,
};

int terminal_start(bool ascii, bool colour, struct mr_error *error);
void terminal_stop(void);
/* Hands the terminal to another program, and takes it back. */
void terminal_lend(void);
void terminal_reclaim(void);

/* Waits at most `wait_ms`. */
int terminal_key(int wait_ms);
bool terminal_has_key(void);
/* After SIGTERM, SIGHUP or SIGINT, or when the terminal is gone. */
bool terminal_ending(void);

attr_t terminal_attributes(enum style style);
wchar_t terminal_glyph(enum glyph glyph);
/* The character, or a stand-in if the terminal cannot show it. */
wchar_t terminal_showable(wchar_t character);

#endif
