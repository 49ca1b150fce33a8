/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The states of files, in words and in numbers. */
#include "tui/screens/rescue.h"

static const struct {
    enum style style;
    const char *meaning;
} STATES[MR_STATES] = {
    [MR_INTACT] = {GOOD, "every byte is as it was"},
    [MR_UNCHECKED] = {ACCENT, "no damage seen, but not compared byte by byte"},
    [MR_PRESENT] = {PLAIN, "there already"},
    [MR_DAMAGED] = {WARN, "partly overwritten or unreadable"},
    [MR_LOST] = {BAD, "wholly overwritten or unreadable"},
};

const char *state_word(enum mr_state state)
{
    return state < MR_STATES ? mr_state_text(state) : "left out";
}

enum style state_style(enum mr_state state)
{
    return state < MR_STATES ? STATES[state].style : PLAIN;
}

const char *trust_word(enum mr_trust trust)
{
    return trust == MR_TRUST_PROVEN ? "proven" : "suspect";
}

enum style trust_style(enum mr_trust trust)
{
    return trust == MR_TRUST_PROVEN ? GOOD : WARN;
}

static void draw_trusts(struct canvas *canvas, const uint64_t counts[MR_TRUSTS])
{
    for (enum mr_trust trust = MR_TRUST_PROVEN; trust < MR_TRUSTS; trust++) {
        if (!counts[trust])
            continue;
        canvas_cell(canvas, PLAIN, LABEL_COLUMNS + 11, "%s", "");
        canvas_put(canvas, trust_style(trust), "%s %s", mr_count_text(counts[trust]).text,
                   trust_word(trust));
        canvas_line(canvas, PLAIN, "%s",
                    trust == MR_TRUST_PROVEN ? " by their own checksums or structure"
                                             : ": they come back, but may be wrong");
    }
}

void tally_draw(struct canvas *canvas, const uint64_t counts[MR_STATES],
                const uint64_t trust_counts[MR_TRUSTS])
{
    for (enum mr_state state = 0; state < MR_STATES; state++) {
        if (!counts[state])
            continue;
        canvas_cell(canvas, STRONG, -(LABEL_COLUMNS - 2), "%s", mr_count_text(counts[state]).text);
        canvas_cell(canvas, state_style(state), 13, "  %s", state_word(state));
        canvas_line(canvas, PLAIN, "%s", STATES[state].meaning);
        if (state == MR_UNCHECKED)
            draw_trusts(canvas, trust_counts);
    }
}
