// What the inputs last said, and what the devices were last sent.

import { byId, duration, html, number, setText, withUnit } from "./dom.js";

const MOST_LISTED = 12;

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
    return row(input.name, valueOf(input, drawn), ageOf(input), input.stale || (input.age === null && !input.remembered));
  }));
  if (!inputs.length) byId("inputs").append(html("span", "age", "none"));
}

function valueOf({ values, size, unit, reach, reading, fallen_back: fallenBack }, drawn) {
  if (reach !== null) return reach > 0 ? `${duration(reach)} ahead` : "has ended";
  if (reading !== null && !fallenBack) return withUnit(number(reading), unit);
  if (!values.length) return "–";
  return drawn || size > MOST_LISTED ? `${size} values` : withUnit(values.map((value) => number(value, size > 1 ? 3 : 5)).join(", "), unit);
}

function ageOf({ age, stale, remembered, fallen_back: fallenBack }) {
  if (remembered) return "remembered";
  if (fallenBack) return "fallback";
  return age === null ? "waiting" : `${stale ? "stale, " : ""}${ago(age)}`;
}
