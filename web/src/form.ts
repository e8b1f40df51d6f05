// The fields that hold the page's state.

import type { Analysis } from "./answers";
import { messageColours, policyColours } from "./colours";
import { byId, type Child, element, fill, part } from "./dom";
import { Editor } from "./editor";
import { EMPTY, FIELDS, type State } from "./state";
import { count, prose, size } from "./words";

export class Form {
  readonly text = new Editor("text", messageColours);
  readonly policy = new Editor("policy", policyColours);
  readonly address = byId("address", HTMLInputElement);
  readonly user = byId("user", HTMLInputElement);
  readonly to = byId("to", HTMLInputElement);
  readonly facts = byId("facts", HTMLTextAreaElement);
  readonly peer = byId("peer", HTMLInputElement);
  private file: File | null = null;

  constructor(onInput: () => void) {
    for (const field of FIELDS) part(field).addEventListener("input", onInput);
  }

  get state(): State {
    const state = { ...EMPTY, file: this.file };
    for (const field of FIELDS) state[field] = this[field].value;
    return state;
  }

  set state(state: State) {
    for (const field of FIELDS) this[field].value = state[field];
    this.file = state.file;
    part("text-entry").hidden = state.file !== null;
    part("file").hidden = state.file === null;
    fill(part("file-name"), state.file?.name);
    fill(part("file-size"), state.file && size(state.file.size));
  }

  showFaults({ isAddressValid, fieldFaults: { facts, factsLeftOut, peer } }: Analysis): void {
    showFault("address", isAddressValid ? [] : ["Not an IP address, so it is left out. Write it without a port."]);
    const more = factsLeftOut > 0 ? [`And ${count(factsLeftOut, "more line")}.`] : [];
    const lines = [...facts, ...more].map((sentence) => element("p", "", ...prose(sentence)));
    showFault("facts", lines);
    showFault("peer", peer ? [peer] : []);
  }
}

function showFault(id: string, words: Child[]): void {
  part(id).setAttribute("aria-invalid", String(words.length > 0));
  fill(part(`${id}-fault`), ...words);
}
