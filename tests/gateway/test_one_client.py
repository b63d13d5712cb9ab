"""The desk's hold on one client: its halt, its terms, its credit, and a change to any of them."""

import asyncio
import ssl
from datetime import date
from functools import partial

import pytest
from msgspec.structs import replace

from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.messages import Answer, Command, encode
from fxladder.messages.gateway import GatewayStatus
from fxladder.operations import operator
from fxladder.services.topics import committed_status, gateway_topic_specs
from rig.fix_client import subscription_fields
from rig.stack import DEADLINE_S, until
from tests.book.harness import Rig, command
from tests.gateway.desk import DealingDesk, result
from tests.gateway.loopback import make_certificate, on_loopback

M = 10**6
POLL_S = 0.02


def test_the_book_keeps_a_clients_halt_through_a_restart_and_stops_nothing_else():
    rig = Rig.open()
    (answer,) = rig.send(command("h", "halt", client="acme", by="anna")).answers
    assert answer["detail"].startswith("client acme is halted")
    rig = rig.restarted()
    rig.send(*rig.rates())
    assert (rig.withdrawn, rig.position["halts"]) == ({}, [])
    assert [(c["client"], c["by"]) for c in rig.position["halted_clients"]] == [("acme", "anna")]
    refused = [
        command("a", "resume"),
        command("b", "resume", client="zen"),
        command("c", "halt", client="zen", pair="EURUSD"),
        command("d", "flatten", client="acme"),
    ]
    reasons = [answer["reason"] for answer in rig.send(*refused).answers]
    assert reasons == ["not_halted", "not_halted", "invalid", "invalid"]
    assert rig.send(command("r", "resume", client="acme")).answers[0]["ok"]
    assert "halted_clients" not in rig.position


def with_credit(desk, limit_m):
    desk.clients["acme"] = replace(desk.clients["acme"], credit_limit=limit_m)


def test_over_its_limit_a_client_may_only_reduce():
    desk = DealingDesk()
    assert result(desk.order("buy", 6 * M)) == "filled"
    with_credit(desk, 0)
    # Each of these would leave the open position no larger, as a swap into something else.
    assert result(desk.order("sell", 5 * M, symbol="GBP/USD")) == "credit_limit"
    assert result(desk.order("sell", 10 * M)) == "credit_limit"
    assert result(desk.order("sell", 6_300_000)) == "credit_limit"
    results = [result(desk.order("sell", 3 * M)) for _ in range(3)]
    assert results == ["filled", "filled", "credit_limit"]


def renamed(desk, old, new, **changes):
    desk.clients[new] = replace(desk.clients.pop(old), **changes)


@pytest.mark.parametrize("restart", [False, True])
def test_a_renamed_client_keeps_its_credit_its_orders_and_its_halt(restart):
    desk = DealingDesk(credit_limit=8)
    fill = desk.order("buy", 6 * M, changes={11: "first"})
    newcomer = replace(desk.clients["acme"], prices_comp_id="NEW-MD", orders_comp_id="NEW")
    renamed(desk, "acme", "acme2")
    desk.take_over() if restart else desk.dealer.follow_clients()
    desk.commit()
    desk.clients["acme"] = newcomer
    for _ in range(2):
        desk.take_over(compacted=True)
        assert result(desk.order("buy", M, client="acme2")) == "credit_limit"
        assert desk.status("first", "acme2")[37] == fill[37]
        assert result(desk.order("buy", 3 * M)) == "filled"
    assert result(desk.order("buy", M)) == "credit_limit"
    desk.dealer.halted_clients = ["acme"]
    assert result(desk.order("sell", M, client="acme2")) == "halted"


@pytest.mark.parametrize("in_one_edit", [False, True])
def test_a_newcomer_under_an_old_name_shares_no_credit_and_no_trade_id(in_one_edit):
    desk = DealingDesk(credit_limit=8)
    desk.order("buy", 6 * M, changes={11: "first"})
    newcomer = replace(desk.clients["acme"], prices_comp_id="NEW-MD", orders_comp_id="NEW")
    renamed(desk, "acme", "acme2")
    if not in_one_edit:
        desk.dealer.follow_clients()
    desk.clients["acme"] = newcomer
    desk.dealer.follow_clients()
    assert result(desk.order("buy", 6 * M, client="acme2")) == "credit_limit"
    assert result(desk.order("buy", 5 * M, changes={11: "first"})) == "filled"
    assert len({trade.id for trade in desk.trades}) == 2


def test_a_rename_is_followed_though_the_new_name_was_looked_up_first():
    desk = DealingDesk(credit_limit=8)
    desk.order("buy", 6 * M)
    renamed(desk, "acme", "acme2")
    desk.dealer.halted_clients = ["zen"]
    assert not desk.dealer.is_halted("acme2")  # As a takeover does, if SIGHUP comes during it.
    desk.dealer.follow_clients()
    assert result(desk.order("buy", 6 * M, client="acme2")) == "credit_limit"


