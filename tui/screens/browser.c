/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The file browser. */
#include "tui/screens/marks.h"
#include "tui/screens/rescue.h"

#define STATE_COLUMNS 17
#define SIZE_COLUMNS 11

static const char HELP[] =
    "These are the files that the snapshot knows. Enter or Right opens a folder, and Left goes "
    "up.\n\n"
    "[x] is chosen, [ ] is not, and [-] is a folder of which a part is. Space changes the mark of "
    "a file, or of a folder with all that is in it. a marks all that is listed, and n none of it. "
    "To restore one folder only, press n at the top and then Space on that folder.\n\n"
    "/ searches the names in every folder as you type. Enter ends the typing; then you can mark "
    "what was found, or press Enter again to go to it. p lists the problems: each file that is "
    "damaged, lost or suspect, or that came back otherwise than it was.\n\n"
    "Esc leaves a search or the list of problems, and then the browser. The marks are kept.";

enum mode {
    IN_FOLDER,
    TYPING,
    FOUND,
    PROBLEMS,
};

struct browser {
    struct view view;
    struct marks marks;
    struct names listed;
    enum mode mode;
    uint32_t folder; /* a name; MR_NONE is the root */
    struct line query;
    bool stale; /* the query has changed since the search */
};

static const struct mr_node *node_at(const struct browser *browser, uint32_t name)
{
    const struct mr_snapshot *snapshot = browser->marks.snapshot;

    return &snapshot->nodes.items[snapshot->names.items[name].node];
}

static void draw_path(struct canvas *canvas, const struct browser *browser, uint32_t name,
                      int width)
{
    char *path = name == MR_NONE ? NULL : mr_name_path(browser->marks.snapshot, name);

    canvas_put(canvas, PLAIN, "/");
    canvas_path(canvas, PLAIN, width - 1, path ? path : "");
    free(path);
}

static void draw_findings(struct canvas *canvas, const struct marks *marks, uint32_t name)
{
    const struct mr_report *report = marks->report;

    for (size_t i = 0; i < report->findings.count; i++) {
        const struct mr_finding *finding = &report->findings.items[i];
        char ranges[120] = "";

        if (finding->name != name)
            continue;
        if (finding->stream != MR_NONE) {
            const struct mr_bytes stream = mr_stream_name(marks->snapshot, finding->stream);

            canvas_put(canvas, WARN, "Stream %.*s: ", (int)MR_MIN(stream.length, 30),
                       (const char *)stream.data);
        }
        if (finding->range_count)
            SET_TEXT(ranges, " (bytes %s to %s%s)",
                     mr_count_text(report->ranges.items[finding->first_range].start).text,
                     mr_count_text(report->ranges.items[finding->first_range].end - 1).text,
                     finding->range_count > 1 ? ", and more" : "");
        canvas_text(canvas, finding->kind == MR_FINDING_NOTE ? PLAIN : WARN, "%s%s",
                    mr_finding_text(report, finding), ranges);
    }
}

static void draw_head(struct canvas *canvas, const struct view *view)
{
    const struct browser *browser = view->context;

    if (browser->mode == IN_FOLDER) {
        canvas_put(canvas, ACCENT, "Folder  ");
        draw_path(canvas, browser, browser->folder, canvas->width - canvas->column);
        canvas_newline(canvas);
    } else if (browser->mode == PROBLEMS) {
        canvas_line(canvas, ACCENT, "Files with a problem or a remark");
        draw_findings(canvas, &browser->marks, MR_NONE);
    } else {
        canvas_put(canvas, ACCENT, "Search  ");
        if (browser->mode == TYPING)
            line_draw(canvas, &browser->query);
        else
            canvas_line(canvas, STRONG, "%s", browser->query.text);
    }
    if (!view->count && (browser->mode != TYPING || browser->query.text[0]))
        canvas_paragraph(canvas, PLAIN, "%s",
                         browser->mode == IN_FOLDER  ? "This folder is empty."
                         : browser->mode == PROBLEMS ? "No single file has one."
                                                     : "No name contains that.");
}

