// Signing in, finding the view for the address, keeping it fresh, and releasing everything.

import { el } from "../shared/draw.js";
import { showAlarms } from "./alarms.js";
import { call, get, path, Refused, session } from "./api.js";
import { eventsView } from "./events.js";
import { historyView } from "./history.js";
import { nowView } from "./now.js";
import { attempt, field, tell } from "./parts.js";
import { scheduleView } from "./schedule.js";
import { zonesView } from "./zones.js";

const REFRESH_MS = 3000;
const TABS = { now: ["Now", nowView], schedule: ["Schedule", scheduleView], events: ["Events", eventsView], history: ["History", historyView] };
const byId = (id) => document.getElementById(id);
const [main, dialog] = ["main", "dialog"].map((tag) => document.querySelector(tag));

/** `nodes` to show, and perhaps `refresh` and what to `focus`. Null while none could be made. */
let view = null;
let turn = 0;

function warn(text) {
  if (byId("trouble").textContent !== text) byId("trouble").textContent = text;
}

function showHolder(holder) {
  session.holder = holder;
  if (!holder) showAlarms([]);
  byId("holder").textContent = holder ? holder.name + (session.mayChange ? "" : " (viewer)") : "";
  byId("sign-out").hidden = !holder;
  byId("release").hidden = !session.mayChange;
}

function signInView() {
  const problem = el("div");
  const submit = attempt(problem, async () => {
    const token = input.value.trim();
    if (!/^[ -~]+$/.test(token)) throw new Refused(401, "that is not a token. Copy it again, on one line.");
    session.token = token;
    await get("/me").catch((error) => {
      session.token = null;
      throw error.status === 401 ? new Refused(401, "the controller does not know this token.") : error;
    });
    await open();
  });
  const label = field("Token", "token", { type: "password", autocomplete: "current-password" });
  const input = label.querySelector("input");
  const hint = el("p", { class: "soft" }, "The first is in the controller's file operator.token. The command gridflock token add makes more.");
  const form = el("form", { submit }, label, el("button", {}, "Sign in"));
  return { nodes: [el("section", { class: "narrow" }, el("h2", {}, "Sign in"), hint, problem, form)], focus: input };
}

async function viewOfAddress() {
  showHolder(session.token ? session.holder ?? await get("/me") : null);
  if (!session.holder) return signInView();
  const [name, wanted, detail] = location.hash.split("/").slice(1).map((part) => new URLSearchParams(`p=${part}`).get("p"));
  document.title = name ? `${name} · Gridflock` : "Gridflock";
  if (!name) return zonesView();
  const tab = Object.hasOwn(TABS, wanted) ? wanted : "now";
  const zone = await get(path`/zones/${name}`);
  const inner = await TABS[tab][1](zone, detail);
  const nav = el("nav", { "aria-label": "This zone" },
    el("h2", { tabindex: -1 }, zone.name),
    Object.entries(TABS).map(([key, [label]]) =>
      el("a", { href: path`#/${name}/${key}`, "aria-current": key === tab && "page" }, label)),
    el("a", { href: "#/" }, "All zones"));
  return { ...inner, nodes: [nav, ...inner.nodes] };
}

async function guarded(work) {
  try {
    await work();
  } catch (error) {
    if (error.status === undefined) throw error;
    if (error.status === 401 && session.token) signOut();
    else warn(error.message);
  }
}

async function refreshAlarms() {
  const { alarms } = await get("/alarms");
  if (session.holder) showAlarms(alarms);
}

async function refresh() {
  if (session.holder) await Promise.all([refreshAlarms(), view?.refresh?.()]);
  warn("");
}

async function open() {
  const own = ++turn;
  view = null;
  main.inert = true;
  await guarded(async () => {
    const made = await viewOfAddress();
    if (own !== turn) return;
    view = made;
    main.inert = false;
    main.replaceChildren(...made.nodes);
    (made.focus || main.querySelector("h2")).focus();
    await refresh();
  });
  if (own === turn && !view) {
    main.inert = false;
    main.replaceChildren(el("a", { href: "#/" }, "All zones"));
    if (session.holder) await guarded(refreshAlarms);
  }
}

function signOut() {
  session.token = null;
  tell("");
  open();
}

async function release() {
  dialog.close();
  tell("Releasing…");
  const outcome = await call("POST", "/release").catch((error) => ({ error }));
  const failure = outcome.error?.message ?? (outcome.failed.length ? `These zones did not answer: ${outcome.failed.join(", ")}.` : "");
  if (failure) tell(`NOT everything was released. ${failure} Press the button again.`, true);
  else if (outcome.not_sent) {
    tell(`Released here, but homes may NOT have heard in: ${outcome.not_sent.join(", ")}. They are told as soon as they can be, and caps and limits run out within 15 minutes.`, true);
  } else tell(`Everything is released in: ${outcome.released.join(", ")}.`);
  await guarded(refresh);
}

async function update() {
  if (!document.hidden) await (view || main.inert ? guarded(refresh) : open());
}

async function keepFresh() {
  await update();
  setTimeout(keepFresh, REFRESH_MS);
}

byId("sign-out").addEventListener("click", signOut);
byId("release").addEventListener("click", () => dialog.showModal());
byId("keep").addEventListener("click", () => dialog.close());
byId("confirm").addEventListener("click", release);
for (const change of ["online", "offline", "visibilitychange"]) addEventListener(change, update);
addEventListener("hashchange", () => {
  tell("");
  open();
});
await open();
setTimeout(keepFresh, REFRESH_MS);
