// SPDX-License-Identifier: MIT OR Apache-2.0
// The C API of rph. Generated from hosts/capi by `make header`; do not edit.
//
// A function that gives a pointer gives NULL if it fails: see rph_last_error. No panic crosses
// this boundary. Free each result with rph_result_free. Structures and numbers never change;
// later releases only add functions.

#ifndef RPH_H
#define RPH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Hint: a reply would go over UDP.
#define RPH_DATAGRAM 1

// Hint: the host cannot challenge.
#define RPH_NO_CHALLENGE 2

// Hint: requests are counted against quotas. rph_enforce does that itself; a question needs the hint.
#define RPH_COUNTS_REQUESTS 16

// Hint: the host calls rph_quota_release when a call ends. Without it, a grant that limits calls gives nothing.
#define RPH_COUNTS_CALLS 32

// Hint: the host calls rph_egress and rph_relay_response. Without it, a request keeps only the values that
// every egress table leaves alone.
#define RPH_APPLIES_EGRESS 64

// Only in the answer of rph_needs: the policy has `signed-by`, which needs rph_use_signatures.
#define RPH_VERIFIES_TOKENS 128

// Only in the answer of rph_needs: the policy sheds by load, which needs rph_note_backlog.
#define RPH_MEASURES_BACKLOG 256

// Mistake: a request leaves with a priority header, and was never judged.
#define RPH_UNJUDGED 0

// Mistake: a request leaves with a priority header, although it was refused or challenged.
#define RPH_REFUSAL_IGNORED 1

// Mistake: a caller was named after credentials that no function has checked.
#define RPH_UNCHECKED_CREDENTIALS 2

// Mistake: a caller is challenged for credentials that the request already has.
#define RPH_CREDENTIALS_IGNORED 3

// Mistake: an INVITE with a To tag of no live call passes every pool.
#define RPH_UNKNOWN_CALL 4

// Mistake: a call asks for a line before it has been judged.
#define RPH_ADMITTED_UNJUDGED 5

// Mistake: a call leaves, although its pool has refused it.
#define RPH_POOL_IGNORED 6

// Mistake: a request is given a fact that a script cannot give.
#define RPH_UNKNOWN_FACT 7

// How much a log line matters.
typedef enum rph_level {
  // The component or a reload failed.
  RPH_ERROR = 0,
  // A decision that the policy wants logged, or a reload.
  RPH_NOTICE = 1,
} rph_level;

// What the host must do with a request.
typedef enum rph_action {
  // Apply the edits and go on.
  RPH_FORWARD = 0,
  // Send the reply.
  RPH_REJECT = 1,
  // Ask for credentials, then decide again with the user.
  RPH_CHALLENGE = 2,
} rph_action;

// What becomes of a call.
typedef enum rph_fate {
  // Let it go on.
  RPH_START = 0,
  // Send the reply, and keep it waiting.
  RPH_WAIT = 1,
  // Send the reply. With none, the call has ended while it waited.
  RPH_REFUSE = 2,
  // End it, with the Reason header of the reply. If it is unanswered, send the reply too.
  RPH_PREEMPT = 3,
} rph_fate;

// A policy in a running component, for one thread at a time. A forked process may use its copy.
typedef struct rph rph;

// Bytes with no closing NUL. With `data` NULL, it is absent.
typedef struct rph_text {
  // The first byte.
  const char *data;
  // How many there are.
  size_t length;
} rph_text;

// What a server lends to rph. Any member may be NULL. No callback may call rph.
typedef struct rph_host {
  // Passed to `log`, `count` and `wake`.
  void *context;
  // Like malloc. In a server that forks, it gives memory that all processes share.
  void *(*allocate)(size_t size);
  // Like free, for what `allocate` gave.
  void (*release)(void *block);
  // Writes one line, which holds no control character.
  void (*log)(void *context, enum rph_level level, struct rph_text line);
  // Adds one to a counter; see rph_counter_name.
  void (*count)(void *context, size_t counter);
  // Asks for a call of rph_collect soon, in any process.
  void (*wake)(void *context);
} rph_host;