static void draw_name(struct canvas *canvas, const struct browser *browser, uint32_t name,
                      int width)
{
    const struct mr_snapshot *snapshot = browser->marks.snapshot;
    const struct mr_bytes text = mr_name_text(snapshot, name);
    const bool folder = node_at(browser, name)->type == MR_TYPE_DIRECTORY;

    if (browser->mode != IN_FOLDER)
        draw_path(canvas, browser, name, width);
    else if (snapshot->names.items[name].space == MR_NAME_ENCRYPTED)
        canvas_cell(canvas, PLAIN, width, "(encrypted name)%s", folder ? "/" : "");
    else
        canvas_cell(canvas, folder ? STRONG : PLAIN, width, "%.*s%s", (int)text.length,
                    (const char *)text.data, folder ? "/" : "");
}

static void draw_item(struct canvas *canvas, const struct view *view, size_t index)
{
    const struct browser *browser = view->context;
    const uint32_t name = browser->listed.items[index];
    const struct sum sum = marks_sum(&browser->marks, name);
    const enum mr_type type = node_at(browser, name)->type;
    const enum mr_state state = browser->marks.report->states[name];
    const enum mr_trust trust = browser->marks.report->trusts[name];

    if (browser->marks.selected)
        canvas_put(canvas, STRONG, "[%c] ",
                   sum.marked == sum.leaves ? 'x'
                   : sum.marked             ? '-'
                                            : ' ');
    draw_name(canvas, browser, name, canvas->width - canvas->column - SIZE_COLUMNS - STATE_COLUMNS);
    canvas_cell(canvas, PLAIN, -SIZE_COLUMNS, "%s",
                type == MR_TYPE_FILE || type == MR_TYPE_DIRECTORY ? mr_size_text(sum.bytes).text
                : type == MR_TYPE_SYMLINK                         ? "link"
                                                                  : "special");
    if (type != MR_TYPE_DIRECTORY && trust)
        canvas_put(canvas, trust_style(trust), "  %s", trust_word(trust));
    else if (type != MR_TYPE_DIRECTORY)
        canvas_put(canvas, state_style(state), "  %s", state_word(state));
    else if (sum.hurt)
        canvas_put(canvas, WARN, "  %s", counted(sum.hurt, "problem").text);
    else
        canvas_put(canvas, PLAIN, "  %s", counted(sum.files, "file").text);
    canvas_newline(canvas);
}

static void draw_foot(struct canvas *canvas, const struct view *view)
{
    const struct browser *browser = view->context;
    const struct mr_snapshot *snapshot = browser->marks.snapshot;
    const uint32_t name = browser->listed.items[view->cursor];
    struct mr_node_info info;

    draw_findings(canvas, &browser->marks, name);
    mr_node_describe(snapshot, snapshot->names.items[name].node, &info);
    canvas_line(canvas, PLAIN, "Last changed %s%s",
                day_text(info.times[MR_TIME_MODIFIED].seconds).text,
                info.flags & MR_NODE_DELETED ? "; deleted before the accident" : "");
}

static int list(struct browser *browser, enum mode mode, uint32_t cursor, struct mr_error *error)
{
    const struct mr_snapshot *snapshot = browser->marks.snapshot;
    struct names *listed = &browser->listed;
    int result = 0;

    browser->mode = mode;
    browser->stale = false;
    listed->count = 0;
    if (mode == IN_FOLDER)
        result = names_of_directory(snapshot, browser->folder, listed, error);
    else if (mode == PROBLEMS)
        result = names_with_findings(browser->marks.report, listed, error);
    else if (browser->query.text[0])
        result = names_matching(snapshot, browser->query.text, listed, error);
    browser->view.count = listed->count;
    browser->view.cursor = browser->view.top = 0;
    for (size_t i = 0; i < listed->count && cursor != MR_NONE; i++)
        if (listed->items[i] == cursor)
            browser->view.cursor = i;
    return result;
}

/* Shows the folder that holds the name, with the cursor on it. */
static int reveal(struct browser *browser, uint32_t name, struct mr_error *error)
{
    browser->folder = mr_name_parent(browser->marks.snapshot, name);
    return list(browser, IN_FOLDER, name, error);
}

