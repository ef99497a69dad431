// Inputs, variables and derived values in lanes, over an axis that they share.

import { brief, byId, html, number, setText, stairs, svg, tidy, withUnit } from "./dom.js";

const HEIGHT = 100, PAD = 6, MARK_WIDTH = 56, DAY_WIDTH = 76, NOW_WIDTH = 34, LETTER_WIDTH = 6.4, MARGIN = 36, TONES = 6;
let drawn = "", groups = [], horizon = null, now = 0, width = 0;

// Without a clock the lanes are of the past, and nothing marks the present.
export function showPlan(front, selected, unit, clock) {
  const others = selected?.lanes ?? [];
  [horizon, now] = [front.horizon, clock];
  byId("plan").hidden = !front.lanes.length;
  byId("other").hidden = !others.length;
  document.body.classList.toggle("planned", front.lanes.length > 0);
  width = pictureWidth();
  const identity = JSON.stringify([front.lanes, front.horizon, others, unit?.lines, Math.floor(width / 20)]);
  if (identity !== drawn) {
    drawn = identity;
    // Without a decision, the selected solution's lanes stand alone.
    const same = (a, b) => a.section === b.section && a.name === b.name;
    const alone = others.filter((other) => !front.lanes.some((lane) => same(lane, other))).map((other) => ({ ...other, lines: [], names: [], spread: null }));
    const lanes = [...front.lanes, ...alone].map((lane) => ({
      ...lane,
      other: others.find((other) => same(lane, other))?.lines ?? [],
      found: (unit?.lines ?? []).filter((each) => same(lane, each)).map((each) => each.line),
    }));
    const axisOf = (lane) => `${lane.timed} ${lengthOf(lane)}`, before = groups;
    groups = [...new Set(lanes.map(axisOf))].map((axis, k) => group(lanes.filter((lane) => axisOf(lane) === axis), before[k]?.at));
    byId("lanes").replaceChildren(...groups.map((each) => each.element));
  }
  groups.forEach(readOut);
}

function pictureWidth() {
  const style = getComputedStyle(byId("plan")), margin = (name) => parseFloat(style.getPropertyValue(name));
  return byId("lanes").clientWidth - margin("--names") - margin("--ranges");
}

const roomForMarks = () => Math.min(Math.max(Math.floor(width / MARK_WIDTH), 2), 8);
// Six colours, and then the same ones dashed.
const toneOf = (k) => `tone${k % TONES}${k >= TONES ? " dashed" : ""}`;
const familyOf = (lane) => lane.part || lane.section;
const lengthOf = (lane) => (lane.lines[0] ?? lane.other[0]).length;

function group(lanes, at = null) {
  const steps = lengthOf(lanes[0]), timed = lanes[0].timed, marks = timed ? timeMarks(steps) : indexMarks(steps);
  const rows = lanes.map((lane, k) => row(lane, steps, marks, k > 0 && familyOf(lanes[k - 1]) !== familyOf(lane)));
  const labels = marks.map(([step, text]) => placed(html("span", "", text), step / steps)), nowLabel = html("span", "first", "now");
  const axis = html("div", "axis", html("div", "", ...(timed && now ? [nowLabel] : []), ...labels));
  const cursor = html("div", "cursor"), present = html("div", "present");
  const over = html("div", "over", cursor, ...(timed && now ? [present] : []));
  const element = html("div", "group", ...rows.map((each) => each.element), axis, over);
  const made = { rows, steps, timed, marks, labels, nowLabel, cursor, present, at, element };
  element.style.flexGrow = lanes.length;
  const point = (event) => {
    const box = over.getBoundingClientRect(), gone = event.type === "pointerleave" && event.pointerType === "mouse";
    made.at = gone ? null : Math.min(Math.max(Math.floor((steps * (event.clientX - box.left)) / box.width), 0), steps - 1);
    readOut(made);
  };
  for (const type of ["pointermove", "pointerdown", "pointerleave"]) over.addEventListener(type, point);
  return made;
}

function placed(element, share) {
  element.style.left = `${100 * share}%`;
  return element;
}

const timeOf = (step) => {
  const minutes = Math.round(60 * horizon.hours[step]), two = (value) => String(value).padStart(2, "0");
  return `${two(Math.floor(minutes / 60) % 24)}:${two(minutes % 60)}`;
};

const dayOf = (step) => horizon.days.findLast(([start]) => start <= step)[1];

// On the site's own clock, with the day in place of midnight. Steps too short for that count from the present one.
function timeMarks(steps) {
  const hours = (steps * horizon.step) / 3600, room = roomForMarks(), days = horizon.days.filter(([step]) => step < steps && (step || !horizon.hours[0]));
  const every = [1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6, 12].find((each) => hours / each <= room);
  if (!every) return days.filter((_, k) => k % Math.ceil(days.length / Math.max(Math.floor(width / DAY_WIDTH), 1)) === 0);
  if (hours < 0.2) return indexMarks(steps);
  const part = (step) => Math.floor(horizon.hours[step] / every + 1e-9), isMidnight = (step) => days.some(([start]) => start === step);
  const starts = horizon.hours.flatMap((_, k) => (k && k < steps && (part(k) !== part(k - 1) || isMidnight(k)) ? [k] : []));
  return starts.length ? starts.map((step) => [step, isMidnight(step) && hours > 24 ? dayOf(step).slice(0, 3) : timeOf(step)]) : indexMarks(steps);
}