// Replaces the bytes from `start` up to `end` with `text`. It removes or adds whole lines.
typedef struct rph_edit {
  // Offset of the first byte to remove.
  uint32_t start;
  // Offset after the last byte to remove.
  uint32_t end;
  // What to put there.
  struct rph_text text;
} rph_edit;

// A response to send.
typedef struct rph_reply {
  // The status code; 0 if there is nothing to send.
  uint16_t status;
  // The reason phrase.
  struct rph_text phrase;
  // Header lines to add, each ending in CRLF.
  struct rph_text headers;
} rph_reply;

// The answer for one message.
typedef struct rph_decision {
  // What to do.
  enum rph_action action;
  // The rank of `selected`, or 0.
  uint32_t rank;
  // Why, as a stable code.
  struct rph_text reason;
  // The highest-ranked value that leaves; empty if there is none.
  struct rph_text selected;
  // All values that leave: `dsn.flash, wps.3`.
  struct rph_text values;
  // Changes to make, in order, within the message and not overlapping.
  const struct rph_edit *edits;
  // How many there are.
  size_t edit_count;
  // What to send, unless the action is RPH_FORWARD.
  struct rph_reply reply;
} rph_decision;

// Something else that the host knows: a fact of the WIT contract, such as `dialog-values` or `group`; or
// `unknown-call`, with any value, for an INVITE with a To tag that belongs to no answered call. Under a
// policy with a pool, that gets 481.
typedef struct rph_fact {
  // What this is.
  struct rph_text name;
  // Its bytes.
  struct rph_text value;
} rph_fact;

// A request and what the host knows about it. Zero what is unknown.
typedef struct rph_request {
  // The message.
  struct rph_text message;
  // Its source address: 4 or 16 bytes in network order.
  struct rph_text source;
  // Whom the host has authenticated.
  struct rph_text user;
  // The `values` with which this very request has already been let through, if it has.
  struct rph_text earlier_values;
  // Further facts.
  const struct rph_fact *facts;
  // How many there are.
  size_t fact_count;
  // A sum of hints, such as RPH_DATAGRAM.
  uint32_t hints;
} rph_request;

// One number about this server's calls in a pool, or about those of one selected value.
typedef struct rph_gauge {
  // What it measures, such as `pool_used` or `value_peak`.
  struct rph_text name;
  // The pool's name.
  struct rph_text pool;
  // The value, or `none` for calls without priority. Empty for the whole pool.
  struct rph_text value;
  // All three as one name, for statistics that have no labels.
  struct rph_text statistic;
} rph_gauge;

// All gauges.
typedef struct rph_gauges {
  // Those of whole pools come first.
  const struct rph_gauge *items;
  // How many there are.
  size_t count;
} rph_gauges;

// The calls of one class in a pool.
typedef struct rph_class {
  // Their understood values; empty for calls without priority.
  struct rph_text values;
  // The units that they hold.
  uint64_t used;
  // How many wait.
  uint64_t waiting;
} rph_class;

// A pool's occupancy.
typedef struct rph_pool {
  // Its name.
  struct rph_text name;
  // Its units; 0 if a reload has removed it.
  uint64_t capacity;
  // The units in use.
  uint64_t used;
  // How many calls wait.
  uint64_t waiting;
  // Its calls by class.
  const struct rph_class *classes;
  // How many classes there are.
  size_t class_count;
} rph_pool;

// All pools.
typedef struct rph_pools {
  // The pools, by name.
  const struct rph_pool *items;
  // How many there are.
  size_t count;
} rph_pools;

// One server's part of a pool.
typedef struct rph_part {
  // Its calls, under the server's name and with the capacity in the server's policy.
  struct rph_pool calls;
  // False once it has stopped reporting. Its calls then count until the grace time is over.
  bool is_live;
  // Microseconds since it was last heard of.
  uint64_t age;
} rph_part;

// A pool with the calls of all servers.
typedef struct rph_shared_pool {
  // The sum of the parts.
  struct rph_pool whole;
  // This server's is first.
  const struct rph_part *parts;
  // How many parts there are.
  size_t part_count;
} rph_shared_pool;

