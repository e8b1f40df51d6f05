// The dialog that hands out a link.

import type { Entry } from "./answers";
import { byId, fill, onClick, part } from "./dom";
import { writeLink } from "./link";
import type { Fields, State } from "./state";
import { count } from "./words";

const LONG_LINK = 8000;

/** The link stays out of the address bar, and so out of the browser's history. */
export async function offerLink(state: State, shown: Entry | null): Promise<void> {
  const fields: Fields = state.file ? withMessage(state, shown) : state;
  const link = new URL(await writeLink(fields), location.href).href;
  const field = byId("link", HTMLInputElement);
  field.value = link;
  part("link-file-note").hidden = !state.file;
  const caution = link.length > LONG_LINK ? " Some mail and chat programs cut links this long." : "";
  fill(part("link-status"), `${count(link.length, "character")}.${caution}`);
  byId("link-dialog", HTMLDialogElement).showModal();
  field.select();
}

function withMessage(fields: Fields, entry: Entry | null): Fields {
  return { ...fields, text: entry?.message.text ?? "", address: entry?.verdict?.address ?? fields.address };
}

export function wireLinkDialog(): void {
  onClick("link-close", () => byId("link-dialog", HTMLDialogElement).close());
  onClick("link-copy", async () => {
    const field = byId("link", HTMLInputElement);
    try {
      await navigator.clipboard.writeText(field.value);
      fill(part("link-status"), "Copied.");
    } catch {
      field.select();
      fill(part("link-status"), "This browser does not let the page copy. The link is selected: copy it yourself.");
    }
  });
}
