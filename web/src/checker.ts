// Keeps the results in step with the form.

import type { Entry, Review } from "./answers";
import type { Form } from "./form";
import { MessageStore } from "./message-store";
import { announce, showFailure } from "./notices";
import { pasteSpans } from "./paste-spans";
import { type Core, Runner } from "./runner";
import { spansOf } from "./spans";
import type { State } from "./state";
import { showOrdering } from "./views/ordering";
import { showPolicyReview } from "./views/policy";
import { RegistryView } from "./views/registry";
import { ResultView } from "./views/result";
import { causeOf } from "./words";

export class Checker {
  private readonly analyst: Runner;
  private readonly reviewer: Runner;
  private readonly store: MessageStore;
  private readonly result: ResultView;
  private readonly registry = new RegistryView();
  private review: Review | null = null;
  private last: State | null = null;

  constructor(
    core: Core,
    private readonly form: Form,
  ) {
    this.analyst = new Runner(core);
    this.reviewer = new Runner(core);
    this.store = new MessageStore(new Runner(core));
    this.result = new ResultView(this.store, () => this.drawOrdering());
  }

  get shownEntry(): Entry | null {
    return this.result.shown;
  }

  update(): void {
    const [state, last] = [this.form.state, this.last];
    this.last = state;
    if (state.policy !== last?.policy) void this.reviewPolicy(state.policy);
    void this.analyze(state, state.file !== last?.file);
  }

  private async reviewPolicy(policy: string): Promise<void> {
    try {
      const review = await this.reviewer.run({ kind: "review", policy });
      if (!review) return;
      this.review = review;
      this.form.policy.mark(spansOf(review.findings));
      announce("policy", showPolicyReview(review, this.form.policy));
      this.registry.show(review.scales);
      this.drawOrdering();
    } catch (error) {
      showFailure(`The policy could not be checked: ${causeOf(error)}.`);
    }
  }

  private async analyze({ text, file, ...fields }: State, isNewFile: boolean): Promise<void> {
    const input = file ?? new Blob([text]);
    this.result.begin(isNewFile);
    try {
      const job = { kind: "analyze", input, fields } as const;
      const analysis = await this.analyst.run(job, (fraction) => this.result.showProgress(fraction));
      if (!analysis) return;
      this.store.use({ input, fields }, analysis.entries);
      this.form.showFaults(analysis);
      this.form.text.mark(file || this.form.text.isPlain ? [] : pasteSpans(text, analysis.entries));
      announce("result", this.result.show(file || text.trim() ? analysis : null));
    } catch (error) {
      this.result.show(null);
      showFailure(`The input could not be checked: ${causeOf(error)}.`);
    }
  }

  private drawOrdering(): void {
    showOrdering(this.review?.compiled?.ordering ?? [], this.shownEntry?.verdict?.decision.selected ?? null);
  }
}