// All pools, with the calls of all servers.
typedef struct rph_shared_pools {
  // The pools, by name.
  const struct rph_shared_pool *items;
  // How many there are.
  size_t count;
  // Whether rph_share has been called.
  bool has_store;
  // Whether new calls are decided with the store.
  bool is_store_up;
} rph_shared_pools;

// How far behind its work a worker was when it took a request. Times are in microseconds.
typedef struct rph_backlog {
  // How long the request had waited or, if that is not known, a quarter of the time since the worker rested.
  uint64_t waited;
  // How long the worker has had nothing to do since its last backlog.
  uint64_t rested;
  // The percentage that is in use of a buffer which drops requests when it is full; 0 if there is none.
  uint32_t fullness;
} rph_backlog;

// How a server finds a call again. The numbers are its own.
typedef struct rph_holder {
  // Its dialog, by which it is released; 0 if the server could make none, which is a failure.
  uint64_t dialog;
  // Its INVITE transaction.
  uint64_t transaction;
} rph_holder;

// Something to do to a call.
typedef struct rph_order {
  // The call.
  struct rph_holder holder;
  // What becomes of it.
  enum rph_fate fate;
  // Why, as a stable code.
  struct rph_text reason;
  // The response to send.
  struct rph_reply reply;
  // For RPH_PREEMPT, the Reason header line alone, for a BYE or CANCEL.
  struct rph_text reason_header;
  // Microseconds since the call arrived.
  uint64_t age;
} rph_order;

// Orders to carry out in turn.
typedef struct rph_orders {
  // The orders.
  const struct rph_order *items;
  // How many there are.
  size_t count;
  // After rph_collect: microseconds until it must be called again, or -1 for not until `wake`.
  int64_t again_in;
} rph_orders;

// A call that asks for units. Until rph_answered, calls with the same Call-ID, From tag and CSeq
// count once.
typedef struct rph_call {
  // The `values` of its decision.
  struct rph_text values;
  // Its Call-ID.
  struct rph_text call_id;
  // The tag of its From header.
  struct rph_text from_tag;
  // The number in its CSeq header.
  uint32_t cseq;
  // How many units it takes.
  uint32_t units;
  // How the server finds it again.
  struct rph_holder holder;
  // Whether the server can keep it waiting. If not, it is refused instead.
  bool can_wait;
} rph_call;

// A dialog as a `Replaces` header names it.
typedef struct rph_replaced {
  // Its Call-ID.
  struct rph_text call_id;
  // The tag of one side.
  struct rph_text from_tag;
  // The tag of the other.
  struct rph_text to_tag;
} rph_replaced;

// The answer to a question.
typedef struct rph_answer {
  // RPH_FORWARD: yes, or valid. RPH_REJECT: no, or invalid. RPH_CHALLENGE: ask who calls.
  enum rph_action action;
  // The rank that rph_select_highest found, or 0.
  uint32_t rank;
  // A stable code: `ok`, `absent`, an error's code or an authorization's reason.
  struct rph_text code;
  // The result, or what is invalid in words.
  struct rph_text text;
} rph_answer;

// An answered dialog that may hold units which this server does not count.
typedef struct rph_survivor {
  // Its number on this server.
  uint64_t dialog;
  // What rph_receipt gave for it.
  struct rph_text receipt;
  // Its Call-ID, for the log.
  struct rph_text call_id;
  // Set by rph_restore if it counts the dialog from now on. Call rph_release when that ends.
  bool is_restored;
  // Set by rph_restore if a live server counts it.
  bool is_counted_elsewhere;
} rph_survivor;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Loads a policy file, and a component file or, with NULL, the built-in component. `host` may be
// NULL. No thread is left running, so the caller may fork. NULL: see rph_last_error, which for an
// invalid policy gives the diagnostics of `rph check`.
//
// # Safety
//
// The paths are C strings, and the callbacks stay valid for as long as the result is used.
struct rph *rph_new(const struct rph_host *host, const char *policy, const char *component);

// Ends the thread that keeps the time limit, which any later call may start again. Call it before you fork, while no
// other thread is in this library.
void rph_prepare_fork(void);

// A handle for another thread, with the same policy, overload meter and pools.
struct rph *rph_sibling(const struct rph *handle);

