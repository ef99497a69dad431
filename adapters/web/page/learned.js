// Each learned forecast: the last day as the meter read it and as it was foretold, and the horizon with its spread.

import { brief, byId, html, number, stairs, svg, withUnit } from "./dom.js";

const HEIGHT = 100, PAD = 4;
let drawn = "";

export function showLearned(meters) {
  const identity = JSON.stringify(meters);
  if (identity === drawn) return;
  drawn = identity;
  byId("learned").hidden = !meters.length;
  byId("meters").replaceChildren(...meters.map(meter));
}

function meter({ name, unit, read, foretold, central, spread, cell, step, errors }) {
  const values = [read, foretold, central, ...spread].flat().filter((value) => value !== null);
  const low = Math.min(0, ...values), high = Math.max(0, ...values), size = Math.max(-low, high);
  const y = (value) => (HEIGHT - PAD - ((HEIGHT - 2 * PAD) * (value - low)) / (high - low || 1)).toFixed(1);
  const now = read.length, wide = step / cell, end = now + wide * central.length;
  const band = `${stairs(spread[1], y, now, wide)}${spread[0].toReversed().map((v) => `V${y(v)}h${-wide}`).join("")}z`;
  const picture = svg("svg", { viewBox: `0 0 ${end} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": name });
  picture.append(
    svg("path", { class: "grid", d: `M0 ${y(0)}H${end}` }),
    svg("path", { class: "area spread", d: band }),
    svg("path", { class: "earlier", d: stairs(read, y) }),
    svg("path", { class: "now", d: stairs(foretold, y) + stairs(central, y, now, wide) }),
    svg("path", { class: "axis", d: `M${now} 0V${HEIGHT}` }),
  );
  const range = html("div", "range", html("span", "", brief(high, size)), html("span", "", brief(low, size)));
  const [own, yesterday] = (errors ?? []).map((error) => withUnit(number(error, 2), unit));
  const note = errors ? `mean error ${own}; "as yesterday" ${yesterday}` : "its error is not known yet";
  return html("div", "meter", html("span", "label", name), html("span", "note", note), html("div", "picture", picture), range);
}
