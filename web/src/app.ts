// Connects the page's controls to its state.

import { Checker } from "./checker";
import { button, fill, onClick, part } from "./dom";
import { EXAMPLES } from "./examples";
import { MOST_EDITED_BYTES, saveFile, wireFiles } from "./files";
import { Form } from "./form";
import { isLink, readLink } from "./link";
import { clearFailure, showFailure, toast } from "./notices";
import { type Core, Runner } from "./runner";
import { offerLink, wireLinkDialog } from "./share";
import { EMPTY, History, isSame, type State } from "./state";
import { causeOf } from "./words";

export class App {
  private readonly form = new Form(() => this.changed());
  private readonly history = new History();
  private readonly checker: Checker;
  private readonly decoder: Runner;

  constructor(core: Core) {
    this.checker = new Checker(core, this.form);
    this.decoder = new Runner(core);
  }

  async start(): Promise<void> {
    this.wireChoices();
    this.wireButtons();
    wireLinkDialog();
    wireFiles({
      trace: (file) => this.replace({ file }, `Opened ${file.name}.`),
      policy: (file) => void this.openPolicy(file),
      tooMany: () => showFailure("Drop one trace and one policy at a time. `rph audit` takes many files."),
    });
    addEventListener("hashchange", () => void this.openLink());
    this.checker.update();
    await this.openLink();
  }

  private wireChoices(): void {
    const examples = EXAMPLES.map(({ name, state }) =>
      button("chip", () => this.replace(state, `Loaded the example “${name}”.`), name),
    );
    fill(part("examples"), ...examples);
    const presets = Object.entries(PRESETS).map(([name, policy]) =>
      button("chip", () => this.replace({ policy }, `Loaded the ${name} policy.`), name),
    );
    fill(part("presets"), ...presets);
  }

  private wireButtons(): void {
    onClick("undo", () => this.history.canUndo && this.restore(this.history.undo(this.form.state), "Undone."));
    onClick("redo", () => this.history.canRedo && this.restore(this.history.redo(this.form.state), "Redone."));
    onClick("text-clear", () => this.replace({ text: "", file: null }, "Cleared the message."));
    onClick("policy-clear", () => this.replace({ policy: "" }, "Cleared the policy."));
    onClick("policy-save", () => saveFile("policy.toml", this.form.policy.value));
    onClick("file-close", () => {
      this.replace({ file: null }, "Closed the file.");
      this.form.text.field.focus();
    });
    onClick("share", () =>
      offerLink(this.form.state, this.checker.shownEntry).catch((error) => showFailure(causeOf(error))),
    );
  }

  private async openPolicy(file: File): Promise<void> {
    try {
      if (file.size > MOST_EDITED_BYTES) throw new Error("the editor takes up to 1 MiB; use `rph check` for more");
      const policy = await this.decoder.run({ kind: "decode", file });
      if (policy !== null) this.replace({ policy }, `Opened ${file.name}.`);
    } catch (error) {
      showFailure(`${file.name} was not opened: ${causeOf(error)}.`);
    }
  }

  private async openLink(): Promise<void> {
    const fragment = location.hash;
    if (!isLink(fragment)) return;
    try {
      this.replace({ ...EMPTY, ...(await readLink(fragment)) }, "Opened the link.");
      history.replaceState(null, "", fragment);
    } catch (error) {
      showFailure(causeOf(error));
    }
  }

  /** Every change that the user does not type comes through here, and so can be undone. */
  private replace(change: Partial<State>, done: string): void {
    const [before, after] = [this.form.state, { ...this.form.state, ...change }];
    if (isSame(before, after)) return;
    this.history.record(before);
    this.restore(after, isSame(before, EMPTY) ? done : `${done} Undo brings back what was here.`);
  }

  private restore(state: State, done: string): void {
    this.form.state = state;
    // Not `disabled`, which would take the keyboard's focus off the button.
    part("undo").setAttribute("aria-disabled", String(!this.history.canUndo));
    part("redo").setAttribute("aria-disabled", String(!this.history.canRedo));
    clearFailure();
    toast(done);
    this.changed();
  }

  private changed(): void {
    // The link in the address bar no longer describes the page.
    if (isLink(location.hash)) history.replaceState(null, "", location.href.replace(/#.*/, ""));
    this.checker.update();
  }
}