def test_a_client_that_is_dropped_and_comes_back_has_what_it_owed():
    desk = DealingDesk(credit_limit=8)
    desk.order("buy", 6 * M)
    acme = desk.clients.pop("acme")
    desk.take_over()
    desk.order(client="zen")
    desk.clients["acme"] = acme
    desk.take_over(compacted=True)
    assert result(desk.order("buy", M)) == "credit_limit"


def test_a_client_deals_only_its_own_pairs_and_pays_its_own_markup():
    desk = DealingDesk(pairs=["EURUSD"], markup_bp=0.5)
    assert result(desk.order(symbol="GBP/USD")) == "unknown_pair"
    # 0.5 bp of 1.25 is 6.25 ticks, which round against the client.
    assert [desk.order(side)[31] for side in ("buy", "sell")] == ["1.25008", "1.24992"]


def edit(gateway, old, new):
    """Change the first such text in the table of `retail`, and signal the gateway."""
    before, table, after = gateway.clients_file.read_text().partition("[clients.retail]")
    assert old in after
    gateway.clients_file.write_text(before + table + after.replace(old, new, 1))
    gateway.service.reload()


async def alarms(gateway, *reasons):
    """Wait for a status that has just these alarms."""
    status = partial(committed_status, gateway.desk, gateway.bus, GatewayStatus)
    async with asyncio.timeout(DEADLINE_S):
        while set((await status()).alarms) != set(reasons):
            await asyncio.sleep(POLL_S)
            await gateway.bystander.until_quiet()  # Which takes a commit.
    return (await status()).alarms


@on_loopback
async def test_new_terms_apply_at_once_and_end_no_session(gateway):
    gateway.publish(tier="tier2")
    prices, wide = await gateway.subscribed("RETAIL-MD")
    orders = await gateway.logged_on("RETAIL")
    edit(gateway, 'tier = "tier2"', 'tier = "tier1"\nmarkup_bp = 1\npairs = ["EURUSD"]')
    price, _, quote_id = (await prices.snapshot()).rungs("ask")[0]
    _, tier1 = await gateway.subscribed()
    assert float(price) == pytest.approx(float(tier1.rungs("ask")[0][0]) + 11e-5)
    assert price != wide.rungs("ask")[0][0]
    assert (await orders.order("buy", 1000, price, quote_id))[31] == price
    request = subscription_fields("GBP/USD", request_id="cable")
    assert (await prices.ask("V", request, "Y"))[281] == "0"
    edit(gateway, "credit_limit = 100", "credit_limit = 0")
    assert (await orders.order("buy", 1000, 2))[58].startswith("credit_limit")
    assert gateway.reasons("logged_out") == []


@on_loopback
async def test_a_quote_does_not_fill_at_a_markup_that_it_did_not_show(gateway):
    gateway.publish(tier="tier2")
    _, snapshot = await gateway.subscribed("RETAIL-MD")
    orders = await gateway.logged_on("RETAIL")
    edit(gateway, 'tier = "tier2"', 'tier = "tier2"\nmarkup_bp = 5')
    report = await orders.order("buy", 1000, None, snapshot.rungs("ask")[0][2])
    assert report[58].startswith("unknown_quote")


@on_loopback
async def test_a_tier_that_comes_back_shows_no_price_from_before(gateway):
    gateway.publish(tier="tier2")
    prices, _ = await gateway.subscribed("RETAIL-MD")
    edit(gateway, '"tier2"', '"tier1"')
    await prices.snapshot()
    edit(gateway, '"tier1"', '"tier2"')
    assert [snapshot.rungs("ask") for snapshot in await prices.until_quiet()] == [[]]


@on_loopback
async def test_a_client_that_is_removed_is_logged_out_and_its_deals_are_not_forgotten(gateway):
    prices, _ = await gateway.subscribed()
    orders = await gateway.logged_on("ACME")
    assert (await orders.order("buy", 1000, 2))[150] == "F"
    text = gateway.clients_file.read_text()
    gateway.clients_file.write_text(text.replace("acme", "zen").replace("ACME", "ZEN"))
    gateway.service.reload()
    gateway.publish()
    for session in (prices, orders):
        assert (await session.rest())[-1][58] == "Your logon is no longer valid"
    assert await gateway.log_on(gateway.client("ACME")) is None
    await gateway.logged_on("ZEN")
    assert "unsettled deals: acme." in (await alarms(gateway, "dropped_client"))["dropped_client"]


