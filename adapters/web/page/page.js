// Asks the daemon for its state, one request at a time, and fills in the page.

import { redraw, showFront } from "./chart.js";
import { byId, clean, duration, figure, html, number, objective, setText, tidy, withUnit } from "./dom.js";
import { showFleets, unitPath } from "./fleets.js";
import { showLearned } from "./learned.js";
import { showModel } from "./model.js";
import { showPlan } from "./plan.js";
import { onSelection, selectedRow, showSelection } from "./selection.js";
import { awaited, showDevices, showInputs } from "./signals.js";

const POLL_MS = 120, RETRY_MS = 1000, TIMEOUT_MS = 3000, RATE_MS = 5000;
let latest = null, selected = null, unit = null, asking = false, history = [], heardAt = null, drawnAt = null;

function showState(state, message) {
  document.body.dataset.state = state;
  setText("state", state);
  setText("banner", message);
  byId("banner").hidden = !message;
}

function bar({ value, lower, upper }, other) {
  if (lower === null || upper === null) return html("div", "");
  const share = (v) => (upper > lower ? Math.min(Math.max((100 * (v - lower)) / (upper - lower), 0), 100) : 0);
  const base = share(lower < 0 && upper > 0 ? 0 : lower), fill = html("div", ""), mark = html("div", "mark");
  fill.style.left = `${Math.min(base, share(value))}%`;
  fill.style.width = `${Math.abs(share(value) - base)}%`;
  mark.style.left = `${share(other?.value)}%`;
  return html("div", "track", fill, ...(other ? [mark] : []));
}

function showDecision(front, state) {
  const { choice, objectives, rule, figures, soft, cause } = front;
  setText("cause", cause);
  setText("rule", !choice ? "none" : objectives.length > 1 ? `by the ${rule} rule` : "");
  byId("chosen").replaceChildren(...objectives.map((name, k) => figure(name, choice ? objective(front, k, choice.f[k]) : "–")));
  setText("why", choice && state === "stale" ? "It rests on stale inputs, so it is not carried out." : (choice?.why ?? ""));
  byId("variables").replaceChildren(...figures.flatMap((each) => {
    const other = selected?.figures.find(({ section, name }) => section === each.section && name === each.name);
    const size = each.upper - each.lower, theirs = other ? [html("span", "theirs", tidy(other.value, size))] : [];
    return [html("span", "label", each.name), bar(each, other), html("span", "value", withUnit(tidy(each.value, size), each.unit), ...theirs)];
  }));
  byId("soft").replaceChildren(...soft.flatMap(([name, amount]) => [
    html("span", "label", name),
    html("span", "age", "soft constraint"),
    html("span", amount ? "age short" : "age met", amount ? `gives way by ${number(amount, 3)}` : "holds"),
  ]));
}

function showSaved({ saved, caveats, front, dry_run: dryRun }) {
  const gain = (name, value) => number(front ? clean(front, front.objectives.indexOf(name), value) : value, 3);
  setText("gain", dryRun ? "Would have saved" : "Saved");
  setText("counted", dryRun ? "against the baseline" : "against the baseline, as carried out");
  byId("saved").hidden = !saved.length;
  byId("savings").replaceChildren(...saved.flatMap(({ name, unit, today, month }) => [
    figure(`${name} today`, withUnit(gain(name, today), unit)),
    figure(`${name} this month`, withUnit(gain(name, month), unit)),
  ]));
  const namesOf = new Map();
  for (const [name, said] of caveats) for (const each of said) namesOf.set(each, [...(namesOf.get(each) ?? []), name]);
  byId("caveats").replaceChildren(...[...namesOf].map(([said, names]) => html("p", "note", `${names.join(", ")}: ${said}.`)));
}

function showProgress(view) {
  const now = performance.now(), { gap, f } = view.front;
  history = [...history.filter((each) => each.run === view.run && each.time > now - RATE_MS), { time: now, run: view.run, count: view.evaluations }];
  const rate = (1000 * (view.evaluations - history[0].count)) / (now - history[0].time || 1);
  byId("progress").replaceChildren(
    figure(view.single ? "first answer after" : "first front after", duration(view.reaction)),
    figure("last improved after", duration(view.convergence)),
    figure("proven gap", gap === null ? "no proof" : `${number(100 * gap, 2)}%`),
    figure("evaluations a second", Math.round(rate).toLocaleString("en")),
  );
  const proven = `Proven: nothing beats this front by more than ${number(100 * gap, 2)}% of its range.`;
  setText("gap", !f.length ? "" : gap === null ? "No proof: this is the best that the search has found." : proven);
}