// Frees a handle, and with the last of a process the shared memory too. After a fork, call it in
// no process but the last.
void rph_free(struct rph *handle);

// Reads the policy file again and, if it is valid, makes it every worker's. Gives its generation,
// from 1; or 0, with the old policy kept: see rph_last_error.
uint64_t rph_reload(struct rph *handle);

// The hints that the policy's rules need: a sum of RPH_COUNTS_REQUESTS, RPH_COUNTS_CALLS,
// RPH_APPLIES_EGRESS, RPH_VERIFIES_TOKENS and RPH_MEASURES_BACKLOG. Without its hint, a rule fails closed.
uint32_t rph_needs(struct rph *handle);

// Says which hints the server cannot give, so that a reloaded policy which needs one is refused, with
// `advice` for the operator. Call it before any fork. False if the present policy needs one: see
// rph_last_error.
//
// # Safety
//
// The text is valid.
bool rph_limit(struct rph *handle,
               uint32_t hints,
               struct rph_text advice);

// The name of a counter, from 0 up; after the last, `data` is NULL. It lasts as long as the handle.
struct rph_text rph_counter_name(const struct rph *handle, size_t counter);

// Counts and logs a failure of the host's own, such as an order that it could not carry out.
//
// # Safety
//
// The text is valid.
void rph_report_failure(const struct rph *handle, struct rph_text cause);

// Gives an amendment: what a decision has removed from `message` and set on it, for rph_uphold. It
// is empty if there is nothing to uphold, and means nothing to another release, so do not store it.
//
// `earlier` is the same message's last amendment, or absent. With `decision` NULL, the message has
// just arrived, and the result is the `earlier` for its first decision: then no claim can leave that
// was hidden from the decision.
//
// # Safety
//
// The texts are valid or absent, and `decision` is NULL or was made for `message`.
const struct rph_text *rph_amend(const struct rph *handle,
                                 struct rph_text earlier,
                                 struct rph_text message,
                                 const struct rph_decision *decision);

// Gives the bytes that must leave in the place of `message`; their `data` is NULL if it may leave as
// it is. `own_lines` are header lines that the server's script has added since the decision, or
// absent: their values stay.
//
// With `is_same_message` false, it may be another message of the transaction, such as a CANCEL or a
// later response, and is corrected only if the edits have clearly been undone in it.
//
// # Safety
//
// The texts are valid or absent.
const struct rph_text *rph_uphold(const struct rph *handle,
                                  struct rph_text amendment,
                                  struct rph_text message,
                                  struct rph_text own_lines,
                                  bool is_same_message);

// Decides on a request, sheds it under overload, counts and logs. If the component fails, the
// decision is the policy's `on.failure`.
//
// # Safety
//
// The request's pointers are valid or NULL.
const struct rph_decision *rph_enforce(struct rph *handle, const struct rph_request *request);

// Gives the edits that cap a response at the `values` of its request's decision.
//
// # Safety
//
// Both texts are valid.
const struct rph_decision *rph_enforce_response(struct rph *handle,
                                                struct rph_text message,
                                                struct rph_text request_values);

// The answer to an OPTIONS request.
//
// # Safety
//
// The request's pointers are valid or NULL.
const struct rph_reply *rph_answer_options(struct rph *handle, const struct rph_request *request);

// Why this thread's last failing call failed. It lasts until the next one fails.
const char *rph_last_error(void);

// Frees whatever a function of this library gives as a pointer to constant data, such as a decision. NULL is allowed.
//
// # Safety
//
// `result` came from this library, and is not used again.
void rph_result_free(const void *result);

// The gauges of the policy's pools, and of those that still hold calls.
const struct rph_gauges *rph_list_gauges(struct rph *handle);

// What a gauge shows now; 0 if there is no such gauge.
//
// # Safety
//
// The gauge's texts are valid or absent.
uint64_t rph_read_gauge(struct rph *handle, const struct rph_gauge *gauge);

// Each `name` that a gauge can have, from 0 up; after the last, `data` is NULL. Those of whole pools
// start with `pool_`.
struct rph_text rph_gauge_kind(size_t kind);