@on_loopback
async def test_a_new_password_ends_the_sessions_that_had_the_old_one(gateway):
    orders = await gateway.logged_on("RETAIL")
    gateway.clients_file.with_name("secret").write_text("a new one\n")
    edit(gateway, 'password_env = "FIX_PASSWORD"', 'password_file = "secret"')
    assert (await orders.rest())[-1][35] == "5"
    assert (await gateway.log_on(gateway.client("RETAIL", password="a new one")))[35] == "A"


@on_loopback
async def test_an_edit_that_is_not_in_force_is_an_alarm_and_a_bad_file_changes_nothing(gateway):
    text = gateway.clients_file.read_text()
    gateway.clients_file.write_text(text.replace("credit_limit = 100", "credit_limit = 0"))
    assert "SIGHUP" in (await alarms(gateway, "clients_file"))["clients_file"]
    edit(gateway, '"tier2"', '"gold"')
    assert "clients.retail.tier" in gateway.log[-1]["cause"]
    await gateway.bystander_deals()
    gateway.clients_file.write_text(text)
    gateway.service.reload()
    await alarms(gateway)


@on_loopback
@pytest.mark.parametrize("transport", ["uvloop-tls"])
async def test_a_new_certificate_serves_new_connections(gateway):
    certificate, _ = make_certificate(gateway.clients_file.parent)
    gateway.service.reload()
    gateway.tls = ssl.create_default_context(cafile=certificate)
    await gateway.logged_on("ACME")


@on_loopback
async def test_a_halted_client_sees_no_price_and_cannot_deal_until_it_is_resumed(gateway):
    def publish_position(*commands):
        book.send(*commands)
        position = encode(book.book.position())
        gateway.bus.append([Outgoing(gateway.desk.topic("positions"), None, position)])

    gateway.publish(tier="tier2")
    book, (prices, _) = Rig.open(), await gateway.subscribed("RETAIL-MD")
    orders = await gateway.logged_on("RETAIL")
    publish_position(command("h", "halt", client="retail"))
    assert await prices.snapshot(priced=False)
    assert (await orders.order("buy", 1000, 2))[58].startswith("halted")
    await gateway.bystander_deals()
    publish_position(command("r", "resume", client="retail"))
    assert await prices.snapshot()
    assert (await orders.order("buy", 1000, 2))[150] == "F"


@on_loopback
async def test_resuming_a_renamed_client_says_so_if_its_old_name_is_still_halted(gateway):
    async def ask_the_book(desk, bus, sent, wait_s):
        (answer,) = book.send(command(sent.id, sent.action, client=sent.client)).answers
        bus.append([Outgoing(desk.topic("positions"), None, encode(book.book.position()))])
        return Answer(sent.id, answer["ok"], 0)

    async def tell(number, action, client):
        sent = Command(str(number), action, 0, client=client)
        return await operator.ask_for_a_client(gateway.desk, gateway.bus, sent, DEADLINE_S)

    book, file = Rig.open(), gateway.clients_file
    gateway.patch(operator, "ask", ask_the_book)
    await tell(1, "halt", "retail")
    file.write_text(file.read_text().replace("clients.retail", "clients.shop"))
    gateway.service.reload()
    await gateway.bystander.until_quiet()  # Which takes a commit, and so a status.
    assert (await tell(2, "halt", "shop")).ok
    assert (await tell(3, "resume", "shop")).reason == "still_halted"
    assert (await tell(4, "resume", "retail")).ok


async def test_a_gateway_that_serves_only_drop_copies_need_not_confirm_a_clients_halt(monkeypatch):
    async def answer(desk, bus, sent, wait_s):
        return Answer(sent.id, True, 0)

    desk, bus, status = Rig().desk, MemoryBus(), GatewayStatus(0, date.min, {}, "g")
    await bus.ensure_topics(gateway_topic_specs(desk))
    bus.append([Outgoing(desk.topic("gateway-events"), None, encode(status))])
    monkeypatch.setattr(operator, "ask", answer)
    assert (await operator.ask_for_a_client(desk, bus, Command("c", "halt", 0, client="a"), 1)).ok


@on_loopback
async def test_a_new_leader_counts_the_deals_that_the_book_has_yet_to_take(gateway):
    async def buy():
        gateway.publish()
        await gateway.bystander.until_quiet()
        return result(await gateway.bystander.order("buy", 4 * M, 2))

    position, leader = Rig.open().book.position(), gateway.service.term
    limits = replace(position.limits, position=dict.fromkeys(gateway.desk.codes, 10.0), risk=1e3)
    position = replace(position, limits=limits, trade_offsets={0: 0})
    gateway.bus.append([Outgoing(gateway.desk.topic("positions"), None, encode(position))])
    assert [await buy() for _ in range(3)] == ["filled", "filled", "ladder_used"]
    gateway.fail_one_commit()
    await until(lambda: gateway.service.term not in (None, leader), "a new term")
    gateway.bystander.close()
    await gateway.open_for_business()
    assert await buy() == "ladder_used"