static int type_key(struct browser *browser, int key, struct mr_error *error)
{
    if (key == PRESS_BACK || (key == PRESS_ENTER && !browser->query.text[0]))
        return list(browser, IN_FOLDER, MR_NONE, error);
    browser->stale |= line_edit(&browser->query, key);
    if (key == PRESS_ENTER)
        browser->mode = FOUND;
    /* Letters that are typed ahead share one search. */
    if (browser->stale && (key == PRESS_ENTER || !terminal_has_key()))
        return list(browser, browser->mode, MR_NONE, error);
    return 0;
}

static void mark_key(struct browser *browser, int key)
{
    struct view *view = &browser->view;

    if (!browser->marks.selected || !view->count)
        return;
    if (key == ' ') {
        const uint32_t name = browser->listed.items[view->cursor];
        const struct sum sum = marks_sum(&browser->marks, name);

        marks_set(&browser->marks, name, sum.marked < sum.leaves);
        view->cursor += view->cursor + 1 < view->count;
    }
    for (size_t i = 0; i < view->count && (key == 'a' || key == 'n'); i++)
        marks_set(&browser->marks, browser->listed.items[i], key == 'a');
}

static int browse_key(struct browser *browser, int key, struct mr_error *error)
{
    const struct view *view = &browser->view;
    const uint32_t name = view->count ? browser->listed.items[view->cursor] : MR_NONE;
    const bool up = key == PRESS_LEFT || key == PRESS_ERASE;

    mark_key(browser, key);
    if (key == '/')
        browser->query = (struct line){0};
    if (key == '/' || key == 'p')
        return list(browser, key == '/' ? TYPING : PROBLEMS, MR_NONE, error);
    if (browser->mode != IN_FOLDER && (up || key == PRESS_BACK))
        return list(browser, IN_FOLDER, MR_NONE, error);
    if (up && browser->folder != MR_NONE)
        return reveal(browser, browser->folder, error);
    if ((key != PRESS_ENTER && key != PRESS_RIGHT) || name == MR_NONE)
        return 0;
    if (node_at(browser, name)->type != MR_TYPE_DIRECTORY)
        return browser->mode == IN_FOLDER ? 0 : reveal(browser, name, error);
    browser->folder = name;
    return list(browser, IN_FOLDER, MR_NONE, error);
}

static const char *keys_for(const struct browser *browser)
{
    if (browser->mode == TYPING)
        return "Enter:Done typing|Up/Down:Move|Esc:Back";
    if (!browser->marks.selected)
        return "Enter:Open|Left:Up|/:Search|p:Problems|Esc:Back";
    return browser->mode == IN_FOLDER
               ? "Space:Mark|a:Mark all|n:Mark none|Enter:Open|Left:Up|/:Search|p:Problems|Esc:Done"
               : "Space:Mark|a:Mark all|n:Mark none|Enter:Go to it|/:Search|p:Problems|Esc:Back";
}

void browser_screen(const struct mr_snapshot *snapshot, const struct mr_report *report,
                    uint8_t *selected)
{
    char chosen[120];
    struct mr_error error;
    struct browser browser = {
        .view = {.title = "Files",
                 .status = selected ? chosen : NULL,
                 .help = HELP,
                 .context = &browser,
                 .head = draw_head,
                 .item = draw_item,
                 .foot = draw_foot,
                 .foot_rows = 2,
                 .foot_at_bottom = true},
        .marks = {.snapshot = snapshot, .report = report, .selected = selected},
        .folder = MR_NONE,
    };
    const enum mode first = !selected && report->findings.count ? PROBLEMS : IN_FOLDER;
    int result = marks_count(&browser.marks, &error) || list(&browser, first, MR_NONE, &error);

    while (!result) {
        SET_TEXT(chosen, "Chosen: %s of %s", mr_count_text(browser.marks.total.marked_files).text,
                 counted(browser.marks.total.files, "file").text);
        browser.view.keys = keys_for(&browser);
        browser.view.typing = browser.mode == TYPING;
        const int key = browser.stale ? terminal_key(0) : view_run(&browser.view);

        if (key == PRESS_BACK && (browser.mode == IN_FOLDER || browser.mode == first))
            break;
        result = browser.mode == TYPING ? type_key(&browser, key, &error)
                                        : browse_key(&browser, key, &error);
    }
    if (result)
        show_error(&error, NULL);
    MR_RELEASE(&browser.listed);
    marks_release(&browser.marks);
}