// All that shows the selected solution, if that is of the present front.
function showSolutions() {
  const { front, now, state } = latest;
  if (selected?.epoch !== front.epoch || selectedRow(front.f.length) < 0) selected = null;
  showPlan(front, selected, unit, now);
  showDecision(front, state);
  showSelection(front, selected);
}

// A search that has converged is no good news if nothing comes of it.
function standing({ state, broker_trouble: trouble, is_decided: isDecided }) {
  if (!["tracking", "converged", "relaxed"].includes(state)) return state;
  return trouble ? "no broker" : isDecided ? state : "no decision";
}

function show(view) {
  document.title = `${view.dry_run ? "Dry run: " : ""}${view.name} · streamdmo`;
  byId("dry").hidden = !view.dry_run;
  setText("name", view.name);
  const refusals = view.refusals.map(([topic, cause]) => `the broker refused a publication to ${topic}: ${cause}`);
  const isOld = Boolean(!view.front && drawnAt), old = isOld && `the plan that you see is from ${drawnAt.toLocaleTimeString()}, before the daemon started again`;
  const reload = view.reload_error && `the edited file was refused: ${view.reload_error}`;
  showState(standing(view), [view.broker_trouble, view.reason, ...awaited(view.inputs), ...refusals, reload, old].filter(Boolean).join("; "));
  document.body.classList.toggle("old", isOld);
  if (view.front) drawnAt = new Date();
  setText("compiling", view.compiling ? `The daemon is ${view.compiling}. Until then the search is slow.` : "");
  byId("compiling").hidden = !view.compiling;
  showInputs(view.inputs, view.front?.lanes ?? []);
  showDevices(view.devices, view.dry_run);
  showFleets(view.fleets, unit);
  showSaved(view);
  showModel(view.model);
  showLearned(view.front?.learned ?? []);
  setText("empty", `No front: ${view.state}`);
  byId("empty").hidden = Boolean(view.front?.f.length);
  document.body.classList.toggle("single", view.single); // one objective's front is the decision itself
  if (!view.front) return;
  const rows = view.front.f.length;
  setText("summary", `${rows} ${rows === 1 ? "solution" : "solutions"} · ${view.front.is_earlier ? "of earlier readings" : `environment ${view.front.epoch}`}`);
  if (!view.single) showFront(view.front, view.run);
  showSolutions();
  showProgress(view);
}

async function fetchJson(path) {
  try {
    return await (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();
  } catch {
    return null;
  }
}

function fetchSelected(view) {
  const row = selectedRow(view?.front?.f.length);
  return row < 0 ? null : fetchJson(`solutions/${row}.json`);
}

async function poll(tries = 0) {
  const view = await fetchJson("live.json"), solution = await fetchSelected(view);
  const found = view?.front && unitPath() ? await fetchJson(unitPath()) : null;
  // A change has come between the answers. Asking again spares the selection a flicker.
  if ([solution, found].some((each) => each && each.epoch !== view.front.epoch) && tries < 3) return poll(tries + 1);
  setTimeout(poll, view && !document.hidden ? POLL_MS : RETRY_MS);
  if (view) {
    [heardAt, latest, selected, unit] = [new Date(), view, solution, found];
    show(view);
  } else {
    const since = heardAt ? ` What you see is from ${heardAt.toLocaleTimeString()}.` : "";
    showState("disconnected", `No connection to the daemon.${since} Trying again…`);
  }
}

onSelection(async () => {
  redraw();
  if (asking || !latest?.front) return; // the next poll catches up
  asking = true;
  const solution = await fetchSelected(latest);
  asking = false;
  if (!latest.front || (solution && solution.epoch !== latest.front.epoch)) return;
  selected = solution;
  showSolutions();
});
poll();
