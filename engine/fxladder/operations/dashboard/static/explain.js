// One price, broken into its parts.

import { byId, draw, gauge, h, note } from "./dom.js";
import { compact, signed, time, words } from "./format.js";

const PATIENCE_MS = 5000;
const UNSEEN_BP = 0.0005;

const dialog = document.querySelector("dialog");
let newest = null;

byId("close").onclick = () => dialog.close();
dialog.onclick = ({ target }) => target === dialog && dialog.close();

export async function explain(query, places) {
  const asked = (newest = Symbol());
  byId("again").onclick = () => explain(query, places);
  draw(byId("explained"), `${query.pair} ${query.side} · ${compact(query.size * 1e6)} · ${query.tier}`);
  if (!dialog.open) {
    draw(byId("explanation"), note("Working it out…"));
    dialog.showModal();
  }
  const answer = await fetch(`explain?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((response) => response.json())
    .catch(() => ({ error: "the dashboard did not answer" }));
  if (asked !== newest) return;
  draw(byId("explanation"), answer.error ? note(`Cannot explain it: ${answer.error}.`) : breakdown(answer, places));
}

function terms({ factor, scope, pair, currency, tier, by }) {
  return [factor && `× ${factor}`, scope, pair ?? currency, tier, by && `by ${by}`].filter(Boolean).join(" · ");
}

function breakdown(answer, places) {
  const skews = Object.entries(answer.skew_bp).sort(([, a], [, b]) => Math.abs(b) - Math.abs(a));
  const parts = [
    ["Base markup", answer.base_bp],
    [`Size, ${compact(answer.size)} ${answer.size_currency}`, answer.size_bp],
    ...(answer.informed_bp ? [["Informed clients", answer.informed_bp]] : []),
    ...skews.filter(([, bp]) => Math.abs(bp) >= UNSEEN_BP).map(([source, bp]) => [`Skew from ${source}`, bp]),
    ["Rounding", answer.rounding_bp],
    ...(answer.limit ? [[`Limit: ${words(answer.limit)}`, answer.limit_bp]] : []),
  ];
  const fullBp = Math.max(Math.abs(answer.markup_bp), ...parts.map(([, bp]) => Math.abs(bp)));
  const row = (name, middle, value, kind) =>
    h("tr", { class: kind }, h("th", { scope: "row" }, name), h("td", { class: "wide" }, middle), h("td", {}, value));
  const part = ([name, bp], kind) => row(name, gauge(bp / fullBp), `${signed(bp, 3)} bp`, kind);
  return [
    answer.withdrawn_for && h("p", { class: "alarm" }, h("strong", {}, "Withdrawn"), h("span", {}, words(answer.withdrawn_for))),
    (answer.controls ?? []).map((control) => h("p", { class: "warning" }, h("strong", {}, control.action), h("span", {}, terms(control)))),
    h("table", {},
      row("Market mid", "", answer.mid.toFixed(places + 1)),
      parts.map((each) => part(each)),
      part(["Markup", answer.markup_bp], "sum"),
      row(`Our ${answer.side}`, "", answer.price?.toFixed(places) ?? "–", "result")),
    note(`As committed at ${time(answer.ts_us)} UTC, so the live ladder may differ. A positive part is against the client.`),
  ];
}
