// The solution that is pointed at or pinned, and what it would gain and cost beside the decision.

import { byId, clean, figure, html, number, objective, setText } from "./dom.js";

// A place is a share of the way along the front, so that it keeps its meaning when the front changes.
let pointed = null, pinned = null, changed = () => {};

export const onSelection = (listener) => (changed = listener);

export function select(place, pin = false) {
  const before = [pointed, pinned];
  [pointed, pinned] = pin ? [place, place] : [place, pinned];
  if (before[0] !== pointed || before[1] !== pinned) changed();
}

export function selectedRow(rows) {
  const place = pinned ?? pointed;
  return place === null || !rows ? -1 : Math.round(place * (rows - 1));
}

export function difference(front, f, k) {
  if (!front.choice) return "";
  const change = clean(front, k, f[k] - front.choice.f[k]), better = front.maximized.includes(front.objectives[k]) ? change > 0 : change < 0;
  if (!change) return html("span", "change", "the same");
  return html("span", better ? "change better" : "change worse", `${change > 0 ? "+" : "−"}${number(Math.abs(change), 3)} ${better ? "better" : "worse"}`);
}

export function showSelection(front, solution) {
  byId("selected").hidden = !solution;
  if (!solution) return;
  setText("hint", pinned === null ? "click to keep it" : "");
  byId("clear").hidden = pinned === null;
  byId("trade").replaceChildren(...front.objectives.map((name, k) =>
    figure(name, objective(front, k, solution.f[k]), difference(front, solution.f, k))));
  setText("where", solution.event ? `To hold this trade-off${solution.clears_limits ? " and lift the rule's limits" : ""}, send this to ${solution.topic}` : "The file does not let events change the decision.");
  setText("event", solution.event ?? "");
  byId("event").hidden = byId("copy").hidden = !solution.event;
}

byId("clear").addEventListener("click", () => select(null, true));
addEventListener("keydown", (event) => event.key === "Escape" && select(null, true));
byId("copy").addEventListener("click", async () => {
  getSelection().selectAllChildren(byId("event"));
  try {
    await navigator.clipboard.writeText(byId("event").textContent);
  } catch {
    document.execCommand("copy"); // a page that is served over plain HTTP from another host has no clipboard
  }
  setText("copy", "Copied");
  setTimeout(() => setText("copy", "Copy"), 1500);
});
