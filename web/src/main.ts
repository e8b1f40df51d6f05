import { App } from "./app";
import { part } from "./dom";
import { showFailure, wireNotices } from "./notices";
import { loadCore } from "./runner";
import { causeOf } from "./words";

/** Tells the style sheet how tall the result is, so that it can stay in view without hiding its end. */
function publishResultHeight(): void {
  const card = part("result-card");
  new ResizeObserver(() => card.style.setProperty("--height", `${card.offsetHeight}px`)).observe(card);
}

async function start(): Promise<void> {
  wireNotices();
  publishResultHeight();
  await new App(await loadCore()).start();
}

start().catch((error: unknown) => {
  showFailure(`The validator cannot start. It needs a current browser with WebAssembly allowed (${causeOf(error)}).`);
});
