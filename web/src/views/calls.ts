// The calls of a trace: their summary and list, the chosen call's ladder, and the way to a message and back.

import type { Entry } from "../answers";
import type { Arrow, Call, CallList } from "../call-answers";
import { type Child, element, fill, onClick, part } from "../dom";
import type { MessageStore } from "../message-store";
import { causeOf, place } from "../words";
import { CallLadder } from "./call-ladder";
import { CallListView } from "./call-list";
import { callSummaryView } from "./call-summary";
import { findingWords } from "./call-words";

export class CallsView {
  private readonly list = new CallListView((call) => this.showCall(call));
  private ladder: CallLadder | null = null;
  /** The number of the message that is open, which outlasts a change of policy. */
  private open: number | null = null;

  constructor(
    private readonly store: MessageStore,
    private readonly onEntry: (entry: Entry | null) => void,
  ) {
    onClick("opened-back", () => this.goBack());
    part("opened").addEventListener("keydown", ({ key }) => key === "Escape" && this.goBack());
  }

  reset(): void {
    this.list.reset();
    this.open = null;
  }

  show(calls: CallList): void {
    part("calls").hidden = false;
    fill(part("call-summary"), ...callSummaryView(calls));
    this.list.show(calls);
  }

  hide(): void {
    this.store.cancel();
    this.ladder = null;
    part("calls").hidden = true;
    part("opened-bar").hidden = true;
    for (const id of ["call-summary", "call-list", "call"]) fill(part(id));
  }

  private showCall(call: Call | null): void {
    this.ladder = call && new CallLadder(call, (arrow) => this.enter(arrow, call));
    fill(part("call"), ...(call ? callHead(call) : []), this.ladder?.box);
    part("call-keys").hidden = !call;
    const open = call?.arrows.find((arrow) => arrow.number === this.open);
    if (call && open) void this.showMessage(open, call);
    else this.close();
    this.ladder?.reveal();
  }

  private enter(arrow: Arrow, call: Call): void {
    const moveIn = (): void => {
      part("opened").focus({ preventScroll: true });
      part("opened").scrollIntoView({ block: "nearest" });
    };
    // A message that took a while needs more room than the note about it did, but must not take the focus back.
    void this.showMessage(arrow, call).then(() => document.activeElement === part("opened") && moveIn());
    moveIn();
  }

  private async showMessage(arrow: Arrow, call: Call): Promise<void> {
    const say = (text: string): void => void fill(part("opened-status"), text);
    const atHand = this.store.atHand(arrow.number);
    this.store.cancel();
    this.open = arrow.number;
    this.ladder?.markOpen(arrow.number);
    part("opened-bar").hidden = false;
    this.onEntry(atHand ?? null);
    const reading = `Reading the input again for ${place(arrow)}…`;
    say(atHand ? "" : reading);
    if (atHand) return;
    try {
      const entry = await this.store.fetch(arrow.number, call, (done) => say(`${reading} ${Math.floor(done * 100)}%`));
      if (!entry) return;
      say("");
      this.onEntry(entry);
    } catch (error) {
      say(`The message could not be opened: ${causeOf(error)}.`);
    }
  }

  private goBack(): void {
    if (this.open !== null) this.ladder?.focus(this.open);
  }

  private close(): void {
    this.store.cancel();
    this.open = null;
    part("opened-bar").hidden = true;
    this.onEntry(null);
  }
}

function callHead({ call_id, legs, findings }: Call): Child[] {
  const joined = legs
    .filter((leg) => leg.joined_by)
    .map((leg) => element("span", "", `It goes on as ${leg.call_id}, by its ${leg.joined_by}.`));
  const items = findings.map((finding) =>
    element(
      "li",
      `finding tone-${finding.severity}`,
      ...findingWords(finding),
      element("span", "hint", `, ${place(finding)}`),
    ),
  );
  return [
    element(
      "div",
      "call-head",
      element("h3", "", `Call ${call_id}`),
      joined.length > 0 && element("p", "facts", ...joined),
    ),
    items.length > 0 && element("ul", "findings", ...items),
  ];
}
