// Inventory, the zone, ages, deals and alarms.

import { byId, draw, gauge, h, note } from "./dom.js";
import { age, compact, fixed, signed, time, words } from "./format.js";
import { levelOf } from "./tiles.js";

const FULL_PUSH = 2; // So the zone is the middle half of its track.
const USUAL_PLACES = 5; // A trade may be in a pair that the desk does not quote.

const table = (rows, ifNone) => (rows.length ? h("table", {}, rows) : note(ifNone));
const name = (text) => h("th", { scope: "row" }, text);

export function drawPanels(frame) {
  const position = frame.position ?? {};
  draw(byId("inventory-unit"), `M ${frame.reference}, against limits`);
  draw(byId("inventory"), inventory(frame.currencies, position));
  draw(byId("zone"), table(position.zone ? frame.hedged.map((pair) => push(pair, position.zone[pair])) : [],
    frame.hedged.length ? "Not reported." : "This desk hedges no pair."));
  draw(byId("rates"), rates(frame, position.rates_us ?? {}));
  draw(byId("trades"), table(frame.trades.map((each) => deal(each, frame.places)), "No trades yet."));
  draw(byId("hedges"), table(frame.hedges.map((each) => deal(each, frame.places)), "No hedges yet."));
  draw(byId("alarms"), table(frame.alarms.map(({ ts_us, text }) =>
    h("tr", {}, h("td", { class: "dim" }, time(ts_us)), h("td", { class: "prose" }, text))), "None."));
}

function inventory(currencies, { inventory = {}, balances = {}, limits }) {
  const largestM = Math.max(1, ...currencies.map((code) => Math.abs(inventory[code] ?? 0)));
  return h("table", {}, currencies.map((code) => {
    const heldM = inventory[code];
    const limitM = limits?.position[code];
    const unvalued = heldM === undefined && Number(balances[code] ?? 0);
    const level = unvalued ? "over" : levelOf(Math.abs(heldM) / limitM);
    return h("tr", { class: level, title: `${fixed(Number(balances[code]))} ${code}` },
      name(code),
      h("td", { class: "wide" }, unvalued ? `${signed(unvalued)} ${code}, no rate` : gauge(heldM / (limitM ?? largestM), level)),
      h("td", { class: "figure" }, signed(heldM, 1)),
      h("td", { class: "dim" }, limitM && `of ${compact(limitM)}`));
  }));
}

function push(pair, ratio) {
  const outside = Math.abs(ratio) > 1;
  return h("tr", { class: outside ? "outside" : "" },
    name(pair),
    h("td", { class: "wide" }, gauge(ratio / FULL_PUSH, "zone")),
    h("td", { class: "figure" }, signed(ratio, 2)),
    h("td", { class: "verdict dim" }, outside ? (ratio > 0 ? "buy" : "sell") : ratio === undefined ? "" : "inside"));
}

function rates({ stale_after_s, now_us }, ratesUs) {
  return Object.entries(stale_after_s).map(([feed, limitS]) =>
    h("p", { class: levelOf((now_us - ratesUs[feed]) / 1e6 / limitS), title: `Stale after ${limitS} s` },
      h("b", {}, feed), age(now_us, ratesUs[feed])));
}

function deal({ id, doubt, ts_us, pair, side, amount, currency, price, note, void: isVoid }, places) {
  return [h("tr", { class: isVoid ? "void" : "", title: id },
    h("td", { class: "dim" }, time(ts_us)),
    name(pair),
    h("td", { class: side === "buy" ? "up" : "down" }, side),
    h("td", { title: amount }, `${compact(Number(amount))} ${currency}`),
    h("td", { title: price }, Number(price).toFixed(places[pair] ?? USUAL_PLACES)),
    h("td", { class: "remark dim", title: `${note} · ${id}` }, note)),
  doubt && h("tr", { class: "doubt" }, h("td", { colspan: "6" }, `↳ ${words(doubt)} · `, h("code", {}, id)))];
}
