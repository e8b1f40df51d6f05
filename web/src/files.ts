// Files on their way in, by button, drop or paste, and out.

import { byId, element, onClick, part, withAttributes } from "./dom";

/** A textarea with more text than this takes seconds to lay out. */
export const MOST_EDITED_BYTES = 1 << 20;
const MOST_PASTED_CHARACTERS = 256_000;

export interface FileTakers {
  trace(file: File): void;
  policy(file: File): void;
  tooMany(): void;
}

export function wireFiles(take: FileTakers): void {
  wirePicker("trace", take.trace);
  wirePicker("policy", take.policy);

  const route = (files: FileList, target: EventTarget | null): void => {
    const isPolicy = (file: File): boolean => /\.toml$/i.test(file.name);
    const isOnPolicy = target instanceof Node && part("policy-card").contains(target);
    const policies = [...files].filter(
      (file) => isPolicy(file) || (isOnPolicy && files.length === 1 && !isCapture(file)),
    );
    const traces = [...files].filter((file) => !policies.includes(file));
    if (policies.length > 1 || traces.length > 1) take.tooMany();
    else {
      policies.forEach(take.policy);
      traces.forEach(take.trace);
    }
  };

  const hasFiles = (event: DragEvent): boolean => event.dataTransfer?.types.includes("Files") ?? false;
  const showTarget = (isShown: boolean): boolean => document.body.classList.toggle("dropping", isShown);
  addEventListener("dragover", (event) => {
    if (showTarget(hasFiles(event))) event.preventDefault();
  });
  addEventListener("dragleave", (event) => event.relatedTarget ?? showTarget(false));
  addEventListener("drop", (event) => {
    showTarget(false);
    if (!event.dataTransfer?.files.length) return;
    event.preventDefault();
    route(event.dataTransfer.files, event.target);
  });

  addEventListener("paste", (event) => {
    const text = event.clipboardData?.getData("text/plain") ?? "";
    const files = event.clipboardData?.files;
    if (!text && files?.length) route(files, event.target);
    else if (event.target === part("text") && text.length > MOST_PASTED_CHARACTERS) take.trace(asFile(text));
    else if (event.target === part("policy") && text.length > MOST_EDITED_BYTES) take.policy(asFile(text));
    else return;
    event.preventDefault();
  });
}

function isCapture(file: File): boolean {
  return /\.(pcap|pcapng|cap|gz)$/i.test(file.name);
}

function asFile(text: string): File {
  return new File([text], "Pasted text");
}

function wirePicker(name: string, take: (file: File) => void): void {
  const picker = byId(`${name}-picker`, HTMLInputElement);
  onClick(`${name}-open`, () => picker.click());
  picker.addEventListener("change", () => {
    const file = picker.files?.[0];
    // Otherwise choosing the same file again would be no change.
    picker.value = "";
    if (file) take(file);
  });
}

export function saveFile(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: "application/toml" }));
  withAttributes(element("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
