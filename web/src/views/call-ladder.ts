// One call as a ladder diagram: a column for each element, and a button for each message.

import type { Arrow, Call } from "../call-answers";
import { button, element, withAttributes } from "../dom";
import { number, place } from "../words";
import type { Tone } from "./findings";

interface Mark {
  tone: Tone;
  text: string;
  isCertain: boolean;
}

const STEPS: Record<string, number> = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: Number.POSITIVE_INFINITY,
  Home: Number.NEGATIVE_INFINITY,
};

export class CallLadder {
  readonly box: HTMLElement;
  private readonly buttons: HTMLButtonElement[];

  constructor(
    private readonly call: Call,
    onOpen: (arrow: Arrow) => void,
  ) {
    this.buttons = call.arrows.map((arrow) => arrowView(arrow, call, () => onOpen(arrow)));
    const names = element("div", "track", ...call.elements.map(nameView));
    const hasTimes = call.arrows.some(({ ms }) => ms !== null);
    const head = element("div", "flow-head", element("span", "margin", hasTimes && "seconds"), names);
    const attributes = { role: "group", "aria-label": "Ladder of the call", "aria-describedby": "call-keys" };
    this.box = withAttributes(element("div", "flow", element("div", "flow-rows", head, ...this.buttons)), attributes);
    this.box.style.setProperty("--columns", String(call.elements.length));
    this.box.addEventListener("keydown", (event) => this.step(event));
    this.box.addEventListener("focusin", ({ target }) => this.makeTabStop(target));
    // The Tab key brings a row into view, but not its arrow. A click must not move what is under the pointer.
    this.box.addEventListener("keyup", ({ key, target }) => key === "Tab" && this.pan(target as HTMLElement));
  }

  /** Once it is on the page: scrolls the box, but not the page, to the open arrow or else the first marked one. */
  reveal(): void {
    const [open, faulty, marked] = ["[aria-current]", ".marked.tone-error", ".marked"].map((selector) =>
      this.box.querySelector<HTMLElement>(selector),
    );
    const target = open ?? faulty ?? marked ?? this.buttons[0];
    if (!target) return;
    this.makeTabStop(target);
    if (target.offsetTop + target.offsetHeight > this.box.clientHeight) {
      this.box.scrollTop = target.offsetTop - this.box.clientHeight / 2;
    }
    this.pan(target);
  }

  markOpen(open: number | null): void {
    for (const [at, made] of this.buttons.entries()) {
      if (this.call.arrows[at]?.number === open) made.setAttribute("aria-current", "true");
      else made.removeAttribute("aria-current");
    }
  }

  focus(open: number): void {
    this.moveTo(this.call.arrows.findIndex((arrow) => arrow.number === open));
  }

  /** The whole ladder is one stop of the Tab key, however long it is. */
  private makeTabStop(target: EventTarget | null): void {
    if (!this.buttons.some((made) => made === target)) return;
    for (const made of this.buttons) made.tabIndex = made === target ? 0 : -1;
  }

  private step(event: KeyboardEvent): void {
    const step = STEPS[event.key];
    if (step === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const at = this.buttons.findIndex((made) => made.tabIndex === 0);
    this.moveTo(Math.min(Math.max(at + step, 0), this.buttons.length - 1));
  }

  private moveTo(at: number): void {
    const target = this.buttons[at];
    if (!target) return;
    target.focus({ preventScroll: true });
    target.scrollIntoView({ block: "nearest", inline: "nearest" });
    this.pan(target);
  }

  /** A row is as wide as the ladder, so the browser would not scroll sideways to its arrow. */
  private pan(row: HTMLElement): void {
    const [margin, shaft] = [".margin", ".shaft"].map((name) => row.querySelector(name)?.getBoundingClientRect());
    if (!margin || !shaft) return;
    const right = this.box.getBoundingClientRect().left + this.box.clientWidth;
    if (shaft.left >= margin.right && shaft.right <= right) return;
    this.box.scrollLeft += (shaft.left + shaft.right - margin.right - right) / 2;
  }
}

/** In a narrow column, the port goes on a line of its own. */
function nameView(name: string): HTMLElement {
  return element("span", "element", ...name.split(/(?=:\d+$)/).map((piece) => element("span", "", piece)));
}

function arrowView(arrow: Arrow, call: Call, onOpen: () => void): HTMLButtonElement {
  const { from, to, label, ms, repeats, change } = arrow;
  const mark = markOf(arrow, call);
  const values = arrow.values.join(", ") || (change ? "no priority" : "");
  const again = repeats > 0 && `sent ${number(repeats + 1)} times`;
  const seconds = ms === null ? null : (ms / 1000).toFixed(3);
  const shaft = element(
    "span",
    `shaft ${from === to ? "to-itself" : from < to ? "rightward" : "leftward"}`,
    element(
      "span",
      "caption",
      element("span", "method", from === to ? `${label}, to itself` : label),
      element("span", "unseen", ` from ${call.elements[from]} to ${call.elements[to]}, `),
      values && element("code", "values", values),
      again && element("span", "repeats", again),
    ),
    element("span", "stroke"),
    mark && element("span", "remark", signOf(mark), mark.text),
  );
  // The track has two cells for each element, so that an arrow can start in the middle of a column.
  const [left, right] = [Math.min(from, to), Math.max(from, to)];
  shaft.style.gridColumn = from === to ? `${2 * left + 1} / span 2` : `${2 * left + 2} / ${2 * right + 2}`;
  const time = seconds && element("span", "time", seconds, element("span", "unseen", " seconds, "));
  const margin = element("span", "margin", time, place(arrow));
  const classes = mark ? `arrow marked tone-${mark.tone}${mark.isCertain ? "" : " uncertain"}` : "arrow";
  // The margin is drawn first but read last, so that the button's name starts with the message.
  const made = button(classes, onOpen, element("span", "track", shaft), margin);
  return withAttributes(made, { "aria-controls": "opened", tabindex: "-1" });
}

function signOf({ isCertain }: Mark): HTMLElement {
  return withAttributes(element("span", "sign", isCertain ? "!" : "?"), { "aria-hidden": "true" });
}

function markOf({ change, shows, linkedBy, from }: Arrow, { findings, elements }: Call): Mark | null {
  const shown = findings.filter((_, at) => shows.includes(at));
  if (!change && shown.length === 0) return null;
  const isCertain = shown.every(({ certain }) => certain) && linkedBy !== "order" && linkedBy !== "distant-via";
  const others = shown.map(({ code }) => code).filter((code) => !code.startsWith("priority-"));
  const deeds = [...new Set([change && `priority ${change}`, ...others])].filter(Boolean).join(", ");
  const tone = shown.some(({ severity }) => severity === "error") ? "error" : shown.length > 0 ? "warning" : "neutral";
  const text = `${deeds} at ${shown[0]?.element ?? elements[from]}${isCertain ? "" : " (uncertain)"}`;
  return { tone, text, isCertain };
}