// The pools of the policy, and those that still hold calls, with this server's calls in them.
const struct rph_pools *rph_occupancy(struct rph *handle);

// As rph_occupancy, with the other servers' calls as this one last saw them.
const struct rph_shared_pools *rph_survey(struct rph *handle);

// Gives the backlog of the request that this worker now takes. Call it with NULL once at start-up, and whenever the
// worker is done with such a request. In a host that never calls it, an `[overload]` without a `rate` lets 100
// requests a second through.
void rph_note_backlog(struct rph *handle,
                      const struct rph_backlog *backlog);

// Refuses, counts and logs a request that would be shed whoever its caller turns out to be. With RPH_FORWARD, the
// decision says nothing else, and the request still needs rph_enforce.
//
// # Safety
//
// The request's pointers are valid or NULL.
const struct rph_decision *rph_shed_early(struct rph *handle,
                                          const struct rph_request *request);

// Sheds a new call by load before the host has parsed its datagram, which came from `port` of the request's `source`.
// Give it every datagram, after rph_note_backlog for an INVITE. It gives the 503 to send back, or an empty text for
// the ACK of such a 503, which the host drops. If the text's `data` is NULL, the host handles the datagram as usual.
//
// # Safety
//
// The request's pointers are valid or NULL.
const struct rph_text *rph_shed_datagram(struct rph *handle,
                                         const struct rph_request *request,
                                         uint16_t port);

// Gives the bytes that must leave in the place of a request; their `data` is NULL if it may leave as it is.
// Call it for each branch, with the facts `peer` and `next-hop`, and with the `values` of its decision as
// the fact `dialog-values`.
//
// # Safety
//
// The request's pointers are valid or NULL.
const struct rph_text *rph_egress(struct rph *handle,
                                  const struct rph_request *request);

// As rph_enforce_response, with the request's values as the fact `dialog-values`. The source and the facts
// `from-peer` and `from-hop` say who has sent the response, and `peer` and `next-hop` who gets it.
//
// # Safety
//
// The response's pointers are valid or NULL.
const struct rph_decision *rph_relay_response(struct rph *handle,
                                              const struct rph_request *response);

// Decides on a call. The last order is the call's own; any before it are preemptions. After
// RPH_WAIT, suspend the call and call rph_parked. NULL: the policy has no such pool.
//
// # Safety
//
// The texts are valid or absent.
const struct rph_orders *rph_admit(struct rph *handle,
                                   struct rph_text pool,
                                   const struct rph_call *call);

// Reads a request's `Replaces` header (RFC 3891) into texts that point into `message`. False if it has none.
//
// # Safety
//
// The text is valid.
bool rph_replaces(struct rph_text message,
                  struct rph_replaced *replaced);

// As rph_admit, for a call that replaces the dialog `replaced`, or with 0 none. If that dialog holds enough
// units of the pool, the call takes them over.
//
// # Safety
//
// The texts are valid or absent.
const struct rph_orders *rph_admit_replacing(struct rph *handle,
                                             struct rph_text pool,
                                             const struct rph_call *call,
                                             uint64_t replaced);

// Says that a waiting call is suspended. Until then, rph_collect holds its orders back.
void rph_parked(struct rph *handle, struct rph_holder holder);

// Says that a dialog's call is answered.
void rph_answered(struct rph *handle, uint64_t dialog);

// Takes a dialog's call out of one pool or, if `pool` is absent, out of all. Twice does no harm.
//
// # Safety
//
// The text is valid or absent.
void rph_release(struct rph *handle, uint64_t dialog, struct rph_text pool);

// The orders for waiting calls that are due. Each waiter gets one last order: RPH_START or RPH_REFUSE.
// After rph_share there is also RPH_PREEMPT, for a call that makes room for one on another server.
const struct rph_orders *rph_collect(struct rph *handle);

// Parses the text after a header's colon; `text` is its values. `header` is the header's name.
//
// # Safety
//
// The texts are valid.
const struct rph_answer *rph_parse(struct rph *handle,
                                   struct rph_text header,
                                   struct rph_text value);

