// The namespaces, to search.

import type { Scale } from "../answers";
import { byId, element, fill, part } from "../dom";
import { citation, count, number } from "../words";

const MOST_NAMESPACES = 200;
const MOST_RUNGS = 64;

export class RegistryView {
  private readonly search = byId("registry-search", HTMLInputElement);
  private scales: Scale[] = [];

  constructor() {
    this.search.addEventListener("input", () => this.draw());
  }

  show(scales: Scale[]): void {
    if (JSON.stringify(scales) === JSON.stringify(this.scales)) return;
    this.scales = scales;
    this.draw();
  }

  private draw(): void {
    const words = this.search.value
      .toLowerCase()
      .split(/[\s,]+/)
      .filter(Boolean);
    const found = this.scales.filter((scale) => words.every((word) => searchable(scale).includes(word)));
    const families = groupedByScale(found.slice(0, MOST_NAMESPACES));
    fill(part("registry"), ...families.map((family) => familyView(family, words)));
    const total = count(this.scales.length, "namespace");
    fill(part("registry-count"), words.length > 0 ? `${number(found.length)} of ${total}` : total);
  }
}

function searchable({ name, algorithm, reference, rungs }: Scale): string {
  const values = rungs.map(({ priority }) => `${name}.${priority}`);
  return [algorithm, reference?.replace(" ", "") ?? "local", ...values].join(" ").toLowerCase();
}

interface Family {
  scale: Scale;
  names: string[];
}

/** RFC 5478 registers forty namespaces that differ only in a number; each ten share a row. */
function groupedByScale(scales: Scale[]): Family[] {
  const families = new Map<string, Family>();
  for (const scale of scales) {
    const key = JSON.stringify({ ...scale, name: scale.reference ? scale.name.replace(/-\d+$/, "-") : scale.name });
    const family = families.get(key) ?? { scale, names: [] };
    family.names.push(scale.name);
    families.set(key, family);
  }
  return [...families.values()];
}

function familyView({ scale: { algorithm, reference, rungs }, names }: Family, words: string[]): HTMLElement {
  const steps = rungs.slice(0, MOST_RUNGS).map(({ priority, place }, at) => {
    const isSought = words.some((word) => word === priority || names.some((name) => word === `${name}.${priority}`));
    const said = isSought ? ` ${place}` : at === 0 ? " highest" : at === rungs.length - 1 && " lowest";
    const step = element("li", isSought ? "step selected" : "step", priority, said && element("small", "", said));
    step.style.setProperty("--share", String((rungs.length - at) / rungs.length));
    step.title = place;
    return step;
  });
  return element(
    "li",
    "namespace",
    element("strong", "", names.length > 1 ? `${names[0]} to ${names.at(-1)}` : names[0]),
    element("ol", "steps", ...steps, rungs.length > MOST_RUNGS && element("li", "", "…")),
    element(
      "span",
      "facts",
      element("span", "", algorithm),
      reference ? citation(reference) : element("span", "", "this policy"),
    ),
  );
}
