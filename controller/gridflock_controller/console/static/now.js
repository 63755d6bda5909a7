// One zone: its last hours, and what has been promised.

import { el } from "../shared/draw.js";
import { call, get, path, session } from "./api.js";
import { amount, attempt, gapOf, lineOf, plot, redraw, tell } from "./parts.js";
import { iso, seconds, span, wallTime } from "./times.js";
import { glance, UNDELIVERED } from "./zones.js";

const SHOWN_S = 6 * 3600;
const CHARTS = {
  "Load, kW": {
    "zone.load_kw": "All plugs", "zone.partial_load_kw": "Only the homes heard",
    "zone.deferrable_kw": "Washers, dishwashers and dryers", "admission.cap_kw": "Cap",
  },
  "Regulation, kW": { "regulation.response_kw": "Response", "regulation.target_kw": "Target" },
  "Plan, kW": { "planning.dispatched_kw": "Dispatched", "planning.purchase_kw": "Purchase" },
};
const BOUNDS = ["Cap", "Target", "Purchase"];

/** Each is a title, a time, and perhaps a button: its label, method and address. */
function promises(zone, groups) {
  const { admission, regulation, frequency, planning } = zone.services;
  const when = (r) => (r.end - seconds(zone.time) > 360 * 86400
    ? `from ${wallTime(r.start, zone.timezone).replace("T", " ")}` : span(r.start, r.end, zone.timezone));
  const doubt = (delivery) => (UNDELIVERED[delivery] ? `; ${UNDELIVERED[delivery]}` : "");
  const doubtNow = (r) => (r.start <= seconds(zone.time) && zone.delivery !== "sent" ? "; NOT REACHING THE HOMES" : "");
  const found = [
    ...(admission?.reservations ?? []).toSorted((a, b) => a.start - b.start).map((r) =>
      [`Cap of ${amount(r.ceiling_kw, "kW")}`, when(r) + doubtNow(r), "Cancel", "DELETE", path`/caps/${r.id}`]),
    ...groups.filter((g) => g.limits.length).map((g) => [
      `Limits for ${g.group}`,
      g.limits.map((l) => `${amount(l.limit_kw, "kW")}, ${span(l.start, l.end, zone.timezone)}`).join("; ") + doubt(g.delivery),
      "Lift", "DELETE", path`/contracts/${g.group}/limits`]),
    ...(regulation?.reservations ?? []).map((r) => [
      `Regulation of ±${amount(r.kw, "kW")}`,
      `${when(r)}; ${r.start > seconds(zone.time) ? "scheduled" : regulation.status.state.replace("_", " ")}${doubtNow(r)}`,
      "Withdraw", "DELETE", path`/regulation/offers/${r.id}`]),
  ];
  if (frequency?.status.active) {
    found.push(["Frequency response", `armed under ${frequency.status.armed_under_hz} Hz`, "Stop", "DELETE", "/frequency"]);
  }
  for (const day of planning?.status.planned_days ?? []) found.push([`Plan for ${day}`, "bought"]);
  for (const [day, why] of Object.entries(planning?.status.problems ?? {})) found.push([`No plan for ${day}`, why]);
  if (planning?.status.released) {
    found.push(["Dispatch is stopped", "since the last release", "Resume", "POST", "/planning/resume"]);
  }
  return found;
}

export function nowView(first) {
  const base = path`/zones/${first.name}`;
  const [state, list, problem, charts] = [el("div"), el("ul"), el("div"), el("section")];
  const heading = el("h2", { tabindex: -1 }, "Promised");
  let chartedAt = -Infinity;

  const item = ([title, when, label, method, address]) =>
    el("li", {}, el("span", {}, title, el("small", {}, when)),
      label && session.mayChange ? el("button", {
        class: "quiet", "data-key": address, "aria-label": `${label}: ${title}, ${when}`,
        click: attempt(problem, async () => {
          await call(method, base + address);
          tell(`Done. ${label}: ${title}.`);
          heading.focus();
          await refresh();
        }),
      }, label) : null);

  async function drawCharts(now) {
    const extent = { from: now - SHOWN_S, to: now };
    const query = `?step_s=60&start=${iso(extent.from)}`;
    const specs = await Promise.all(Object.entries(CHARTS).map(async ([title, series]) => {
      const lines = await Promise.all(Object.entries(series).map(async ([name, label]) =>
        lineOf(label, await get(`${base}/history/${name}${query}`), gapOf(name, 60), BOUNDS.includes(label))));
      return { title, lines: lines.filter((line) => line.times.length) };
    }));
    charts.replaceChildren(el("h2", {}, "The last six hours"),
      ...specs.filter((spec, n) => !n || spec.lines.length).map((spec) => plot(spec, first.timezone, extent)));
  }

  async function refresh() {
    const [zone, groups] = await Promise.all([get(base), get(`${base}/contracts`)]);
    const items = promises(zone, groups).map(item);
    redraw(state, glance(zone));
    redraw(list, items.length ? items : el("li", { class: "soft" }, "Nothing."));
    if (Math.abs(seconds(zone.time) - chartedAt) >= 30) {
      await drawCharts(seconds(zone.time));
      chartedAt = seconds(zone.time);
    }
  }

  const side = el("div", { class: "cards" }, el("section", {}, state), el("section", {}, heading, problem, list));
  return { nodes: [el("div", { class: "beside" }, side, charts)], refresh };
}
