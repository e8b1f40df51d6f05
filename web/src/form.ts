// The fields that hold the page's state.

import { messageColours, policyColours } from "./colours";
import { byId, fill, part } from "./dom";
import { Editor } from "./editor";
import { FIELDS, type State } from "./state";
import { size } from "./words";

export class Form {
  readonly text = new Editor("text", messageColours);
  readonly policy = new Editor("policy", policyColours);
  readonly address = byId("address", HTMLInputElement);
  readonly user = byId("user", HTMLInputElement);
  readonly to = byId("to", HTMLInputElement);
  private file: File | null = null;

  constructor(onInput: () => void) {
    for (const field of FIELDS) part(field).addEventListener("input", onInput);
  }

  get state(): State {
    const { text, policy, address, user, to, file } = this;
    return { text: text.value, policy: policy.value, address: address.value, user: user.value, to: to.value, file };
  }

  set state(state: State) {
    for (const field of FIELDS) this[field].value = state[field];
    this.file = state.file;
    part("text-entry").hidden = state.file !== null;
    part("file").hidden = state.file === null;
    fill(part("file-name"), state.file?.name);
    fill(part("file-size"), state.file && size(state.file.size));
  }

  showAddressValidity(isValid: boolean): void {
    this.address.setAttribute("aria-invalid", String(!isValid));
    fill(part("address-fault"), !isValid && "Not an IP address, so it is left out. Write it without a port.");
  }
}
