// Each fleet's units that are out or short, and the one unit that is looked up.

import { byId, html, number, setText, withUnit } from "./dom.js";
import { deviceRow, row } from "./signals.js";

let wanted = null, listed = "";
const cards = [];

// The path of the unit that is looked up, if any.
export const unitPath = () => wanted && `fleets/${wanted.place}/${wanted.unit}.json`;

function card(name, units, place) {
  const summary = html("span", "note"), amiss = html("div", "chips"), field = html("input", "");
  Object.assign(field, { type: "number", min: 0, max: units - 1, placeholder: "find a unit" });
  field.setAttribute("aria-label", `Find a unit of ${name}, from 0 to ${units - 1}`);
  field.addEventListener("input", () => lookUp(place, field.value !== "" && field.validity.valid ? field.valueAsNumber : null));
  return { summary, amiss, field, element: html("div", "fleet", html("div", "heading", html("h2", "", name), summary, field), amiss) };
}

function lookUp(place, unit) {
  wanted = unit === null ? null : { place, unit };
  cards.forEach(({ field }, k) => k !== place && (field.value = ""));
}

function chips({ count, units }, tone, place, say) {
  const buttons = units.map(([unit, word]) => {
    const button = html("button", tone, `${unit}: ${say(word)}`);
    button.addEventListener("click", () => lookUp(place, (cards[place].field.value = unit)));
    return button;
  });
  return count > units.length ? [...buttons, html("span", "note", `and ${count - units.length} more`)] : buttons;
}

export function showFleets(fleets, unit) {
  byId("fleets").hidden = !fleets.length;
  const identity = JSON.stringify(fleets);
  if (identity !== listed) {  // a button that is replaced under the pointer loses its click
    listed = identity;
    fleets.forEach(({ name, units, out, short }, place) => {
      if (!cards[place]) byId("members").append((cards[place] = card(name, units, place)).element);
      cards[place].summary.textContent = `${units} units, ${out.count} out, ${short.count} short`;
      cards[place].amiss.replaceChildren(...chips(out, "late", place, (word) => word), ...chips(short, "short", place, (name) => `short of ${name}`));
    });
  }
  byId("found").hidden = !unit;
  setText("found", unit?.name ?? "");
  byId("unit").replaceChildren(...(unit?.devices ?? []).flatMap(deviceRow),
    ...(unit?.figures ?? []).flatMap((each) => row(each.name, each.value === null ? "–" : withUnit(number(each.value, 4), each.unit), "", false)));
}
