// All that is wrong now, above every view.

import { el } from "../shared/draw.js";

const MOST_SHOWN = 8;
let shown = null;

const item = (alarm) =>
  el("li", { class: alarm.severity }, el("span", {},
    el("strong", {}, `${alarm.severity === "critical" ? "Alarm" : "Warning"}, ${alarm.zone ?? "controller"}: `),
    alarm.message.split("`").map((part, n) => (n % 2 ? el("code", {}, part) : part))));

/** Drawn only on a change, so that a screen reader says each once. */
export function showAlarms(alarms) {
  const place = document.getElementById("alarms");
  const text = JSON.stringify(alarms.map(({ zone, severity, message }) => [zone, severity, message]));
  if (text === shown) return;
  shown = text;
  const more = alarms.length - MOST_SHOWN;
  place.hidden = !alarms.length;
  place.replaceChildren(el("ul", {}, alarms.slice(0, MOST_SHOWN).map(item),
    more > 0 && el("li", {}, `And ${more} more. The command gridflock zones --alarms lists them all.`)));
}
