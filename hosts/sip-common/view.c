// SPDX-License-Identifier: GPL-2.0-or-later

#include "view.h"

// Walks the lumps twice: to measure the view, then to write it.
struct writer {
    struct piece *pieces;
    char *text;
    size_t piece_count;
    size_t length;
};

static void put(struct writer *writer, const char *bytes, struct piece piece)
{
    if (writer->pieces) {
        writer->pieces[writer->piece_count] = piece;
        memcpy(writer->text + writer->length, bytes, piece.length);
    }
    writer->piece_count++;
    writer->length += piece.length;
}

// Other kinds of lump stand for an address within a line, which no decision reads.
static void put_lump(struct writer *writer, struct lump *lump)
{
    if (lump->op == LUMP_ADD && lump->len > 0)
        put(writer, lump->u.value, (struct piece){.length = lump->len, .added = lump});
}

static void put_received(struct writer *writer, struct sip_msg *msg, size_t *at, size_t end)
{
    end = end < msg->len ? end : msg->len;
    if (end > *at) {
        put(writer, msg->buf + *at, (struct piece){.length = end - *at, .offset = *at});
        *at = end;
    }
}

static void write_view(struct writer *writer, struct sip_msg *msg)
{
    size_t at = 0, last_removal = 0;
    for (struct lump *lump = msg->add_rm; lump; lump = lump->next) {
        if (SKIPS_LUMPS_IN_REMOVED_TEXT && (size_t)lump->u.offset < at && (size_t)lump->u.offset != last_removal)
            continue;
        if (lump->op == LUMP_DEL)
            last_removal = lump->u.offset;
        if (lump->op == LUMP_DEL || lump->op == LUMP_NOP)
            put_received(writer, msg, &at, lump->u.offset);
        for (struct lump *before = lump->before; before; before = before->before)
            put_lump(writer, before);
        put_lump(writer, lump);
        if (lump->op == LUMP_DEL && (size_t)lump->u.offset + lump->len > at)
            at = (size_t)lump->u.offset + lump->len;
        for (struct lump *after = lump->after; after; after = after->after)
            put_lump(writer, after);
    }
    put_received(writer, msg, &at, msg->len);
}

bool view_open(struct view *view, struct sip_msg *msg)
{
    *view = (struct view){.text = received_text(msg), .msg = msg};
    if (!msg->add_rm)
        return true;
    struct writer size = {0};
    write_view(&size, msg);
    struct piece *pieces = pkg_malloc(size.piece_count * sizeof *pieces + size.length);
    if (!pieces)
        return false;
    struct writer writer = {.pieces = pieces, .text = (char *)(pieces + size.piece_count)};
    write_view(&writer, msg);
    *view = (struct view){{writer.text, writer.length}, msg, pieces, writer.piece_count};
    return true;
}

void view_close(struct view *view)
{
    if (view->pieces)
        pkg_free(view->pieces);
}

static bool remove_range(struct view *view, size_t start, size_t end)
{
    if (!view->pieces)
        return del_lump(view->msg, start, end - start, HDR_OTHER_T) != NULL;
    size_t base = 0;
    for (size_t i = 0; i < view->piece_count && base < end; base += view->pieces[i++].length) {
        struct piece *piece = &view->pieces[i];
        size_t from = start > base ? start - base : 0;
        size_t to = end - base < piece->length ? end - base : piece->length;
        if (from >= to)
            continue;
        if (piece->added) {
            if (!server_prepare_cut(piece->added))
                return false;
            char *text = piece->added->u.value;
            memmove(text + from, text + to, piece->added->len - to);
            piece->added->len -= to - from;
        } else if (!del_lump(view->msg, piece->offset + from, to - from, HDR_OTHER_T)) {
            return false;
        }
    }
    return true;
}

// A decision adds lines only at the end of the head.
static bool append_lines(struct sip_msg *msg, rph_text lines)
{
    if (parse_headers(msg, HDR_EOH_F, 0) < 0)
        return false;
    struct lump *anchor = server_anchor(msg, msg->unparsed - msg->buf);
    char *copy = anchor ? pkg_malloc(lines.length) : NULL;
    if (!copy)
        return false;
    memcpy(copy, lines.data, lines.length);
    if (insert_new_lump_before(anchor, copy, lines.length, HDR_OTHER_T))
        return true;
    pkg_free(copy);
    return false;
}

bool view_edit(struct view *view, const rph_decision *decision)
{
    // From the last, so that cutting a lump's text moves nothing that is still to be cut.
    for (size_t i = decision->edit_count; i-- > 0;) {
        const rph_edit *edit = &decision->edits[i];
        if (edit->end > edit->start && !remove_range(view, edit->start, edit->end))
            return false;
        if (edit->text.length > 0 && !append_lines(view->msg, edit->text))
            return false;
    }
    return true;
}

bool mentions_priority(str text)
{
    static const char HEADER[] = "Resource-Priority";
    enum { LENGTH = sizeof HEADER - 1, HYPHEN = sizeof "Resource" - 1 };
    for (char *at = text.s, *end = text.s + text.len; (at = memchr(at, '-', end - at)); at++)
        if (at - text.s >= HYPHEN && end - at >= LENGTH - HYPHEN && strncasecmp(at - HYPHEN, HEADER, LENGTH) == 0)
            return true;
    return false;
}

static void extend(str *text, str more)
{
    char *longer = more.len > 0 ? realloc(text->s, text->len + more.len) : NULL;
    if (longer) {
        memcpy(longer + text->len, more.s, more.len);
        *text = (str){longer, text->len + more.len};
    }
}

// The functions that add a header put it before an anchor; the others put their text after one.
str view_script_lines(struct sip_msg *msg, str left_out, str start)
{
    str lines = {0};
    extend(&lines, start);
    for (struct lump *anchor = msg->add_rm; anchor; anchor = anchor->next) {
        for (struct lump *added = anchor->op == LUMP_NOP ? anchor->before : NULL; added; added = added->before) {
            str text = {added->u.value, added->len};
            if (added->op == LUMP_ADD && text.len > 0 && mentions_priority(text) && !holds_text(left_out, text))
                extend(&lines, text);
        }
    }
    return lines;
}

static bool removes_priority_line(struct sip_msg *msg, struct lump *lump)
{
    enum { NAME_LENGTH = sizeof "Resource-Priority" - 1 };
    char *text = msg->buf + lump->u.offset;
    return lump->op == LUMP_DEL && lump->len > NAME_LENGTH && (size_t)lump->u.offset + lump->len <= msg->len &&
           mentions_priority((str){text, NAME_LENGTH}) && text[lump->len - 1] == '\n';
}

void view_drop_orphans(struct sip_msg *msg)
{
    for (struct lump *removal = msg->add_rm; removal; removal = removal->next) {
        for (struct lump *edit = removes_priority_line(msg, removal) ? msg->add_rm : NULL; edit; edit = edit->next) {
            // An anchor at the line's very start belongs to the gap before it.
            size_t first = removal->u.offset + (edit->op != LUMP_DEL), end = removal->u.offset + removal->len;
            if ((size_t)edit->u.offset < first || (size_t)edit->u.offset >= end ||
                (size_t)edit->u.offset + edit->len > end)
                continue;
            for (struct lump *added = edit->after; added; added = added->after)
                added->len = added->op == LUMP_ADD ? 0 : added->len;
            for (struct lump *added = edit->before; added; added = added->before)
                added->len = added->op == LUMP_ADD ? 0 : added->len;
        }
    }
}
