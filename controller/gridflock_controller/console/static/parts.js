// What the console's views are built from.

import { chart, el, figures } from "../shared/draw.js";

export function amount(value, unit = "") {
  if (value == null) return "–";
  const shown = unit === "%" ? 100 * value : value;
  const digits = Math.abs(shown) >= 100 ? 0 : unit === "" || unit === "Hz" || unit === "s" ? 2 : 1;
  const text = shown.toLocaleString("en-GB", { maximumFractionDigits: digits });
  return unit === "%" ? `${text}%` : `${text} ${unit}`.trim();
}

/** Tells the reader, aloud too, what came of an action. */
export const tell = (text, failed = false) =>
  Object.assign(document.getElementById("news"), { textContent: text, className: failed ? "failed" : "" });

export const field = (label, name, attributes = {}) =>
  el("label", {}, label, el("input", { name, required: true, ...attributes }));

export const choice = (label, attributes) =>
  el("label", { class: "choice" }, el("input", attributes), label);

/** An event handler that runs once at a time, and shows what goes wrong in `place`. */
export function attempt(place, action) {
  let busy = false;
  return async (event) => {
    event?.preventDefault();
    if (busy) return;
    busy = true;
    place.replaceChildren();
    try {
      await action(event);
    } catch (error) {
      if (error.status === undefined) throw error;
      place.replaceChildren(el("p", { class: "refusal", role: "alert" }, error.message));
    } finally {
      busy = false;
    }
  };
}

/** Replaces the content, and gives the focus back to the element of the same `data-key`. */
export function redraw(place, ...children) {
  const key = place.contains(document.activeElement) && document.activeElement.dataset.key;
  place.replaceChildren(...children.flat().filter(Boolean));
  [...place.querySelectorAll("[data-key]")].find((node) => node.dataset.key === key)?.focus({ preventScroll: true });
}

/** A chart of the API's, drawn again whenever its width changes. */
export function plot({ title, lines }, timeZone, extent = {}) {
  const place = el("div");
  const times = lines.flatMap((line) => [line.times[0], line.times.at(-1)]).filter((time) => time != null);
  if (!times.length) return el("div", {}, el("h3", {}, title), el("p", { class: "soft" }, "Nothing was recorded."));
  const first = Math.min(...times);
  const brief = !extent.from && Math.max(...times) - first < 300;
  const series = lines.map((line) => ({
    label: line.label, x: brief ? line.times.map((time) => time - first) : line.times, y: line.values,
    dashed: line.is_bound, colour: line.is_bound ? "red" : undefined,
  }));
  const low = title.includes("Hz") ? undefined : 0;
  const spec = { title, series, timeZone, low, height: 170, xUnit: brief ? "s" : undefined, ...extent };
  let drawnAt = 0;
  const draw = (width) => place.replaceChildren(chart(spec, (drawnAt = width)));
  draw(600);
  new ResizeObserver(() => requestAnimationFrame(() => {
    if (place.clientWidth && place.clientWidth !== drawnAt) draw(place.clientWidth);
  })).observe(place);
  return place;
}

/** After how many seconds without a point a series has a gap. Measurements come each minute or sooner. */
export const gapOf = (series, stepSeconds) =>
  Math.max(1.5 * stepSeconds, /^(zone|frequency)\.|^regulation\.(?!score)/.test(series) ? 90 : 1300);

/** Pairs of time and value as a line, broken where nothing was recorded for over `gapSeconds`. */
export function lineOf(label, points, gapSeconds, isBound = false) {
  const broken = points.flatMap((point, n) =>
    (n && point[0] - points[n - 1][0] > gapSeconds ? [[points[n - 1][0], null], point] : [point]));
  return { label, times: broken.map((p) => p[0]), values: broken.map((p) => p[1]), is_bound: isBound };
}

/** A preview or a report. */
export const findings = (found, timeZone) => [
  el("p", {}, found.message),
  figures(Object.fromEntries(Object.values(found.figures).map((f) => [f.label, amount(f.value, f.unit)]))),
  ...found.charts.map((spec) => plot(spec, timeZone)),
];
