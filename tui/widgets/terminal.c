/* SPDX-License-Identifier: GPL-3.0-or-later */
#include "tui/widgets/terminal.h"

#include <fcntl.h>
#include <langinfo.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CONTROL(letter) ((letter)&0x1f)
#define ESCAPE 27
#define ESCAPE_WAIT_MS 100

static volatile sig_atomic_t ending;
static SCREEN *session;
static bool unicode;
static attr_t attributes[STYLES];
static int saved_stderr = -1;

/* A serial line does not say what is at its other end, so all the usual sequences are known. */
static const struct {
    const char *sequence;
    int code;
} SEQUENCES[] = {
    {"\033[A", KEY_UP},    {"\033OA", KEY_UP},    {"\033[B", KEY_DOWN},   {"\033OB", KEY_DOWN},
    {"\033[C", KEY_RIGHT}, {"\033OC", KEY_RIGHT}, {"\033[D", KEY_LEFT},   {"\033OD", KEY_LEFT},
    {"\033[H", KEY_HOME},  {"\033OH", KEY_HOME},  {"\033[1~", KEY_HOME},  {"\033[F", KEY_END},
    {"\033OF", KEY_END},   {"\033[4~", KEY_END},  {"\033[5~", KEY_PPAGE}, {"\033[6~", KEY_NPAGE},
    {"\033[3~", KEY_DC},   {"\033OP", KEY_F(1)},  {"\033[11~", KEY_F(1)}, {"\033[[A", KEY_F(1)},
};

static const struct {
    int code;
    enum key key;
} FUNCTION_KEYS[] = {
    {KEY_ENTER, PRESS_ENTER},   {KEY_F(1), PRESS_HELP},       {KEY_UP, PRESS_UP},
    {KEY_DOWN, PRESS_DOWN},     {KEY_LEFT, PRESS_LEFT},       {KEY_RIGHT, PRESS_RIGHT},
    {KEY_PPAGE, PRESS_PAGE_UP}, {KEY_NPAGE, PRESS_PAGE_DOWN}, {KEY_HOME, PRESS_HOME},
    {KEY_END, PRESS_END},       {KEY_BACKSPACE, PRESS_ERASE}, {KEY_DC, PRESS_DELETE},
};

static void note_ending(int number)
{
    (void)number;
    ending = 1;
}

static void catch_signals(void)
{
    const struct sigaction action = {.sa_handler = note_ending, .sa_flags = SA_RESTART};

    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGHUP, &action, NULL);
    sigaction(SIGINT, &action, NULL);
}

static bool locale_is_utf8(void)
{
    return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

/* With no locale named at all, as under init, a terminal that is not an old one speaks UTF-8. */
static bool choose_unicode(bool ascii)
{
    const char *type = getenv("TERM");

    setlocale(LC_CTYPE, "");
    if (ascii || !type || strncmp(type, "vt", 2) == 0)
        return false;
    if (!locale_is_utf8() && !getenv("LC_ALL") && !getenv("LC_CTYPE"))
        setlocale(LC_CTYPE, "C.UTF-8");
    return locale_is_utf8();
}

static void choose_styles(bool colour)
{
    static const short INKS[STYLES] = {
        [ACCENT] = COLOR_CYAN, [GOOD] = COLOR_GREEN, [WARN] = COLOR_YELLOW, [BAD] = COLOR_RED};

    attributes[STRONG] = attributes[WARN] = attributes[BAD] = A_BOLD;
    attributes[BAR] = A_REVERSE;
    if (!colour || !has_colors() || start_color() == ERR)
        return;
    const short paper = use_default_colors() == OK ? -1 : COLOR_BLACK;
    for (int style = ACCENT; style <= BAD; style++) {
        init_pair((short)style, INKS[style], paper);
        attributes[style] |= (attr_t)COLOR_PAIR(style);
    }
    init_pair(BAR, COLOR_WHITE, COLOR_BLUE);
    attributes[BAR] = (attr_t)COLOR_PAIR(BAR) | A_BOLD;
}

/* Libraries print their own complaints, which would tear the screen. */
static void silence_stderr(void)
{
    const int null = isatty(STDERR_FILENO) ? open("/dev/null", O_WRONLY | O_CLOEXEC) : -1;

    if (null < 0)
        return;
    saved_stderr = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    dup2(null, STDERR_FILENO);
    close(null);
}

int terminal_start(bool ascii, bool colour, struct mr_error *error)
{
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO)) {
        mr_error_set(error, MR_E_REFUSED, "this program needs a terminal");
        return mr_advise(error, "In scripts, use the madrescue command.");
    }
    unicode = choose_unicode(ascii);
    catch_signals();
    session = newterm(NULL, stdout, stdin);
    if (!session)
        session = newterm("vt220", stdout, stdin);
    if (!session) {
        mr_error_set(error, MR_E_UNSUPPORTED, "the terminal's type is not known");
        return mr_advise(error, "Set TERM, for instance to xterm.");
    }
    raw();
    noecho();
    nonl();
    keypad(stdscr, TRUE);
    set_escdelay(ESCAPE_WAIT_MS);
    curs_set(0);
    for (size_t i = 0; i < MR_COUNT(SEQUENCES); i++)
        define_key(SEQUENCES[i].sequence, SEQUENCES[i].code);
    choose_styles(colour);
    silence_stderr();
    return 0;
}

