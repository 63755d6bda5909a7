// All that is wrong now, above every view.

import { el } from "../shared/draw.js";

const MOST_SHOWN = 8;
let shown = null;

const places = (zones) => (zones.length > 3 ? `${zones.length} zones` : zones.join(", "));

/** What several zones say alike is said once. */
function merged(alarms) {
  const byMessage = new Map();
  for (const { zone, severity, message } of alarms) {
    if (!byMessage.has(message)) byMessage.set(message, { severity, message, zones: [] });
    byMessage.get(message).zones.push(zone ?? "controller");
  }
  return [...byMessage.values()];
}

const item = (alarm) =>
  el("li", { class: alarm.severity }, el("span", {},
    el("strong", {}, `${alarm.severity === "critical" ? "Alarm" : "Warning"}, ${places(alarm.zones)}: `),
    alarm.message.split("`").map((part, n) => (n % 2 ? el("code", {}, part) : part))));

/** Drawn only on a change, so that a screen reader says each once. */
export function showAlarms(raised) {
  const alarms = merged(raised);
  const place = document.getElementById("alarms");
  const text = JSON.stringify(alarms);
  if (text === shown) return;
  shown = text;
  const more = alarms.length - MOST_SHOWN;
  place.hidden = !alarms.length;
  place.replaceChildren(el("ul", {}, alarms.slice(0, MOST_SHOWN).map(item),
    more > 0 && el("li", {}, `And ${more} more. The command gridflock zones --alarms lists them all.`)));
}