function indexMarks(steps) {
  const power = 10 ** Math.floor(Math.log10(steps / 6)), every = Math.max(power * [1, 2, 5, 10].find((k) => steps / (k * power) <= 6), 1);
  return Array.from({ length: Math.ceil(steps / every) }, (_, k) => [k * every + 0.5, String(k * every)]);
}

function row(lane, steps, marks, opensSection) {
  const values = [...lane.lines, ...lane.other, ...lane.limits, ...(lane.spread ?? [])].flat().filter((value) => value !== null);
  let low = values.reduce((a, b) => Math.min(a, b), Infinity), high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  if (!values.length) [low, high] = [0, 1];
  if (high - low < 1e-6 * Math.abs(high)) low = high; // or rounding would fill the lane
  if (low > 0 && (low < 0.3 * high || low === high)) low = 0;
  if (high < 0 && low === high) high = 0;
  const size = Math.max(-low, high), y = (value) => (HEIGHT - PAD - ((HEIGHT - 2 * PAD) * (value - low)) / (high - low || 1)).toFixed(1);
  const base = y(Math.min(Math.max(0, low), high)), kind = lane.section === "parameters" ? "earlier" : "chosen";
  const path = (lines) => lines.map((line) => stairs(line, y)).join("");
  const area = (line) => `M0 ${base}${line.map((v) => `V${v === null ? base : y(v)}h1`).join("")}V${base}z`;
  const band = ([least, most]) => least.map((v, k) => (v === null ? "" : `M${k} ${y(v)}h1V${y(most[k])}h-1z`)).join("");
  const shade = lane.spread ? band(lane.spread) : lane.lines.length === 1 ? area(lane.lines[0]) : "";
  const own = lane.names?.length ? lane.lines.map((line, k) => [`series ${toneOf(k)}`, [line]]) : [[kind, lane.lines]];
  const picture = svg("svg", { viewBox: `0 0 ${steps} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": lane.name });
  picture.append(
    svg("path", { class: "grid", d: `M0 ${base}H${steps}${marks.map(([step]) => `M${step} 0V${HEIGHT}`).join("")}` }),
    ...(shade ? [svg("path", { class: `area ${kind}`, d: shade })] : []),
    svg("path", { class: "limit", d: path(lane.limits) }),
    ...own.map(([style, lines]) => svg("path", { class: style, d: path(lines) })),
    svg("path", { class: "unit", d: path(lane.found) }),
    svg("path", { class: "selected", d: path(lane.other) }),
  );
  const reading = html("span", lane.lines.length > 1 ? "reading several" : "reading"), name = html("span", "label", lane.spread ? `${lane.name}, ${lane.count} of them` : lane.name);
  const range = html("div", "range", html("span", "", brief(high, size)), html("span", "", brief(low, size)));
  const element = html("div", opensSection ? "lane opens" : "lane", html("div", "name", name, reading), html("div", "picture", picture), range);
  element.dataset.name = name.title = lane.name;
  return { lane, size, reading, element };
}

function readOut({ rows, steps, timed, marks, labels, nowLabel, cursor, present, at }) {
  const step = at ?? (timed ? 0 : null);
  cursor.hidden = at === null;
  placed(cursor, (at ?? 0) / steps).style.width = `${100 / steps}%`;
  if (timed) {
    const share = Math.min(Math.max((now - horizon.start) / horizon.step / steps, 0), 1);
    for (const element of [present, nowLabel]) placed(element, share);
    marks.forEach(([mark, text], k) => {
      const half = (LETTER_WIDTH * text.length) / 2, x = (width * mark) / steps;
      labels[k].hidden = Boolean(now) && Math.abs(x - width * share) < NOW_WIDTH / 2 + half;
      labels[k].style.marginLeft = `${Math.max(half - x, 0) - Math.max(x + half - width - MARGIN, 0)}px`; // or an end would cut it off
    });
    const day = !now || steps * horizon.step > 86400 ? `${dayOf(step)}, ` : "";
    setText("moment", `values at ${day}${timeOf(step)}${step && now ? `, ${number((step * horizon.step) / 3600, 3)} h ahead` : ""}`);
  } else if (!groups.some((each) => each.timed)) setText("moment", step === null ? "point at an element for its values" : `element ${step}`);
  for (const { lane, size, reading } of rows) {
    const text = (lines) => lines.map((line) => tidy(line[step], size)).join(", ");
    const keyed = () => lane.lines.map((line, k) => {
      const key = html("span", `key ${toneOf(k)}`, `[${k}]${step === null ? "" : ` ${tidy(line[step], size)}`}`);
      key.title = lane.names[k];
      return key;
    });
    const plain = () => (step === null ? "" : lane.spread ? lane.spread.map((line) => tidy(line[step], size)).join(" to ") : text(lane.lines));
    const beside = (style, lines) => (step !== null && lines.length ? [html("span", style, text(lines))] : []);
    const own = lane.names?.length ? [...keyed(), lane.unit] : [withUnit(plain(), lane.unit).trim()];
    reading.replaceChildren(...own, ...beside("found", lane.found), ...beside("theirs", lane.other));
    reading.title = reading.textContent;
  }
}
