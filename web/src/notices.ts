// What the page says about itself: confirmations, failures, and results for screen readers.

import { fill, onClick, part } from "./dom";
import { prose } from "./words";

const TOAST_MS = 5000;
/** A screen reader should speak when typing pauses, not at each key. */
const PAUSE_MS = 800;

const timers = new Map<string, number>();

function fillLater(id: string, text: string, delay: number): void {
  clearTimeout(timers.get(id));
  const write = (): void => {
    if (part(id).textContent !== text) fill(part(id), text);
  };
  timers.set(id, setTimeout(write, delay));
}

export function toast(text: string): void {
  fill(part("toast"), text);
  fillLater("toast", "", TOAST_MS);
}

export function announce(topic: "result" | "policy", text: string): void {
  fillLater(`${topic}-announcement`, text, PAUSE_MS);
}

export function showFailure(text: string): void {
  part("failure").hidden = false;
  fill(part("failure-text"), ...prose(text));
}

export function clearFailure(): void {
  part("failure").hidden = true;
}

export function wireNotices(): void {
  onClick("failure-dismiss", clearFailure);
}
