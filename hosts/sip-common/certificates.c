// SPDX-License-Identifier: GPL-2.0-or-later

#include "certificates.h"

char *trust_path, *crl_path, *certificates_path, *certificate_hosts, *certificate_tls_roots;
char *signing_key, *signing_url;
int certificate_wait = 1000;

// What a parcel has before the request's bytes.
struct label {
    struct receive_info origin;
    uint64_t flags;
    bool is_cancel;
};

bool is_receiving_again;

bool certificates_start(void)
{
    char wait[16];
    snprintf(wait, sizeof wait, "%d", certificate_wait);
    char *settings[][2] = {
        {"trust", trust_path},
        {"crl", crl_path},
        {"certificates", certificates_path},
        {"certificate_hosts", certificate_hosts},
        {"certificate_tls_roots", certificate_tls_roots},
        {"certificate_wait", wait},
        {"signing_key", signing_key},
        {"signing_url", signing_url},
    };
    bool is_sound = true;
    for (size_t i = 0; is_sound && i < sizeof settings / sizeof *settings; i++) {
        str name = whole(settings[i][0]), value = whole(settings[i][1]);
        is_sound = rph_signature_setting(enforcer, text_of(&name), text_of(&value));
    }
    if (is_sound && rph_use_signatures(enforcer))
        return true;
    LM_ERR("%s\n", rph_last_error());
    return false;
}

bool certificates_hold(struct sip_msg *request, str bytes)
{
    if (!certificates_are_fetched() || is_receiving_again || !(request->REQ_METHOD & (METHOD_INVITE | METHOD_CANCEL)) ||
        !bytes.s || bytes.len > BUF_SIZE)
        return false;
    rph_request arrived = {
        .message = received_text(request),
        .source = {(const char *)request->rcv.src_ip.u.addr, request->rcv.src_ip.len},
    };
    struct label label = {request->rcv, request->msg_flags, request->REQ_METHOD == METHOD_CANCEL};
    return rph_hold(enforcer, &arrived, (rph_text){(const char *)&label, sizeof label}, text_of(&bytes));
}

static struct label label_of(rph_text parcel)
{
    struct label label;
    memcpy(&label, parcel.data, sizeof label);
    return label;
}

void certificates_fetch(void)
{
    const rph_text *parcel = rph_fetch(enforcer);
    if (!parcel) {
        module_report(rph_last_error());
        sleep(1);
    } else if (parcel->data) {
        server_release(*parcel, label_of(*parcel).is_cancel);
    }
    rph_result_free(parcel);
}

void certificates_receive(rph_text parcel)
{
    // Modules rewrite a message in its buffer, and count on this size.
    static char bytes[BUF_SIZE + 1];
    struct label label = label_of(parcel);
    size_t length = parcel.length - sizeof label;
    memcpy(bytes, parcel.data + sizeof label, length);
    bytes[length] = '\0';
    // The server sends from the socket that this names, and a UDP worker reads from it.
    __typeof__(bind_address) own_socket = bind_address;
    bind_address = label.origin.bind_address;
    is_receiving_again = true;
    server_receive(bytes, length, &label.origin, label.flags);
    bind_address = own_socket;
    is_receiving_again = false;
}
