// Asks the daemon for its state, one request at a time, and fills in the page.

import { showFront } from "./chart.js";
import { byId, duration, html, number, svg } from "./dom.js";

const POLL_MS = 120, RETRY_MS = 1000, TIMEOUT_MS = 3000, HISTORY_MS = 30000, RATE_MS = 5000;
let history = [], heardAt = null;

const figure = (name, value) => html("div", "", html("dt", "", name), html("dd", "", value));

const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

function showState(state, message) {
  document.body.dataset.state = state;
  for (const [id, text] of [["state", state], ["banner", message]]) {
    if (byId(id).textContent !== text) byId(id).textContent = text; // screen readers announce every write
  }
  byId("banner").hidden = !message;
}

function bar(value, lower, upper) {
  const share = (v) => (upper > lower ? (100 * (v - lower)) / (upper - lower) : 0);
  const base = share(lower < 0 && upper > 0 ? 0 : lower), fill = html("div", "");
  fill.style.left = `${Math.min(base, share(value))}%`;
  fill.style.width = `${Math.abs(share(value) - base)}%`;
  return html("div", "track", fill);
}

function showDecision({ choice, objectives, variables, lower, upper, rule, units, objective_units: objectiveUnits }) {
  byId("rule").textContent = choice ? `by the ${rule} rule` : "none";
  byId("chosen").replaceChildren(...objectives.map((name, k) => figure(name, choice ? withUnit(number(choice.f[k]), objectiveUnits[k]) : "–")));
  byId("variables").replaceChildren(...(choice?.x ?? []).flatMap((value, k) => [
    html("span", "label", variables[k]),
    bar(value, lower[k], upper[k]),
    html("span", "value", withUnit(number(Math.abs(value) < 1e-9 * (upper[k] - lower[k]) ? 0 : value, 3), units[k])),
  ]));
}

function showProgress(view) {
  const now = performance.now(), { hypervolume, epoch, gap } = view.front;
  history = history.filter((each) => each.run === view.run && each.time > now - HISTORY_MS);
  history.push({ time: now, run: view.run, hypervolume, epoch, evaluations: view.evaluations });
  const volumes = history.map((each) => each.hypervolume), high = Math.max(...volumes), low = Math.min(...volumes, high - 0.01);
  const x = (each) => (300 * (1 - (now - each.time) / HISTORY_MS)).toFixed(1);
  const line = history.map((each) => `${x(each)} ${(40 - (36 * (each.hypervolume - low)) / (high - low)).toFixed(1)}`);
  const changes = history.filter((each, k) => k && each.epoch !== history[k - 1].epoch).map((each) => `M${x(each)} 0V44`);
  byId("history").replaceChildren(
    svg("path", { class: "grid", d: `M0 44H300${changes.join("")}` }),
    svg("path", { class: "now", d: `M${line.join("L")}`, "stroke-width": 1.8 }),
  );
  const earlier = history.find((each) => each.time > now - RATE_MS);
  const rate = (1000 * (view.evaluations - earlier.evaluations)) / (now - earlier.time || 1);
  byId("progress").replaceChildren(
    figure("first front after", duration(view.reaction)),
    figure("last improved after", duration(view.convergence)),
    figure("hypervolume", hypervolume.toFixed(4)),
    figure("proven gap", gap === null ? "no proof" : `${number(100 * gap, 2)}%`),
    figure("evaluations a second", Math.round(rate).toLocaleString("en")),
  );
}

function showInputs(inputs) {
  byId("inputs").replaceChildren(...inputs.flatMap(({ name, values, size, age, max_age: limit, unit }) => {
    const late = age === null || (limit !== null && age >= limit);
    const text = age === null ? "waiting" : `${late ? "stale, " : ""}${duration(Math.max(age, 1)).replace(/^1\.0 s/, "now")}`;
    const listed = values.map((value) => number(value, size > 1 ? 3 : 5)).join(", ") || "–";
    return [html("span", "label", unit ? `${name} (${unit})` : name), html("span", "value", listed), html("span", late ? "age late" : "age", text)];
  }));
  if (!inputs.length) byId("inputs").append(html("span", "age", "none"));
}

function show(view) {
  document.title = `${view.name} · streamdmo`;
  byId("name").textContent = view.name;
  showState(view.state, [view.broker_trouble, view.reason].filter(Boolean).join("; "));
  showInputs(view.inputs);
  byId("empty").textContent = `No front: ${view.state}`;
  byId("empty").hidden = Boolean(view.front?.f.length);
  if (!view.front) return;
  byId("summary").textContent = `${view.front.f.length} solutions · environment ${view.front.epoch}`;
  showFront(view.front, view.run);
  showDecision(view.front);
  showProgress(view);
}

async function fetchView() {
  try {
    return await (await fetch("live.json", { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
  } catch {
    return null;
  }
}

async function poll() {
  const view = await fetchView();
  setTimeout(poll, view && !document.hidden ? POLL_MS : RETRY_MS);
  if (view) {
    heardAt = new Date();
    show(view);
  } else {
    const since = heardAt ? ` What you see is from ${heardAt.toLocaleTimeString()}.` : "";
    showState("disconnected", `No connection to the daemon.${since} Trying again…`);
  }
}

poll();
