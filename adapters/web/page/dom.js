// Builds elements and formats numbers. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// A path through a value for each step, with a break at each null.
export const stairs = (line, y, from = 0, width = 1) =>
  line.map((v, k) => (v === null ? "" : `${k && line[k - 1] !== null ? "V" : `M${from + k * width} `}${y(v)}h${width}`)).join("");

export function number(value, digits = 5) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return Number(value.toPrecision(digits)).toExponential();
  return String(Number(value.toPrecision(Math.max(digits, Math.ceil(Math.log10(size + 1))))));
}

export function duration(seconds) {
  if (seconds === null) return "–";
  if (seconds < 1) return `${(1000 * seconds).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);

export const figure = (name, ...value) => html("div", "", html("dt", "", name), html("dd", "", ...value));

// Rounding leaves a trace where a value is zero.
export const tidy = (value, size, digits = 3) => (value === null ? "–" : number(Math.abs(value) < 1e-7 * size ? 0 : value, digits));

// One of a front's objectives, without the noise that a solver leaves in it.
export const clean = (front, k, value) => (Math.abs(value) <= front.noise[k] ? 0 : value);
export const objective = (front, k, value) => withUnit(number(clean(front, k, value)), front.units[k]);

// For a narrow column.
export function brief(value, size) {
  const plain = tidy(value, size);
  if (plain.length <= 6) return plain;
  if (Math.abs(value) >= 1 && Math.abs(value) < 1e15) return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
  return Math.abs(value) >= 0.01 && Math.abs(value) < 1 ? number(value, 2) : value.toExponential(1).replace("+", "");
}

// Writing the same text again would undo a selection, and screen readers announce every write.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}
