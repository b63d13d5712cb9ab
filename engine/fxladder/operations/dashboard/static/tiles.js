// The headline figures. There is no position before the first commit.

import { byId, draw, h } from "./dom.js";
import { age, compact, fixed, percent, signed } from "./format.js";

export const PARTS = ["spread", "inventory", "hedging"];

export const levelOf = (share) => (share >= 1 ? "over" : share >= 0.8 ? "near" : "");

export function drawTiles({ position, reference, now_us, stale }) {
  const { profit, limits, risk, leader, ts_us, coefficients, coefficients_us, counts = {} } = position ?? {};
  const total = profit ? PARTS.reduce((sum, part) => sum + profit[part], 0) : NaN;
  const loss = Math.max(0, -total);
  draw(byId("tiles"),
    tile("Profit today", signed(total), reference, total < 0 ? "down" : "up",
      profit ? h("dl", {}, PARTS.map((part) => h("div", {}, h("dt", {}, part), h("dd", {}, signed(profit[part])))))
        : h("p", {}, "not reported")),
    tile("Risk over a day", compact(risk * 1e6), reference, "", usage(risk, limits?.risk)),
    tile("Loss today", compact(Math.round(loss)), reference, "", lossUsage(loss, position ?? {})),
    tile("Coefficients", position && !coefficients ? "none" : age(now_us, coefficients_us), coefficients_us && "old", "",
      h("p", { title: coefficients }, coefficients ?? "waiting for the solver")),
    tile(stale && leader ? "Last leader" : "Leader", leader ?? "none", "", "name",
      h("p", {}, position ? `committed ${age(now_us, ts_us)} ago` : "no commit yet")),
    tile("Trades booked", fixed(position && (counts.trades ?? 0)), "", "",
      h("p", {}, `hedges: ${fixed(counts.fills ?? 0)} filled, ${fixed(position?.orders_in_flight)} in flight`)));
}

function tile(title, value, unit, kind, ...below) {
  return h("section", {}, h("h2", {}, title),
    h("b", { class: kind, title: value }, value, unit && h("small", {}, unit)), below);
}

/** Once a loss has been accepted, the limit counts from there. */
function lossUsage(loss, { limits, loss_halt_at, halts }) {
  const limit = limits?.daily_loss * 1e6;
  if (!(-loss_halt_at > limit) || halts.includes("loss_limit")) return usage(loss / 1e6, limits?.daily_loss);
  return [meter(1 + (loss + loss_halt_at) / limit), h("p", {}, `next halt at ${compact(-loss_halt_at)}`)];
}

const meter = (share) => h("span", { class: `meter ${levelOf(share)}`, "--span": Math.min(1, share) });

function usage(usedM, limitM) {
  if (!limitM) return h("p", {}, "limit not reported");
  const share = usedM / limitM;
  return [meter(share), h("p", {}, `${percent(share)} of the ${compact(limitM * 1e6)} limit`)];
}
