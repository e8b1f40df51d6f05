// The result card: the reader's notices, a trace's summary and list, and the chosen message.

import type { Analysis, Entry, Notice } from "../answers";
import { byId, element, fill, part } from "../dom";
import { count, place, prose } from "../words";
import { entryView, statusOf } from "./entry";
import { tally } from "./findings";
import { MessageList } from "./message-list";
import { summaryView } from "./summary";
import { headline } from "./verdict";

export class ResultView {
  shown: Entry | null = null;
  private analysis: Analysis | null = null;
  private readonly list = new MessageList((entry) => this.showEntry(entry));

  constructor(private readonly onEntry: () => void) {}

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
    this.analysis = analysis;
    const isTrace = analysis !== null && analysis.summary.messages > 1;
    part("result").setAttribute("aria-busy", "false");
    part("progress").hidden = true;
    part("welcome").hidden = analysis !== null;
    part("trace").hidden = !isTrace;
    fill(part("notices"), ...(analysis?.notices ?? []).map(noticeView));
    fill(part("summary"), ...(isTrace ? summaryView(analysis, (value) => this.list.searchFor(value)) : []));
    this.list.show(analysis?.entries ?? [], analysis?.summary.messages ?? 0);
    return analysis ? gist(analysis) : "";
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

function gist({ summary, entries: [first], notices }: Analysis): string {
  if (!first) return notices[0]?.text ?? "No message.";
  if (summary.messages > 1) {
    return `${count(summary.messages, "message")}, ${tally(summary.errors, summary.warnings)?.text ?? "no faults"}.`;
  }
  const sentences = [statusOf(first).text, first.findings[0]?.message, first.verdict && headline(first.verdict)];
  return `${sentences.filter(Boolean).join(". ")}.`;
}
