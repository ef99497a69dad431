// What the inputs last said, and what the devices were last sent.

import { byId, duration, html, number, setText, withUnit } from "./dom.js";

const MOST_LISTED = 12, MOST_AWAITED = 4;

const ago = (seconds) => (seconds < 1 ? "now" : duration(seconds));

export const row = (name, value, note, isAmiss) =>
  [html("span", "label", name), html("span", "value", value), html("span", isAmiss ? "age late" : "age", note)];

export function showDevices(devices, dryRun) {
  setText("sending", dryRun ? "dry run: what would be sent" : "last sent, and when");
  byId("sent").hidden = !devices.length;
  byId("devices").replaceChildren(...devices.flatMap(deviceRow));
}

export const deviceRow = ({ topic, payload, age, standing, read_back: back }) =>
  row(topic, back ? beside(back) : payload ?? "nothing yet", standing ?? (age === null ? "" : ago(age)), standing !== null);

function beside({ setpoint, actual, unit }) {
  const sent = setpoint === null ? "nothing sent" : `sent ${number(setpoint, 3)}`;
  return actual === null ? `${withUnit(sent, setpoint === null ? "" : unit)}, no reading` : `${sent}, does ${withUnit(number(actual, 3), unit)}`;
}

export function showInputs(inputs, lanes) {
  byId("inputs").replaceChildren(...inputs.flatMap((input) => {
    const drawn = lanes.some((lane) => lane.section === "parameters" && lane.name === input.name);
    const refusal = input.refusal ? [html("span", "refusal", `refused: ${input.refusal}`)] : [];
    return [...row(input.name, valueOf(input, drawn), ageOf(input), input.stale || input.is_missing), ...refusal];
  }));
  if (!inputs.length) byId("inputs").append(html("span", "age", "none"));
}

// Says where the inputs that have no value yet should come from.
export function awaited(inputs) {
  const missing = inputs.filter((input) => input.is_missing).slice(0, MOST_AWAITED);
  return missing.map(({ name, topic, refusal }) => (refusal ? `${name}'s reading on ${topic} was refused: ${refusal}` : `${name} is expected on ${topic}`));
}

function valueOf({ values, size, unit, reach, reading, topic, fallen_back: fallenBack, is_long: isLong, is_missing: isMissing }, drawn) {
  if (isMissing) return `on ${topic}`;
  if (isLong) return "a long time";
  if (reach !== null) return reach > 0 ? `${duration(reach)} ahead` : "has ended";
  if (reading !== null && !fallenBack) return withUnit(number(reading), unit);
  if (!values.length) return "–";
  return drawn || size > MOST_LISTED ? `${size} values` : withUnit(values.map((value) => number(value, size > 1 ? 3 : 5)).join(", "), unit);
}

function ageOf({ age, stale, remembered, fallen_back: fallenBack, is_initial: isInitial, is_missing: isMissing }) {
  if (remembered) return "remembered";
  if (fallenBack) return "fallback";
  if (isMissing) return "waiting";
  return `${stale ? "stale, " : ""}${isInitial || age === null ? "initial, never read" : ago(age)}`;
}
