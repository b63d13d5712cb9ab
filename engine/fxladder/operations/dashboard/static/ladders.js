// One card for each pair, in the chosen tier.

import { byId, draw, gauge, h, note } from "./dom.js";
import { explain } from "./explain.js";
import { compact, signed, words } from "./format.js";

const LEAST_FULL_SKEW_BP = 0.5;

// In the address, so that a tier can be bookmarked.
const chosenTier = (tiers) => tiers.find((tier) => `#${tier}` === location.hash) ?? tiers[0];

export function drawLadders(frame) {
  const tiers = [...new Set(frame.ladders.map(({ tier }) => tier))];
  const chosen = chosenTier(tiers);
  draw(byId("tiers"), tiers.map((tier) => h("button", {
    "aria-pressed": String(tier === chosen),
    onclick() {
      history.replaceState(null, "", `#${tier}`);
      drawLadders(frame);
    },
  }, tier)));
  const shown = frame.ladders.filter(({ tier }) => tier === chosen);
  const fullSkewBp = Math.max(LEAST_FULL_SKEW_BP, ...shown.map(({ skew_bp }) => Math.abs(skew_bp ?? 0)));
  draw(byId("ladders"), shown.length ? shown.map((ladder) => card({ ...ladder, places: frame.places[ladder.pair] }, fullSkewBp)) : note("This desk quotes no pair."));
}

function card(ladder, fullSkewBp) {
  const { pair, sizes, bid, ask, reason, widened, skew_bp } = ladder;
  const state = !bid.length && !ask.length ? "withdrawn" : reason || widened ? "limited" : "";
  return h("article", { class: state, "aria-label": pair },
    h("h3", {}, pair, state
      ? h("em", {}, words(reason ?? (widened ? `widened by ${widened}` : "withdrawn")))
      : h("small", { title: "Skew: our mid against the market's" }, `skew ${signed(skew_bp, 2)} bp`)),
    gauge(skew_bp / fullSkewBp, "thin"),
    h("table", {},
      h("tr", {}, [ladder.size_currency, "bid", "ask"].map((text) => h("th", { scope: "col" }, text))),
      sizes.map((size, rung) => h("tr", {},
        h("th", { scope: "row" }, compact(size)),
        ["bid", "ask"].map((side) => h("td", {}, price(ladder, side, rung)))))));
}

/** Dealers read the two digits that end at the pip. `finer` digits follow them. */
function withPips(text, finer) {
  const end = text.length - finer;
  return finer < 0 ? text : [text.slice(0, end - 2), h("b", {}, text.slice(end - 2, end)), text.slice(end)];
}

function price(ladder, side, rung) {
  const { pair, tier, places, pip_place, sizes } = ladder;
  const text = ladder[side][rung]?.toFixed(places);
  const digits = text && withPips(text, places - pip_place);
  return h("button", {
    class: text ? side : "gone",
    title: `${pair} ${side} ${compact(sizes[rung])}`,
    onclick: () => explain({ pair, tier, side, size: sizes[rung] / 1e6 }, places),
  }, digits ?? "–");
}
