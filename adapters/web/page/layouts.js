// Two ways to draw a front. Each gives its axes, a path for some solutions, and a solution's distance from a point.

import { number, svg } from "./dom.js";

// Rows that differ by no more than their noise are drawn as one.
export function paddedRanges(rows, axes, noise = []) {
  return Array.from({ length: axes }, (_, k) => {
    if (!rows.length) return [0, 1];
    const low = rows.reduce((a, f) => Math.min(a, f[k]), Infinity), high = rows.reduce((a, f) => Math.max(a, f[k]), low);
    const pad = Math.max(0.05 * (high - low), 1e-5 * Math.abs(high), 1000 * (noise[k] ?? 0)) || 1;
    return [low - pad, high + pad];
  });
}

function ticks([low, high], wanted) {
  const rough = (high - low) / Math.max(wanted, 2), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

const scale = ([low, high], start, end) => (value) => start + ((value - low) / (high - low)) * (end - start);
const label = (text, x, y, anchor, more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);
const shorten = (text, room) => (text.length > room / 7.5 ? `${text.slice(0, Math.max(room / 7.5 - 1, 1))}…` : text);

// As many ticks as their labels leave room for.
function spaced(range, room) {
  const some = ticks(range, Math.max(room / 120, 5)), longest = Math.max(...some.map((v) => number(v, 9).length));
  return ticks(range, Math.min(Math.max(room / 120, 5), room / (7.5 * longest + 16)));
}

export function scatter(titles, ranges, width, height) {
  const heights = ticks(ranges[1], Math.max(height / 70, 5)), longest = Math.max(...heights.map((v) => number(v, 9).length));
  const left = 32 + 7.5 * longest, right = width - 12, top = 8, bottom = height - 44;
  const x = scale(ranges[0], left, right), y = scale(ranges[1], bottom, top), across = spaced(ranges[0], right - left);
  const grid = [...across.map((v) => `M${x(v)} ${top}V${bottom}`), ...heights.map((v) => `M${left} ${y(v)}H${right}`)];
  return {
    widths: { now: width < 500 ? 4 : 6, earlier: width < 500 ? 3 : 4, chosen: 14 },
    opacity: 1,
    under: [
      svg("path", { class: "grid", d: grid.join("") }),
      ...across.map((v) => label(number(v, 9), Math.min(x(v), width - 3.75 * number(v, 9).length), bottom + 18, "middle")),
      ...heights.map((v) => label(number(v, 9), left - 8, y(v) + 4, "end")),
      label(shorten(titles[0], right - left), (left + right) / 2, height - 4, "middle", { class: "title" }),
      label(shorten(titles[1], bottom), -bottom / 2, 12, "middle", { class: "title", transform: "rotate(-90)" }),
    ],
    over: [],
    place: (f) => [x(f[0]), y(f[1])],
    path: (rows) => rows.map((f) => `M${x(f[0]).toFixed(1)} ${y(f[1]).toFixed(1)}h0`).join(""),
    distance: (f, atX, atY) => Math.hypot(x(f[0]) - atX, y(f[1]) - atY),
  };
}

export function parallel(titles, ranges, width, height) {
  const top = 34, bottom = height - 10, last = titles.length - 1, margin = Math.min(70, width / titles.length / 2);
  const x = scale([0, last], margin, width - margin), y = ranges.map((range) => scale(range, bottom, top));
  const room = Math.min(x(1) - x(0), 2 * margin);
  return {
    widths: { now: 1.2, earlier: 0.6, chosen: 3.5 },
    opacity: 0.45,
    under: titles.map((title, k) => label(shorten(title, room), x(k), 14, "middle", { class: "title" })),
    over: [
      svg("path", { class: "axis", d: titles.map((_, k) => `M${x(k)} ${top}V${bottom}`).join("") }),
      ...ranges.flatMap((range, k) =>
        ticks(range, height / 90).map((v) =>
          label(number(v, 9), x(k) + (k ? 6 : -6), y[k](v) + 4, k ? "start" : "end", { class: "over" }))),
    ],
    path: (rows) => rows.map((f) => `M${f.map((v, k) => `${x(k).toFixed(1)} ${y[k](v).toFixed(1)}`).join("L")}`).join(""),
    distance(f, atX, atY) {
      const place = Math.min(Math.max((atX - margin) / (x(1) - x(0)), 0), last), k = Math.min(Math.floor(place), last - 1);
      return Math.abs(y[k](f[k]) + (place - k) * (y[k + 1](f[k + 1]) - y[k](f[k])) - atY);
    },
  };
}