// Parses all lines of one header in a message; `text` is its values.
//
// # Safety
//
// The texts are valid.
const struct rph_answer *rph_parse_message(struct rph *handle,
                                           struct rph_text header,
                                           struct rph_text message);

// Checks an ordering such as `ets=wps > dsn`; `text` is all its values in the same notation.
// Here and below, an absent or empty `order` stands for the policy's.
//
// # Safety
//
// The text is valid or absent.
const struct rph_answer *rph_build_ordering(struct rph *handle, struct rph_text order);

// Finds the highest of some values, written as in the header; `text` is that value.
//
// # Safety
//
// The texts are valid; `order` may be absent.
const struct rph_answer *rph_select_highest(struct rph *handle,
                                            struct rph_text values,
                                            struct rph_text order);

// Whether a request's sender may use one value; `text` is their highest of its namespace.
//
// # Safety
//
// The request's pointers are valid or NULL, and the text is valid.
const struct rph_answer *rph_authorize_check(struct rph *handle,
                                             const struct rph_request *request,
                                             struct rph_text value);

// `text` is the value of an Accept-Resource-Priority header that lists an ordering.
//
// # Safety
//
// The text is valid or absent.
const struct rph_answer *rph_build_accept_header(struct rph *handle, struct rph_text order);

// With the hint RPH_COUNTS_CALLS, a decision may count its call against a quota. Then this is not 0,
// and must be given to rph_quota_release when the call ends, or if it is never made.
//
// # Safety
//
// `decision` is NULL, or came from this library and has not been freed.
uint64_t rph_quota_ticket(const struct rph_decision *decision);

// Says that the call of a ticket is answered. Until then, a copy of its INVITE counts with it.
void rph_quota_answered(struct rph *handle, uint64_t ticket);

// Says that the call of a ticket has ended. Twice does no harm.
void rph_quota_release(struct rph *handle, uint64_t ticket);

// A line to keep with a dialog wherever the dialog is stored or replicated. Ask for it after each
// rph_admit. It is empty if the dialog has no call.
const struct rph_text *rph_receipt(struct rph *handle, uint64_t dialog);

// As rph_release, also for a call that another server counts. Call it on one server only, and keep
// what it gives in the receipt's place.
//
// # Safety
//
// The texts are valid or absent.
const struct rph_text *rph_release_receipt(struct rph *handle,
                                           uint64_t dialog,
                                           struct rph_text receipt,
                                           struct rph_text pool);

// Whether the server should offer its dialogs to rph_restore now. Ask about once a second.
bool rph_wants_survivors(const struct rph *handle);

// Counts the calls of earlier runs with this server's name, and of silent servers that nobody else has
// taken over. A dialog may be offered any number of times. But if this server would not learn of its end
// elsewhere, as with a copy from a database, stop offering it once either of its flags has been set.
//
// # Safety
//
// There are `count` survivors, whose texts are valid or absent.
void rph_restore(struct rph *handle,
                 struct rph_survivor *survivors,
                 size_t count);

// Counts one of the mistakes above, which the server's script has made with `message`. The first of
// each kind is logged, with its fix.
//
// # Safety
//
// The text is valid.
void rph_report_mistake(const struct rph *handle, uint32_t mistake, struct rph_text message);

// Whether rph_enforce would ask for credentials, or would but for a dry run. It counts and logs nothing.
//
// # Safety
//
// The request's pointers are valid or NULL.
bool rph_would_challenge(struct rph *handle,
                         const struct rph_request *request);

// Whether the policy has a pool of this name or, if `pool` is absent, any.
//
// # Safety
//
// The text is valid or absent.
bool rph_has_pool(struct rph *handle, struct rph_text pool);

// One attribute of a call with the `values` of its decision, or `tos`; its `data` is NULL if it has none.
//
// # Safety
//
// The texts are valid or absent.
const struct rph_text *rph_attribute(struct rph *handle,
                                     struct rph_text values,
                                     struct rph_text name);

// The well-formed values that a request claims, written as a decision's `values` are, and at most 255 bytes.
//
// # Safety
//
// The text is valid.
const struct rph_text *rph_claimed(struct rph_text message);

