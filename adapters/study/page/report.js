// Draws a study's runs, and the week of the one that is picked.

import { byId, setText, svg } from "./dom.js";
import { paddedRanges, parallel, scatter } from "./layouts.js";
import { showPlan } from "./plan.js";

const REACH = 40, MOST_NUMBERED = 40;
const { titles, across, runs } = JSON.parse(byId("data").textContent), plot = byId("plot");
// One objective is drawn over the key that was varied.
const axes = titles.length === 1 ? [across, ...titles] : titles;
const pointOf = (run, f) => (titles.length === 1 ? [run.across, ...f] : f), isKnown = (f) => !f.includes(null);
const placed = titles.length ? runs.filter((run) => isKnown(run.f)) : [];
let picked = runs.find((run) => run.onFront) ?? runs[0], layout = null;

function draw() {
  const points = (some) => some.map((run) => pointOf(run, run.f)), compared = placed.filter((run) => isKnown(run.baseline));
  const baselines = compared.map((run) => pointOf(run, run.baseline)), isFlat = axes.length === 2;
  layout = (isFlat ? scatter : parallel)(axes, paddedRanges([...points(placed), ...baselines], axes.length), plot.clientWidth, plot.clientHeight);
  const width = isFlat ? 11 : 2.2, stroke = (kind, rows, size) => svg("path", { class: kind, d: layout.path(rows), "stroke-width": size });
  const gains = isFlat ? compared.map((run, k) => `M${layout.place(baselines[k])}L${layout.place(pointOf(run, run.f))}`) : [];
  byId("chart").replaceChildren(
    ...layout.under,
    svg("path", { class: "gain", d: gains.join("") }),
    stroke("baseline", baselines, width + 1),
    stroke("halo", isFlat ? baselines : [], width - 4),
    stroke("earlier", points(placed.filter((run) => !run.onFront)), width),
    stroke("now", points(placed.filter((run) => run.onFront)), width),
    stroke("chosen", points(placed.filter((run) => run === picked)), 1.4 * width),
    ...(isFlat && placed.length <= MOST_NUMBERED ? numbers() : []),
    ...layout.over,
  );
}

// Runs that fall on one spot share a label.
function numbers() {
  const spots = [];
  for (const run of placed) {
    const [x, y] = layout.place(pointOf(run, run.f)), near = spots.find((spot) => Math.hypot(spot.x - x, spot.y - y) < 14);
    if (near) near.numbers.push(run.number);
    else spots.push({ x, y, numbers: [run.number] });
  }
  return spots.map(({ x, y, numbers }) => {
    const isRight = x > 0.8 * plot.clientWidth;
    return svg("text", { class: "title over", x: x + (isRight ? -10 : 10), y: Math.max(y - 8, 12), "text-anchor": isRight ? "end" : "start" }, numbers.join(", "));
  });
}

function pick(number) {
  picked = runs.find((run) => run.number === number) ?? picked;
  byId("run").value = picked.number;
  setText("picked", `run ${picked.number}: ${picked.label}`);
  for (const row of document.querySelectorAll("[data-run]")) row.classList.toggle("picked", runs.length > 1 && Number(row.dataset.run) === picked.number);
  byId("front").hidden = !placed.length;
  showPlan(picked, null, null, null);
  if (placed.length) draw();
}

plot.addEventListener("click", (event) => {
  const box = plot.getBoundingClientRect();
  const distances = placed.map((run) => layout.distance(pointOf(run, run.f), event.clientX - box.left, event.clientY - box.top));
  pick(placed[distances.indexOf(Math.min(REACH, ...distances))]?.number);
});
for (const row of document.querySelectorAll("[data-run]")) row.addEventListener("click", () => pick(Number(row.dataset.run)));
byId("run").append(...runs.map((run) => new Option(`${run.number}: ${run.label}`, run.number)));
byId("run").addEventListener("change", () => pick(Number(byId("run").value)));
document.querySelector(".legend .baseline").hidden = !placed.some((run) => isKnown(run.baseline));
addEventListener("resize", () => pick(picked.number));
pick(picked.number);
