// What there is to say under the policy editor.

import type { Finding, Review } from "../answers";
import { fill, part } from "../dom";
import type { Editor } from "../editor";
import { count } from "../words";
import { badge, findingList, noteList, tallyOf } from "./findings";

/** Returns the gist, for a screen reader. */
export function showPolicyReview(review: Review, editor: Editor): string {
  const { compiled } = review;
  const status = tallyOf(review) ?? (compiled && ({ tone: "good", text: "Valid" } as const));
  fill(part("policy-status"), status && badge(status.tone, status.text));
  const reveal = ({ start, end }: Finding): void => editor.reveal(start, end);
  fill(part("policy-findings"), findingList(review, reveal), noteList(review.notes, reveal));
  fill(part("policy-contents"), compiled && contents(compiled));
  editor.field.setAttribute("aria-invalid", String(status?.tone === "error"));
  return status ? `Policy: ${status.text}.` : "";
}

function contents({ ordering, rules, pools }: NonNullable<Review["compiled"]>): string {
  const rulesOf = (kind: string): string => count(rules.filter(([name]) => name === kind).length, kind);
  const tables = rules.filter(([name]) => name === "egress").length;
  const egress = tables > 0 ? [count(tables, "egress table")] : [];
  return [count(ordering.length, "value"), rulesOf("grant"), rulesOf("mark"), ...egress, count(pools, "pool")].join(
    ", ",
  );
}
