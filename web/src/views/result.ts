// The result card: the reader's notices, a trace's calls or its messages, and the chosen message.

import type { Analysis, Entry, Notice } from "../answers";
import { byId, element, fill, onClick, part } from "../dom";
import type { MessageStore } from "../message-store";
import { count, number, place, prose } from "../words";
import { CallsView } from "./calls";
import { entryView, statusOf } from "./entry";
import { badge, tally } from "./findings";
import { MessageList } from "./message-list";
import { incompleteness, summaryView } from "./summary";
import { headline } from "./verdict";

export class ResultView {
  shown: Entry | null = null;
  private analysis: Analysis | null = null;
  private readonly list = new MessageList((entry) => this.showEntry(entry));
  private readonly calls: CallsView;
  private prefersMessages = false;

  constructor(
    store: MessageStore,
    private readonly onEntry: () => void,
  ) {
    this.calls = new CallsView(store, (entry) => this.showEntry(entry));
    for (const view of ["calls", "messages"]) {
      onClick(`view-${view}`, () => {
        this.prefersMessages = view === "messages";
        this.drawView();
      });
    }
  }

  /** The old result stays until the new one is there, unless it is about another file. */
  begin(isNewFile: boolean): void {
    if (isNewFile) {
      this.show(null);
      part("welcome").hidden = true;
    }
    part("result").setAttribute("aria-busy", "true");
  }

  showProgress(fraction: number): void {
    part("progress").hidden = false;
    byId("progress-bar", HTMLProgressElement).value = fraction;
    fill(part("progress-text"), `Reading… ${Math.floor(fraction * 100)}%`);
  }

  /** Null stands for no input. Returns the gist, for a screen reader. */
  show(analysis: Analysis | null): string {
    // Another trace opens on its calls. An edit, or another policy, leaves the view as it is.
    if (!analysis || analysis.entries[0]?.callId !== this.analysis?.entries[0]?.callId) {
      this.prefersMessages = false;
      this.calls.reset();
    }
    this.analysis = analysis;
    part("result").setAttribute("aria-busy", "false");
    part("progress").hidden = true;
    part("welcome").hidden = analysis !== null;
    fill(part("notices"), ...(analysis?.notices ?? []).map(noticeView));
    const caveat = analysis?.summary.messages ? incompleteness(analysis) : "";
    fill(part("incomplete"), caveat).hidden = !caveat;
    this.drawView();
    return analysis ? `${gist(analysis)} ${caveat}`.trim() : "";
  }

  private drawView(): void {
    const { analysis } = this;
    const [calls, messages] = [this.prefersMessages ? null : analysis?.calls, analysis?.summary.messages ?? 0];
    const isTrace = analysis !== null && messages > 1 && !calls;
    part("views").hidden = !analysis?.calls;
    fill(part("view-calls"), `Calls (${number(analysis?.calls?.summary.calls ?? 0)})`).ariaPressed = String(!!calls);
    // A faulty header is no finding of its call, and must not go unseen behind the calls.
    const faults = analysis && tally(analysis.summary.errors, analysis.summary.warnings);
    const label = [`Messages (${number(messages)}) `, faults && badge(faults.tone, faults.text)];
    fill(part("view-messages"), ...label).ariaPressed = String(!calls);
    part("trace").hidden = !isTrace;
    fill(part("summary"), ...(isTrace ? summaryView(analysis, (value) => this.list.searchFor(value)) : []));
    if (calls) {
      fill(part("list"));
      this.calls.show(calls);
    } else {
      this.calls.hide();
      this.list.show(analysis?.entries ?? [], messages);
    }
  }

  private showEntry(entry: Entry | null): void {
    this.shown = entry;
    fill(part("entry"), ...(entry && this.analysis ? entryView(entry, this.analysis) : []));
    this.onEntry();
  }
}

function noticeView({ text, place: where, code }: Notice): HTMLElement {
  const facts = element("p", "facts", where && element("span", "", place(where)), element("span", "", code));
  return element(
    "div",
    "finding tone-neutral",
    element("p", "", element("strong", "severity", "Note"), " ", ...prose(text)),
    facts,
  );
}

function gist({ summary, entries: [first], notices, calls }: Analysis): string {
  if (!first) return notices[0]?.text ?? "No message.";
  if (calls) {
    const worst = calls.listed[0]?.findings[0]?.message;
    return `${count(calls.summary.calls, "call")}, ${number(calls.troubled)} troubled.${worst ? ` ${worst}.` : ""}`;
  }
  if (summary.messages > 1) {
    return `${count(summary.messages, "message")}, ${tally(summary.errors, summary.warnings)?.text ?? "no faults"}.`;
  }
  const sentences = [statusOf(first).text, first.findings[0]?.message, first.verdict && headline(first.verdict)];
  return `${sentences.filter(Boolean).join(". ")}.`;
}
