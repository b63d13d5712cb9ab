"""The promises, checked on plain JSON and fractions. Only the replay runs the engine's code."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise

import msgspec

from rig.books import EPOCH_US
from tests.journals import read_entries, replay
from tests.services.harness import SECOND

STEADY_LEASES = 2
MAX_SKEW_US = 10 * SECOND
COUNTED_AS = {"trade": "trades", "hedge_fill": "fills", "amend": "corrections"}


def judge(log, now_s):
    """The promises that were broken, each with the first evidence."""
    evidence = {promise.__name__: next(promise(log), None) for promise in PROMISES}
    evidence["one_leader_quotes"] = next(one_leader_quotes(log, now_s), None)
    return {promise: text for promise, text in evidence.items() if text}


def balances_are_exact(log):
    deals, state = {deal["id"]: deal for deal in _deals(log)}, _final_state(log)

    def origin(deal):
        return origin(deals[deal["trade"]]) if "trade" in deal else deal["id"]

    bust = {origin(d) for d in deals.values() if d["type"] == "bust" and d["trade"] in deals}
    replaced = {deal["trade"] for deal in deals.values() if deal["type"] == "amend"}
    sums = {"EUR": Fraction(0), "USD": Fraction(0)}
    for deal in deals.values():
        if deal["type"] != "bust" and deal["id"] not in replaced and origin(deal) not in bust:
            amount, price = Fraction(deal["amount"]), Fraction(deal["price"])
            sign = 1 if deal.get("side") == "buy" or deal.get("client_side") == "sell" else -1
            if deal.get("currency") == "USD":
                sums["USD"] += sign * amount
                sums["EUR"] -= sign * round(amount / price, 2)
            else:
                sums["EUR"] += sign * amount
                sums["USD"] -= sign * amount * price
    for name, told in (("state", state), ("position", log.messages("positions")[-1])):
        if {code: Fraction(balance) for code, balance in told["balances"].items()} != sums:
            yield f"the {name} has {told['balances']}, but the inputs sum to {sums}"
        if told["doubts"]:
            yield f"the {name} is in doubt: {told['doubts']}"
    for letter in log.messages("dead-letters"):
        yield f"a sound input was refused: {letter}"


def each_deal_is_read_once(log):
    deals, counts = _deals(log), _final_state(log)["counts"]
    kinds = {deal["id"]: COUNTED_AS.get(deal["type"], "corrections") for deal in deals}
    expected = Counter(kinds.values(), repeats=len(deals) - len(kinds))
    for name in ("trades", "fills", "corrections", "repeats"):
        if counts.get(name, 0) != expected[name]:
            yield f"the state counts {counts.get(name, 0)} {name}, and the log {expected[name]}"


def each_change_is_told_once_and_has_a_value_date(log):
    told, position = Counter(), log.messages("positions")[-1]
    for change in log.messages("deals"):
        reversals = [(-1, deal) for deal in change.get("reversed", [])]
        for sign, deal in [(+1, change.get("deal")), *reversals]:
            for code, amount in (("EUR", "base_amount"), ("USD", "quote_amount")):
                told[code] += sign * Fraction(deal[amount]) if deal else 0
    dated = Counter()
    for amounts in position["settlements"]["by_date"].values():
        dated.update({code: Fraction(amount) for code, amount in amounts.items()})
    for name, sums in (("the changes", told), ("the value dates", dated)):
        if any(sums[code] != Fraction(held) for code, held in position["balances"].items()):
            yield f"{name} sum to {dict(sums)}, but the balances are {position['balances']}"


def no_order_id_twice(log):
    for id, times in Counter(order["id"] for order in log.messages("hedge-orders")).items():
        if times > 1:
            yield f"order {id} was sent {times} times"


def the_state_knows_every_order(log):
    orders, reports = log.messages("hedge-orders"), log.messages("hedge-reports")
    state, filled = _final_state(log), Counter()
    for fill in {r["id"]: r for r in reports if r["type"] == "hedge_fill"}.values():
        filled[fill["order"]] += Fraction(fill["amount"])
    done = {r["order"]: Fraction(r["filled"]) for r in reports if r["type"] == "hedge_done"}
    expected = {order["id"]: Fraction(order["amount"]) for order in orders} | done
    in_flight = {id for id, amount in expected.items() if filled[id] < amount}
    if in_flight != state["orders"].keys():
        yield f"{sorted(in_flight)} are in flight, but the state has {sorted(state['orders'])}"
    if (count := state["counts"].get("hedge_orders", 0)) != len(orders):
        yield f"the state counts {count} orders, and the log {len(orders)}"


def terms_never_go_back(log):
    for before, after in pairwise(log.messages("positions")):
        if after["term"] < before["term"]:
            yield f"term {after['term']} committed after term {before['term']}"


def no_commit_is_undone(log):
    for before, after in pairwise(log.messages("positions")):
        if undone := Counter(before["counts"]) - Counter(after["counts"]):
            yield f"term {after['term']} lacks {dict(undone)}, which term {before['term']} had"


def ladders_have_committed_terms(log):
    for sent in log.sent:
        if not sent.committed:
            yield f"{_naming(sent)} before its term was committed"


def prices_stop_with_the_lease(log):
    for sent in filter(_priced, log.sent):
        began_s = sent.lease_began_s
        if began_s is None or sent.at_s > began_s + log.desk.engine.lease_ms / 1000:
            yield f"{_naming(sent)}, on a lease that began at {began_s} s"


def prices_wait_for_missed_deals(log):
    for sent in filter(_priced, log.sent):
        if sent.caught_up_seq is None or sent.ladder["seq"] <= sent.caught_up_seq:
            yield f"{_naming(sent)}, priced before it had read the deals from before its term"


def the_journal_replays_to_the_orders(log):
    topic = log.desk.topic("hedge-orders")
    try:
        replayed = [
            r.value for r in replay(read_entries(log.records("journal"))) if r.topic == topic
        ]
    except AssertionError as error:
        yield str(error)
    else:
        if replayed != (live := [record.value for record in log.records("hedge-orders")]):
            yield f"the {len(replayed)} orders replayed are not the {len(live)} committed"


def one_leader_quotes(log, now_s):
    """For some leases now, one term has committed, and alone kept a price on every tier."""
    lease_s = log.desk.engine.lease_ms / 1000
    since_s = now_s - STEADY_LEASES * lease_s
    commits = [(at_s, position) for at_s, position in log.commits if at_s > since_s]
    ladders = [sent for sent in log.sent if sent.at_s > since_s]
    terms = {position["term"] for _, position in commits} | {s.ladder["term"] for s in ladders}
    times_s = [since_s, *(at_s for at_s, _ in commits), now_s]
    if len(terms) != 1:
        yield f"the terms at work are {sorted(terms)}"
    if max(later - earlier for earlier, later in pairwise(times_s)) > lease_s / 2:
        yield "the heartbeat has gaps"
    tiers = {tier for pair in log.desk.pairs.values() for tier in pair.demand}
    if {sent.ladder["tier"] for sent in ladders} != tiers or not all(map(_priced, ladders)):
        yield "the leader does not quote throughout"
    for sent in ladders:
        ahead_us = sent.ladder["ts_us"] - (EPOCH_US + sent.at_s * SECOND + log.clock_ahead_us)
        if abs(ahead_us) > MAX_SKEW_US + SECOND:
            yield f"{_naming(sent)}, stamped {ahead_us / SECOND:+.0f} s from the time"


PROMISES = (
    balances_are_exact,
    each_deal_is_read_once,
    each_change_is_told_once_and_has_a_value_date,
    no_order_id_twice,
    the_state_knows_every_order,
    terms_never_go_back,
    no_commit_is_undone,
    ladders_have_committed_terms,
    prices_stop_with_the_lease,
    prices_wait_for_missed_deals,
    the_journal_replays_to_the_orders,
)


def _deals(log):
    messages = log.messages("client-trades") + log.messages("hedge-reports")
    return [message for message in messages if message["type"] != "hedge_done"]


def _final_state(log):
    newest = {record.key: record.value for record in log.records("state")}
    return msgspec.msgpack.decode(newest[b"checkpoint"][1:])["book"]


def _priced(sent):
    return bool(sent.ladder["bid"] or sent.ladder["ask"])


def _naming(sent):
    return f"{sent.engine} sent ladder {sent.ladder['term']}/{sent.ladder['seq']} at {sent.at_s} s"
