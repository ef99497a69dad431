// Each measured state's last slots, as predicted and as read, and the constants that are fitted.

import { brief, byId, html, number, svg, withUnit } from "./dom.js";
import { row } from "./signals.js";

const HEIGHT = 100, PAD = 4, SLOTS = 48;
let drawn = "";

export function showModel({ states, fitted }) {
  const identity = JSON.stringify([states, fitted]);
  if (identity === drawn) return;
  drawn = identity;
  byId("model").hidden = !states.length;
  byId("states").replaceChildren(...states.map(state));
  byId("fitted").replaceChildren(...fitted.flatMap(({ name, value, guess, unit }) =>
    row(name, withUnit(number(value, 3), unit), value === guess ? "as guessed" : `fitted from ${number(guess, 3)}`, false)));
}

function state({ name, unit, predicted, read, miss }) {
  const label = html("span", "label", name);
  if (!read.length) return html("div", "meter bare", label, html("span", "note", "no prediction has been checked yet"));
  const low = Math.min(...read, ...predicted), high = Math.max(...read, ...predicted), size = Math.max(-low, high);
  const y = (value) => (HEIGHT - PAD - ((HEIGHT - 2 * PAD) * (value - low)) / (high - low || 1)).toFixed(1);
  const line = (values) => values.map((value, k) => `${k ? "L" : "M"}${SLOTS - values.length + k} ${y(value)}`).join("") + "h0";
  const picture = svg("svg", { viewBox: `0 0 ${SLOTS - 1} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": name });
  picture.append(svg("path", { class: "earlier", d: line(read) }), svg("path", { class: "now", d: line(predicted) }));
  const range = html("div", "range", html("span", "", brief(high, size)), html("span", "", brief(low, size)));
  const note = miss === null
    ? html("span", "note", `predicted ${number(predicted.at(-1), 4)}, read ${withUnit(number(read.at(-1), 4), unit)}`)
    : html("span", "note short", `keeps coming out ${withUnit(number(Math.abs(miss), 2), unit)} ${miss > 0 ? "above" : "below"}`);
  return html("div", "meter", label, note, html("div", "picture", picture), range);
}
