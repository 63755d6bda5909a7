// Scheduling. What is sent is always the request that was last previewed.

import { el } from "../shared/draw.js";
import { call, get, path, session } from "./api.js";
import { amount, attempt, choice, field, findings, tell } from "./parts.js";
import { fromWallTime, seconds, span, wallTime } from "./times.js";

const number = (label, name, attributes) => field(label, name, { type: "number", step: "any", min: 0, ...attributes });

/** Each kind has its fields, and makes of their values: a preview's address, a method, an address, a body. */
function kindsOf(zone, groups) {
  const hour = Math.ceil(seconds(zone.time) / 3600) * 3600;
  const at = (unix) => ({ type: "datetime-local", value: wallTime(unix, zone.timezone) });
  const window = () => [field(`From, in ${zone.timezone}`, "start", at(hour)), field("Until", "end", at(hour + 3600))];
  const times = (v) => ({ start: fromWallTime(v.start, zone.timezone), end: fromWallTime(v.end, zone.timezone) });
  const [today, tomorrow] = [0, 86400].map((ahead) =>
    wallTime(seconds(`${wallTime(zone.time, zone.timezone)}Z`) + ahead, "UTC").slice(0, 10));
  const free = amount(zone.services.regulation?.free_kw, "kW");
  return {
    Cap: {
      fields: () => [
        number("Cap on washers, dishwashers and dryers, kW", "kw"), ...window(),
        number("Risk of exceeding it in a minute, %", "risk", { value: 10, min: 0.0001, max: 50 })],
      request: (v) => ["/previews/cap", "POST", "/caps", { cap_kw: +v.kw, epsilon: v.risk / 100, ...times(v) }],
    },
    Limit: {
      fields: () => [
        el("label", {}, "Contract group", el("select", { name: "group", required: true },
          groups.map((g) => el("option", { value: g.group }, `${g.group} (${g.curve})`)))),
        number("Limit for each home, kW", "kw"), ...window(),
        choice("Even over other promises", { type: "checkbox", name: "force" })],
      request: (v) => [
        path`/previews/limit/${v.group}`, "POST", path`/contracts/${v.group}/limits`,
        { limit_kw: +v.kw, force: "force" in v, ...times(v) }],
    },
    Regulation: {
      fields: () => [number(`Capacity, ± kW (free now: ${free})`, "kw"), ...window()],
      request: (v) => ["/previews/regulation", "PUT", "/regulation", { capacity_kw: +v.kw, ...times(v) }],
    },
    Plan: {
      fields: () => [field("Day", "day", { type: "date", value: tomorrow, min: today, max: tomorrow })],
      request: (v) => [path`/previews/plan/${v.day}`, "POST", path`/planning/plans/${v.day}`],
    },
  };
}

function groupForm(base, added) {
  const problem = el("div");
  const submit = attempt(problem, async ({ target }) => {
    const { name, curve } = Object.fromEntries(new FormData(target));
    const group = await call("PUT", base + path`/contracts/${name}`, { curve });
    tell(`The contract group ${group.group} has the curve ${group.curve}.`);
    added(group);
  });
  return el("details", {}, el("summary", {}, "Add a contract group"),
    el("form", { submit }, field("Its name", "name"),
      field("Its service curve", "curve", { placeholder: "1kW:2h,3kW:4h,9kW:18h" }),
      el("button", { class: "quiet" }, "Add the group"), problem));
}

/** The zone's regulation offers. Each can be withdrawn by itself. */
function offerList(base, timezone) {
  const [list, problem] = [el("ul"), el("div")];
  const heading = el("h2", { tabindex: -1 }, "Regulation offers");
  heading.style.marginTop = "1.5rem";
  const item = (offer) => {
    const title = `±${amount(offer.capacity_kw, "kW")}${offer.source === "operator" ? "" : `, from ${offer.source}`}`;
    const times = offer.end ? span(offer.start, offer.end, timezone) : `from ${wallTime(offer.start, timezone).replace("T", " ")}`;
    const click = attempt(problem, async () => {
      show((await call("DELETE", base + path`/regulation/offers/${offer.id}`)).offers);
      tell(`The offer of ${title} is withdrawn.`);
      heading.focus();
    });
    return el("li", {}, el("span", {}, title, el("small", {}, `${times}; ${offer.state}`)),
      el("button", { class: "quiet", "aria-label": `Withdraw: ${title}, ${times}`, click }, "Withdraw"));
  };
  const show = (offers) => list.replaceChildren(...(offers.length ? offers.map(item) : [el("li", { class: "soft" }, "None.")]));
  attempt(problem, async () => show(await get(`${base}/regulation/offers`)))();
  return el("div", {}, heading, problem, list);
}

export async function scheduleView(zone) {
  if (!session.mayChange) {
    return { nodes: [el("section", {}, el("p", {}, "Your token may only look. Scheduling needs an operator's."))] };
  }
  const base = path`/zones/${zone.name}`;
  const groups = await get(`${base}/contracts`);
  const kinds = kindsOf(zone, groups);
  const [place, result, problem] = [el("div"), el("div"), el("div")];
  const heading = el("h2", { tabindex: -1 }, "Preview");
  let edits = 0;

  function forget() {
    edits += 1;
    result.replaceChildren(el("p", { class: "soft" }, "A preview shows the risk and the households' waiting. It changes nothing."));
  }

  async function preview(name, form) {
    const [previewAddress, method, address, body] = kinds[name].request(Object.fromEntries(new FormData(form)));
    const asked = edits;
    result.replaceChildren(el("p", { class: "soft" }, "Simulating…"));
    const found = await call("POST", base + previewAddress, body).catch((error) => { forget(); throw error; });
    if (asked !== edits) return;
    const accept = attempt(problem, async () => {
      const warnings = (await call(method, base + address, body))?.warnings ?? [];
      const news = [`The ${name.toLowerCase()} is scheduled.`, ...warnings].join(" ");
      addEventListener("hashchange", () => tell(news, warnings.length > 0), { once: true });
      location.hash = path`#/${zone.name}/now`;
    });
    const verdict = found.refusal
      ? el("p", { class: "refusal", role: "alert" }, `This would be refused: ${found.refusal}`)
      : el("div", { class: "row" }, el("button", { click: accept }, `Schedule this ${name.toLowerCase()}`));
    result.replaceChildren(...findings(found, zone.timezone).toSpliced(2, 0, verdict));
    heading.focus();
  }

  function choose(name) {
    forget();
    problem.replaceChildren();
    const form = el("form", { input: forget, submit: attempt(problem, () => preview(name, form)) },
      kinds[name].fields(), el("button", {}, "Preview"));
    place.replaceChildren(form);
    if (name === "Regulation") place.append(offerList(base, zone.timezone));
    if (name !== "Limit") return;
    place.append(groupForm(base, (group) => {
      groups.splice(0, groups.length, group, ...groups.filter((g) => g.group !== group.group));
      choose(name);
      place.querySelector("select").focus();
    }));
  }

  choose("Cap");
  const which = el("fieldset", {}, el("legend", {}, "What to schedule"), Object.keys(kinds).map((name) =>
    choice(name, { type: "radio", name: "kind", checked: name === "Cap", change: () => choose(name) })));
  return { nodes: [el("div", { class: "beside" }, el("section", {}, which, place), el("section", {}, heading, problem, result))] };
}
