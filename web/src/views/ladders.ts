// Each value on the ladder of its namespace.

import type { Entry, Scale } from "../answers";
import { element, scroller, withAttributes } from "../dom";
import { citation } from "../words";

const MOST_LADDERS = 12;
/** A longer ladder shows only its ends and the rungs that matter. */
const MOST_RUNGS = 16;

type Role = "received" | "leaves" | "translated" | "accepted";

const REMARKS: Record<Role, string> = {
  received: "",
  leaves: ", set by the policy",
  translated: ", as the peer gets it",
  accepted: "",
};

export function ladders(entry: Entry, scales: Scale[]): HTMLElement | null {
  const roles = rolesOf(entry);
  // A misspelt priority still gets its namespace's ladder; other debris gets none.
  const namespaces = new Set([...roles.keys()].map((value) => /^([^.]+)\.[^.\s;]*$/.exec(value)?.[1]));
  const drawn = [...namespaces]
    .flatMap((name) => scales.filter((scale) => scale.name === name))
    .slice(0, MOST_LADDERS)
    .map((scale) => ladder(scale, roles));
  if (drawn.length === 0) return null;
  return element("section", "", element("h4", "", "Rank"), element("div", "ladders", ...drawn));
}

function rolesOf({ values, accepted, verdict }: Entry): Map<string, Role> {
  const roles = new Map<string, Role>();
  const claim = (list: string[], role: Role): void => {
    for (const value of list) if (!roles.has(value)) roles.set(value, role);
  };
  claim(values, "received");
  claim(verdict?.ownValues ?? [], "leaves");
  claim(verdict?.decision.values ?? [], "translated");
  claim(accepted, "accepted");
  return roles;
}

function ladder({ name, algorithm, reference, rungs }: Scale, roles: Map<string, Role>): HTMLElement {
  const steps = rungs.map(({ priority, place }, at) => {
    const value = `${name}.${priority}`;
    return { value, place, at, role: roles.get(value), isEnd: at === 0 || at === rungs.length - 1 };
  });
  const shown = steps.filter(({ role, isEnd }) => rungs.length <= MOST_RUNGS || role || isEnd);
  const items = shown.map(({ value, place, at, role, isEnd }) => {
    const bar = element("span", "bar");
    bar.style.setProperty("--share", String((rungs.length - at) / rungs.length));
    const words = (role || isEnd) && element("span", "place", role ? place + REMARKS[role] : place);
    const item = element("li", `rung ${role ?? ""}`, bar, element("code", "", value), words && " ", words);
    return role ? withAttributes(item, { "aria-current": "true" }) : item;
  });
  const facts = element(
    "span",
    "facts",
    element("span", "", algorithm),
    reference ? citation(reference) : element("span", "", "local"),
  );
  const list = element("ol", rungs.length > 6 ? "rungs dense" : "rungs", ...items);
  const body = shown.length > MOST_RUNGS ? scroller(`The values of ${name}`, "", list) : list;
  return element("figure", "ladder", element("figcaption", "", element("strong", "", name), facts), body);
}