// Names the server, for its receipts and for the other servers: 1 to 64 letters, digits and signs of
// `.:-_[]/@`. Call it before any fork, sibling or rph_share. False: see rph_last_error.
//
// # Safety
//
// The text is valid.
bool rph_set_name(struct rph *handle,
                  struct rph_text name);

// Shares all pools through the Redis or Valkey at a URL. A silent server's calls stay counted for
// `grace_seconds`. Without the store, a server reckons with at least `servers` of its kind. Call it
// before any fork or sibling: it connects to nothing. False: see rph_last_error, which never holds a
// password.
//
// # Safety
//
// The URL is a C string.
bool rph_share(struct rph *handle,
               const char *url,
               uint32_t grace_seconds,
               uint32_t servers);

// Talks to the store, and decides on the calls that rph_admit has been given in any process. Call it
// in a loop, in one process or thread that does nothing else: it sleeps until there is work, for a
// quarter of a second at most. It starts threads. False: see rph_last_error.
bool rph_keep(struct rph *handle);

// Says that an RPH_PREEMPT from rph_collect is carried out, so that the call which it makes room for
// goes on at another server.
void rph_carried_out(struct rph *handle,
                     uint64_t dialog);

// Notes one setting for rph_use_signatures: `trust`, `crl`, `certificates`, `certificate_hosts`,
// `certificate_tls_roots`, `certificate_wait`, `signing_key` or `signing_url`. An empty value leaves it unset.
// False: see rph_last_error.
//
// # Safety
//
// Both texts are valid.
bool rph_signature_setting(struct rph *handle,
                           struct rph_text name,
                           struct rph_text value);

// Reads the files that the settings name, as each rph_reload will. From then on rph_enforce checks tokens. Without
// `trust`, a policy with `signed-by` is refused. Call it before any fork or sibling: it connects to nothing.
// False: see rph_last_error.
bool rph_use_signatures(struct rph *handle);

// Call it for each INVITE and CANCEL as it arrives. True: it must wait for a certificate, so drop it. rph_fetch
// later gives `prefix` and `bytes` back as one text, from which the host receives it again, without asking here.
//
// # Safety
//
// The request's pointers and both texts are valid or NULL.
bool rph_hold(struct rph *handle,
              const struct rph_request *request,
              struct rph_text prefix,
              struct rph_text bytes);

// Fetches certificates. Call it in a loop, in one process or thread that is no SIP worker. It gives what rph_hold
// has kept of a request that must now go on; or it sleeps, for a quarter of a second at most, and gives `data`
// NULL. It starts threads. NULL: see rph_last_error.
const struct rph_text *rph_fetch(struct rph *handle);

// The provider codes of the tokens that a decision has believed: `1234, 567J`.
//
// # Safety
//
// The decision is one that this library has given.
const struct rph_text *rph_signers(const struct rph_decision *decision);

// The header lines, each ending in CRLF, to add to the responses of a request that goes on although its token has
// failed (RFC 9410).
//
// # Safety
//
// The decision is one that this library has given.
const struct rph_text *rph_response_headers(const struct rph_decision *decision);

// The `Identity` line, ending in CRLF, for the bytes of an INVITE as they leave. `values` are those of its
// decision. `is_callback` vouches for `Priority: psap-callback`. Its `data` is NULL if there is nothing to sign, or
// if signing has failed, which is logged; the call then goes on unsigned.
//
// # Safety
//
// Both texts are valid.
const struct rph_text *rph_sign(struct rph *handle,
                                struct rph_text message,
                                struct rph_text values,
                                bool is_callback);

// A message with header lines added after its own. Its `data` is NULL if the message has them all, or is no message.
//
// # Safety
//
// Both texts are valid.
const struct rph_text *rph_add_headers(struct rph_text message,
                                       struct rph_text lines);

// A response without the reasons that are about the token in `own_line`, which rph_sign has given: the caller
// never saw it (RFC 9410). `request` is the one that was received. Its `data` is NULL if the response has none.
//
// # Safety
//
// The texts are valid.
const struct rph_text *rph_remove_own_reasons(struct rph_text response,
                                              struct rph_text own_line,
                                              struct rph_text request);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* RPH_H */
