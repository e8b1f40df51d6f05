// Builds elements from text. Nothing on this page is ever parsed as markup.

export type Child = Node | string | null | undefined | false;

/** Characters that show as nothing, pass for a space, or reorder the text around them. */
export const HIDDEN = /(?![\t\n ])[\p{Cc}\p{Z}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;

export function spelled(character: string): string {
  return `U+${(character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0")}`;
}

/** An element with classes. Hidden characters in its text are spelled out. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  classes = "",
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (classes) made.className = classes;
  return fill(made, ...children);
}

export function fill<Parent extends Element>(parent: Parent, ...children: Child[]): Parent {
  parent.replaceChildren();
  for (const child of children) {
    if (typeof child === "string") appendVisibly(parent, child);
    else if (child) parent.append(child);
  }
  return parent;
}

function appendVisibly(parent: Element, text: string): void {
  let position = 0;
  for (const { 0: character, index } of text.matchAll(HIDDEN)) {
    parent.append(text.slice(position, index), element("span", "spelled", spelled(character)));
    position = index + character.length;
  }
  parent.append(text.slice(position));
}

export function withAttributes<Target extends Element>(target: Target, attributes: Record<string, string>): Target {
  for (const [name, value] of Object.entries(attributes)) target.setAttribute(name, value);
  return target;
}

export function button(classes: string, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const made = withAttributes(element("button", classes, ...children), { type: "button" });
  made.addEventListener("click", onClick);
  return made;
}

/** A box that may scroll, and so has to be reachable by keyboard. */
export function scroller(label: string, classes: string, ...children: Child[]): HTMLElement {
  const attributes = { role: "group", "aria-label": label, tabindex: "0" };
  return withAttributes(element("div", `scroller ${classes}`, ...children), attributes);
}

export function heading(scope: "col" | "row", ...children: Child[]): HTMLTableCellElement {
  return withAttributes(element("th", "", ...children), { scope });
}

export function table(classes: string, columns: string[], rows: HTMLTableRowElement[]): HTMLTableElement {
  const head = element("tr", "", ...columns.map((column) => heading("col", column)));
  return element("table", classes, element("thead", "", head), element("tbody", "", ...rows));
}

export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no #${id}`);
  return found;
}

export function part(id: string): HTMLElement {
  return byId(id, HTMLElement);
}

export function onClick(id: string, action: () => void): void {
  part(id).addEventListener("click", action);
}
