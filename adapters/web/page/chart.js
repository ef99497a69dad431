// The front, with earlier ones fading behind it. The axes and the solutions glide to where they belong.

import { byId, html, objective, svg } from "./dom.js";
import { paddedRanges, parallel, scatter } from "./layouts.js";
import { difference, select, selectedRow } from "./selection.js";

const TRAIL = 7, GLIDE_MS = 350, HOVER_REACH = 40;
const still = matchMedia("(prefers-reduced-motion: reduce)");
const plot = byId("plot"), chart = byId("chart"), tip = byId("tip");

let front = null, identity = "", trail = [], pointer = null, layout = null;
let from = null, to = null, shown = null, startedAt = 0, frame = 0;

export function showFront(next, run) {
  const nextIdentity = JSON.stringify([run, next.objectives, next.maximized]);
  if (nextIdentity !== identity) [identity, trail, shown] = [nextIdentity, [], null];
  else if (next.epoch !== front.epoch && front.f.length) trail = [front.f, ...trail].slice(0, next.objectives.length > 2 || next.lanes.length ? 1 : TRAIL);
  front = next;
  const chosen = next.choice ? [next.choice.f] : [];
  const target = { ranges: paddedRanges([next.f, chosen, ...trail].flat(), next.objectives.length, next.noise), rows: next.f, chosen };
  if (shown && JSON.stringify(target) === JSON.stringify(to)) return;
  [from, to, startedAt] = [shown ?? target, target, performance.now()];
  redraw();
}

// Rows are in order along the front, so each comes from the same share of the way along the last one.
function between(before, after, share) {
  if (!before.length || share === 1) return after;
  return after.map((row, i) => {
    const origin = before[Math.floor((i * before.length) / after.length)];
    return row.map((value, k) => origin[k] + share * (value - origin[k]));
  });
}

export function redraw() {
  cancelAnimationFrame(frame);
  if (to) frame = requestAnimationFrame(draw);
}

function draw() {
  const elapsed = still.matches ? 1 : Math.min((performance.now() - startedAt) / GLIDE_MS, 1), share = 1 - (1 - elapsed) ** 3;
  shown = Object.fromEntries(Object.keys(to).map((key) => [key, between(from[key], to[key], share)]));
  const titles = front.objectives.map((name, k) => {
    const notes = [front.units[k], front.maximized.includes(name) && "max"].filter(Boolean);
    return notes.length ? `${name} (${notes.join(", ")})` : name;
  });
  layout = (titles.length > 2 ? parallel : scatter)(titles, shown.ranges, plot.clientWidth, plot.clientHeight);
  const { now, earlier, chosen } = layout.widths, selected = selectedRow(shown.rows.length);
  const stroke = (kind, rows, width, opacity = 1) =>
    svg("path", { class: kind, d: layout.path(rows), "stroke-width": width, opacity });
  chart.replaceChildren(
    ...layout.under,
    ...trail.map((rows, age) => stroke("earlier", rows, earlier, 0.55 * layout.opacity * 0.7 ** age)),
    stroke("now", shown.rows, now, layout.opacity),
    stroke("halo", shown.chosen, chosen + 4),
    stroke("chosen", shown.chosen, chosen),
    stroke("selected", selected < 0 ? [] : [shown.rows[selected]], 0.8 * chosen),
    ...layout.over,
  );
  chart.style.visibility = front.f.length || trail.length ? "visible" : "hidden";
  showTip(nearest());
  if (elapsed < 1) redraw();
}

function nearest() {
  const distances = pointer && shown && layout ? shown.rows.map((f) => layout.distance(f, ...pointer)) : [];
  return distances.indexOf(Math.min(HOVER_REACH, ...distances));
}

function showTip(row) {
  tip.hidden = !front.f[row];
  if (tip.hidden) return;
  tip.replaceChildren(...front.objectives.flatMap((name, k) => [
    html("span", "label", name),
    html("span", "value", objective(front, k, front.f[row][k])),
    html("span", "value", difference(front, front.f[row], k)),
  ]));
  const [x, y] = pointer, fits = x + 16 + tip.offsetWidth < plot.clientWidth;
  tip.style.left = `${Math.max(fits ? x + 16 : x - 16 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.max(Math.min(y - tip.offsetHeight - 8, plot.clientHeight - tip.offsetHeight), 0)}px`;
}

// A finger that comes down may be about to scroll, so only a tap or a click pins a solution.
function point(event) {
  if (event.type !== "click" && event.pointerType === "touch") return;
  const box = plot.getBoundingClientRect();
  pointer = event.type === "pointerleave" ? null : [event.clientX - box.left, event.clientY - box.top];
  const row = nearest();
  select(row < 0 ? null : placeOf(row), event.type === "click");
  redraw();
}

const placeOf = (row) => row / Math.max(shown.rows.length - 1, 1);

function step(event) {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key], rows = shown?.rows.length;
  if (!move || !rows) return;
  event.preventDefault();
  select(placeOf(Math.min(Math.max(selectedRow(rows) + move, 0), rows - 1)), true);
}

plot.addEventListener("keydown", step);
for (const type of ["pointermove", "click", "pointerleave"]) plot.addEventListener(type, point);
new ResizeObserver(redraw).observe(plot);
