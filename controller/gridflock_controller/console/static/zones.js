// All zones at a glance.

import { el, figures } from "../shared/draw.js";
import { get, path } from "./api.js";
import { amount, redraw } from "./parts.js";
import { seconds } from "./times.js";

const SERVICES = { admission: "Cap", regulation: "Regulation", frequency: "Frequency", planning: "Plan" };

function serviceRow(name, service, now) {
  const inForce = service.reservations.filter((r) => r.start <= now && now < r.end);
  const promised = inForce.length ? inForce.reduce((sum, r) => sum + r.kw, 0) : null;
  const values = [service.capacity_kw, promised, service.free_kw];
  return el("tr", {}, el("th", { scope: "row" }, SERVICES[name]), values.map((kw) => el("td", {}, amount(kw, "kW"))));
}

/** What is said of a promise that homes may not be acting on. */
export const UNDELIVERED = { not_sent: "NOT YET SENT", in_doubt: "homes MAY BE REFUSING it" };

function limitsLine({ limit_kw: inForce = {}, wanted_kw: wanted = {} }, delivery) {
  const limit = (kw) => (kw == null ? "no limit" : amount(kw, "kW"));
  const text = Object.entries(wanted).filter(([group, kw]) => kw != null || inForce[group] != null)
    .map(([group, kw]) => `${group} ${limit(kw)}${kw === inForce[group] ? "" : ` (${UNDELIVERED[delivery] ?? UNDELIVERED.not_sent})`}`);
  return el("p", { class: "soft" }, `Limits on homes: ${text.join(", ") || "none in force"}.`);
}

function loadLine(zone) {
  const age = zone.age_s < 120 ? `${Math.round(zone.age_s)} s` : `${amount(Math.round(zone.age_s / 60))} min`;
  if (zone.load_kw != null) return `Measured ${age} ago.`;
  if (zone.partial_load_kw != null) return `Only a part is measured: these homes draw ${amount(zone.partial_load_kw, "kW")}.`;
  if (zone.homes != null) return "Too few homes draw power for their load to be told.";
  return zone.age_s == null ? "No collector reports a load." : `The load was last measured ${age} ago.`;
}

function capText(zone, cap) {
  if (cap != null) return amount(cap, "kW");
  const now = seconds(zone.time);
  return zone.services.admission?.reservations.some((r) => r.start <= now && now < r.end) ? "not in force" : "none";
}

export function glance(zone) {
  if (!zone.driver) return [el("p", { class: "refusal" }, "No controller drives this zone.")];
  const { cap_kw: cap, load_kw: capped, decision } = zone.services.admission?.status ?? {};
  const underCap = cap != null && capped != null;
  return [
    figures({
      Load: amount(zone.load_kw, "kW"), Homes: amount(zone.homes), Cap: capText(zone, cap),
      ...(decision && { Waiting: amount(Math.round(decision.expected_waiting)) }),
    }),
    el("p", { class: "soft" }, loadLine(zone)),
    zone.services.openadr?.status.problem && el("p", { class: "refusal" }, `OpenADR: ${zone.services.openadr.status.problem}`),
    underCap && el("label", {}, `Machines draw ${amount(capped, "kW")}, ${capped > cap ? "OVER" : "under"} the cap`,
      el("meter", { max: Math.max(cap, capped), high: cap, optimum: 0, value: capped })),
    el("table", {},
      el("thead", {}, el("tr", {}, ["Service", "Could deliver", "Promised", "Free"].map((text) => el("th", { scope: "col" }, text)))),
      el("tbody", {}, Object.keys(SERVICES).filter((name) => zone.services[name])
        .map((name) => serviceRow(name, zone.services[name], seconds(zone.time))))),
    limitsLine(zone.services.contract?.status ?? {}, zone.delivery),
  ].filter(Boolean);
}

export function zonesView() {
  const cards = el("div", { class: "cards" });
  const card = (zone) =>
    el("section", { "aria-label": zone.name },
      el("h2", {}, el("a", { href: path`#/${zone.name}/now`, "data-key": zone.name }, zone.name)), glance(zone));
  return {
    nodes: [el("h2", { tabindex: -1 }, "Zones"), cards],
    refresh: async () => redraw(cards, (await get("/zones")).map(card)),
  };
}