void terminal_lend(void)
{
    erase();
    refresh();
    endwin();
    if (saved_stderr >= 0) {
        dup2(saved_stderr, STDERR_FILENO);
        close(saved_stderr);
        saved_stderr = -1;
    }
}

void terminal_reclaim(void)
{
    silence_stderr();
    clearok(curscr, TRUE);
    refresh();
}

void terminal_stop(void)
{
    terminal_lend();
    delscreen(session);
}

static int function_key(wint_t code)
{
    for (size_t i = 0; i < MR_COUNT(FUNCTION_KEYS); i++)
        if (FUNCTION_KEYS[i].code == (int)code)
            return FUNCTION_KEYS[i].key;
    return PRESS_NOTHING;
}

/* The sequence of a key that we do not know must not be taken for Esc and some letters. */
static int after_escape(void)
{
    timeout(0);
    int next = getch();
    if (next != '[' && next != 'O') {
        if (next != ERR)
            ungetch(next);
        return PRESS_BACK;
    }
    timeout(ESCAPE_WAIT_MS);
    do
        next = getch();
    while (next != ERR && (next < '@' || next == '['));
    return PRESS_NOTHING;
}

int terminal_key(int wait_ms)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    wint_t code = 0;

    if (poll(&input, 1, 0) > 0 && (input.revents & (POLLHUP | POLLERR | POLLNVAL)))
        ending = 1;
    if (ending)
        return PRESS_BACK;
    timeout(wait_ms);
    const int kind = get_wch(&code);
    if (kind != OK)
        return kind == KEY_CODE_YES ? function_key(code) : PRESS_NOTHING;
    switch (code) {
    case '\r':
    case '\n':
        return PRESS_ENTER;
    case ESCAPE:
        return after_escape();
    case CONTROL('c'):
        return PRESS_BACK;
    case CONTROL('h'):
    case 0x7f:
        return PRESS_ERASE;
    case CONTROL('l'):
        clearok(curscr, TRUE);
        return PRESS_NOTHING;
    default:
        return (int)code;
    }
}

bool terminal_has_key(void)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};

    return poll(&input, 1, 0) > 0;
}

bool terminal_ending(void)
{
    return ending;
}

attr_t terminal_attributes(enum style style)
{
    return attributes[style];
}

/* All of these are in the font that a PC starts with. */
wchar_t terminal_glyph(enum glyph glyph)
{
    static const wchar_t DRAWN[GLYPHS] = {0x2588, 0x2592, 0x2591, 0x00b7, 0x2500};
    static const wchar_t TYPED[GLYPHS] = {'#', '=', '-', '.', '-'};

    return unicode ? DRAWN[glyph] : TYPED[glyph];
}

wchar_t terminal_showable(wchar_t character)
{
    return (unicode || character < 0x7f) && wcwidth(character) >= 0 ? character : L'?';
}
