// SPDX-License-Identifier: GPL-2.0-or-later

#include "peers.h"

#include "adapter.h"
#include "endings.h"
#include "notes.h"
#include "variables.h"
#include "wishes.h"

enum { LONGEST_LABEL = 255, KEY_SIZE = 32 };

static str caller_key = str_init("rph_caller"), callee_key = str_init("rph_callee");

int adapter_peer(struct sip_msg *msg, str *label)
{
    // No table can have this label, and an empty record says that the script has given none.
    str text = is_given(label) ? *label : *LITERAL("<null>");
    if (text.len <= LONGEST_LABEL && wish_add(msg, PEER, text))
        return GO_ON;
    module_report("cannot keep a peer's label, which may have 255 bytes");
    return FAILED;
}

// A forked call has several callees until it is answered, each with its own tag.
static str key_for_tag(char key[KEY_SIZE], str tag)
{
    uint32_t hash = 2166136261;
    for (int i = 0; i < tag.len; i++)
        hash = (hash ^ (unsigned char)tag.s[i]) * 16777619;
    return (str){key, snprintf(key, KEY_SIZE, "rph_callee_%08x", hash)};
}

static void note_side(struct dlg_cell *dialog, str key, struct ip_addr *address, str label)
{
    char host[INET6_ADDRSTRLEN] = "", text[sizeof host + LONGEST_LABEL + 4];
    inet_ntop(address->af, address->u.addr, host, sizeof host);
    snprintf(text, sizeof text, "%s;%.*s", host, label.len, label.s ? label.s : "");
    notes_keep(dialog, &key, whole(text));
}

// `side` is a record of "ADDRESS;LABEL", or NULL.
static void add_side(struct facts *facts, struct record *side, const char *label_fact, const char *address_fact)
{
    char *end = side ? memchr(side->text, ';', side->length) : NULL;
    if (end) {
        facts_add(facts, address_fact, (str){side->text, end - side->text});
        facts_add(facts, label_fact, (str){end + 1, side->text + side->length - end - 1});
    }
}

static void recall_side(struct sip_msg *msg, enum kind kind, struct dlg_cell *dialog, bool is_caller, str tag)
{
    char buffer[KEY_SIZE];
    str key = is_caller ? caller_key : key_for_tag(buffer, tag), side = notes_read(dialog, &key);
    if (!side.s && !is_caller)
        side = notes_read(dialog, &callee_key);
    if (side.s && !record_add(transaction_of(msg), kind, 0, side))
        module_report("cannot keep a call's peers");
}

static bool is_at(str side, struct ip_addr *address)
{
    char host[INET6_ADDRSTRLEN] = "";
    inet_ntop(address->af, address->u.addr, host, sizeof host);
    int length = strlen(host);
    return side.len > length && memcmp(side.s, host, length) == 0 && side.s[length] == ';';
}

void peers_recall(struct sip_msg *msg)
{
    bool is_due = peers_matter() && !record_of(msg, NEXT_SIDE) && parse_from_header(msg) == 0;
    struct dlg_cell *dialog = is_due ? server_take_dialog_of(msg) : NULL;
    if (!dialog)
        return;
    if (msg->to && msg->to->parsed) {
        str from_tag = get_from(msg)->tag_value;
        bool is_from_caller = is_same_text(from_tag, server_parties(dialog, false).from_tag);
        // A callee may have copied the caller's tag.
        if (is_same_text(from_tag, get_to(msg)->tag_value))
            is_from_caller = is_at(notes_read(dialog, &caller_key), &msg->rcv.src_ip);
        recall_side(msg, PREVIOUS_SIDE, dialog, is_from_caller, from_tag);
        recall_side(msg, NEXT_SIDE, dialog, !is_from_caller, get_to(msg)->tag_value);
    }
    server_return_dialog(dialog);
}

void peers_add_sender(struct facts *facts, struct sip_msg *msg)
{
    add_side(facts, record_of(msg, PREVIOUS_SIDE), "from-peer", "from-hop");
}

void peers_note_caller(struct dlg_cell *dialog, struct sip_msg *msg)
{
    note_side(dialog, caller_key, &msg->rcv.src_ip, facts_from_peer(NULL, msg));
}

// tm also reports the response to a CANCEL that it has sent on a branch.
static bool makes_dialog(struct sip_msg *response)
{
    return response->REPLY_STATUS < 300 && parse_headers(response, HDR_TO_F | HDR_CSEQ_F, 0) >= 0 && response->cseq &&
           get_cseq(response)->method_id == METHOD_INVITE && response->to && response->to->parsed &&
           get_to(response)->tag_value.len > 0;
}

void peers_note_callee(struct cell *transaction, struct sip_msg *response)
{
    bool is_due = makes_dialog(response) && is_initial_request(transaction->uas.request);
    struct dlg_cell *dialog = is_due ? server_take_dialog_made_by(transaction) : NULL;
    if (!dialog)
        return;
    char buffer[KEY_SIZE];
    int branch = server_answering_branch();
    str key = key_for_tag(buffer, get_to(response)->tag_value), label = wish_for(transaction, PEER, branch);
    struct ip_addr hop;
    su2ip_addr(&hop, &transaction->uac[branch].request.dst.to);
    if (record_add_distinct(transaction, CALLEE_KEY, 0, key))
        note_side(dialog, key, &hop, label);
    if (response->REPLY_STATUS >= 200) {
        note_side(dialog, callee_key, &hop, label);
        server_replicate_notes(dialog);
    }
    server_return_dialog(dialog);
}

void peers_add_for_response(struct facts *facts, struct cell *transaction)
{
    int branch = server_answering_branch();
    struct ip_addr hop;
    su2ip_addr(&hop, &transaction->uac[branch].request.dst.to);
    facts_add_address(facts, "from-hop", &hop);
    facts_add(facts, "from-peer", wish_for(transaction, PEER, branch));
    add_side(facts, record_newest(transaction, NEXT_SIDE), "from-peer", "from-hop");
    facts_add_address(facts, "next-hop", &transaction->uas.request->rcv.src_ip);
    facts_add(facts, "peer", facts_from_peer(transaction, NULL));
    add_side(facts, record_newest(transaction, PREVIOUS_SIDE), "peer", "next-hop");
}

struct recipient peers_for_request(struct cell *transaction, int branch, struct ip_addr *hop)
{
    return (struct recipient){transaction, record_newest(transaction, NEXT_SIDE), wish_for(transaction, PEER, branch),
                              hop};
}

struct recipient peers_for_response(struct cell *transaction)
{
    struct record *side = record_newest(transaction, PREVIOUS_SIDE);
    return (struct recipient){transaction, side, facts_from_peer(transaction, NULL),
                              &transaction->uas.request->rcv.src_ip};
}

bool peers_has_moved(const struct recipient *peer)
{
    return peer->side && peer->address && !is_at(record_text(peer->side), peer->address);
}

const rph_text *peers_egress(const struct recipient *peer, rph_text bytes)
{
    struct facts facts;
    facts_begin(&facts);
    facts_add(&facts, "dialog-values", variables_transaction_values(peer->transaction));
    facts_add(&facts, "peer", peer->label);
    if (peer->side)
        add_side(&facts, peer->side, "peer", "next-hop");
    else if (peer->address)
        facts_add_address(&facts, "next-hop", peer->address);
    else
        facts_add(&facts, "next-hop", *LITERAL(""));
    return rph_egress(enforcer, &(rph_request){.message = bytes, .facts = facts.items, .fact_count = facts.count});
}
