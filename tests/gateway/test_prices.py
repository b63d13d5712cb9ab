"""What a price session is sent, over real sockets."""

from fxladder.bus.memory import _MemoryReader
from fxladder.services.gateway import subscriptions, term
from fxladder.services.gateway.subscriptions import MAX_SUBSCRIPTIONS_TO_A_PAIR
from rig.fix_client import subscription_fields
from tests.gateway.loopback import LADDER_LIFE_US, every_transport, on_loopback


def bid_id(snapshot):
    return snapshot.rungs("bid")[0][2]


def request(changes):
    """A subscription to EURUSD's bids. None leaves a tag out."""
    fields = {262: "r", 263: 1, 264: 0, 265: 0, 267: 1, 269: 0, 146: 1, 55: "EUR/USD"} | changes
    return [(tag, value) for tag, value in fields.items() if value is not None]


@on_loopback
async def test_a_subscriber_gets_the_ladder_and_each_new_one_until_it_unsubscribes(gateway):
    client, first = await gateway.subscribed()
    assert [tag for tag, _ in first.fields[7:-1]] == [262, 55, 268, *[269, 270, 271, 299] * 10]
    assert (first[262], first[55], first[268]) == ("md", "EUR/USD", "10")
    assert first.rungs("bid")[0] == ("1.0829", "1000000", "1.1.b0")
    assert first.rungs("ask")[4] == ("1.0835", "5000000", "1.1.a4")
    assert gateway.publish() == bid_id(await client.receive())

    client.send("V", subscription_fields("EUR/USD", action=2))
    assert await client.until_quiet() == []
    witness, _ = await gateway.subscribed("BYSTANDER-MD")
    assert gateway.publish() == bid_id(await witness.receive())
    assert await client.until_quiet() == []


@on_loopback
async def test_a_request_for_a_snapshot_gets_just_one_and_only_what_it_asks_for(gateway):
    client = await gateway.logged_on("ACME-MD")
    for depth, rungs in ((1, 1), (3, 3), (5, 5), (99, 5), (0, 5)):
        snapshot = await client.ask("V", request({263: 0, 264: depth, 265: 1, 55: "EURUSD"}))
        assert (snapshot[55], snapshot[268]) == ("EURUSD", str(rungs))
        assert (len(snapshot.rungs("bid")), snapshot.rungs("ask")) == (rungs, [])
    witness, _ = await gateway.subscribed("BYSTANDER-MD")
    assert gateway.publish() == bid_id(await witness.receive())
    assert await client.until_quiet() == []


@on_loopback
async def test_a_tiers_entries_are_built_once_for_each_depth_that_differs(gateway):
    subscriptions._entries.cache_clear()
    for comp_id in ("ACME-MD", "BYSTANDER-MD"):
        client = await gateway.logged_on(comp_id)
        for depth in range(30):
            await client.ask("V", request({263: 0, 264: depth}))
    assert subscriptions._entries.cache_info().misses == 5


@on_loopback
async def test_a_subscriber_to_increments_gets_each_ladder_whole(gateway):
    client = await gateway.logged_on("ACME-MD")
    assert (await client.ask("V", request({265: 1, 63: 0, 167: "FOR"})))[35] == "W"
    assert gateway.publish() == bid_id(await client.receive())


@on_loopback
async def test_a_request_may_name_the_spot_date(gateway):
    spot = (await gateway.bystander.order("buy", 1000, 2))[64]
    client = await gateway.logged_on("ACME-MD")
    assert (await client.ask("V", request({64: spot})))[35] == "W"


@on_loopback
async def test_either_session_lists_the_pairs(gateway):
    every_pair = [f"{pair[:3]}/{pair[3:]}" for pair in gateway.desk.pairs]
    for client in (await gateway.logged_on("ACME-MD"), gateway.bystander):
        for criteria, result, symbols in (
            ({559: 4}, "0", every_pair),
            ({559: 0, 55: "NA"}, "0", every_pair),
            ({559: 0, 55: "GBPUSD"}, "0", ["GBP/USD"]),
            ({559: 0, 55: "USD/JPY"}, "2", []),
            ({559: 1, 167: "FUT"}, "2", []),
            ({559: 3}, "1", []),
        ):
            answer = await client.ask("x", [(320, "list"), *criteria.items()])
            assert (answer[35], answer.get(320), answer.get(560)) == ("y", "list", result)
            assert [value for tag, value in answer.fields if tag == 55] == symbols


@on_loopback
async def test_each_bad_request_is_refused_with_its_reason_and_subscribes_to_nothing(gateway):
    client, _ = await gateway.subscribed()
    for changes, code, words in (
        ({55: "USD/JPY"}, "0", "USD/JPY"),
        ({55: "x" * 5000}, "0", "do not quote"),
        ({262: "md"}, "1", "in use"),
        ({263: 3}, "4", "SubscriptionRequestType"),
        ({265: 2}, "6", "MDUpdateType"),
        ({63: 6}, "0", "tag 63"),
        ({167: "FXFWD"}, "0", "tag 167"),
        ({6215: "1M"}, "0", "tag 6215"),
        ({64: "20990105"}, "0", "spot date"),
        ({541: "20990105"}, "0", "spot date"),
        ({269: 2}, "8", "bids and offers"),
        ({263: 2}, None, "no subscription"),
        ({262: "x" * 65}, None, "64 characters"),
    ):
        refusal = await client.ask("V", request(changes))
        assert (refusal[35], refusal[262], refusal.get(281)) == ("Y", changes.get(262, "r"), code)
        assert words in refusal[58]
        assert len(refusal[58]) < 100
    for tag, value in ((262, None), (263, None), (264, None), (264, -1), (55, None)):
        reject = await client.ask("V", request({tag: value}))
        assert (reject[35], reject[371]) == ("3", str(tag))
    partly_known = subscription_fields("EUR/USD", "USD/JPY", request_id="r")
    assert (await client.ask("V", partly_known))[281] == "0"
    assert gateway.publish() == bid_id(await client.receive())
    assert await client.until_quiet() == []

    for number in range(1, MAX_SUBSCRIPTIONS_TO_A_PAIR):
        assert (await client.ask("V", request({262: number})))[35] == "W"
    assert (await client.ask("V", request({})))[281] == "2"


@on_loopback
async def test_each_session_refuses_the_business_of_the_other(gateway):
    prices, _ = await gateway.subscribed()
    assert (await prices.ask("D", [(11, "a")]))[380] == "3"
    assert (await gateway.bystander.ask("V", request({})))[380] == "3"
    gap_fill = await prices.ask("2", [(7, 2), (16, 2)])
    assert (gap_fill[35], gap_fill[123]) == ("4", "Y")  # An old price is never sent again.


@on_loopback
async def test_a_client_gets_only_its_own_tier_and_pairs(gateway):
    acme, _ = await gateway.subscribed()
    retail = await gateway.logged_on("RETAIL-MD")
    retail.send("V", subscription_fields("EUR/USD", "GBP/USD"))
    assert [(m[55], m[268]) for m in await retail.until_quiet()] == [
        ("EUR/USD", "0"),
        ("GBP/USD", "0"),
    ]
    gateway.publish("GBPUSD")
    wide, narrow = gateway.publish(tier="tier2"), gateway.publish()
    assert (await retail.receive()).rungs("bid")[0] == ("1.082", "1000000", wide)
    assert (await acme.receive()).rungs("bid")[0] == ("1.0829", "1000000", narrow)
    assert await acme.until_quiet() == await retail.until_quiet() == []


@on_loopback
@every_transport
async def test_a_slow_reader_misses_ladders_holds_nobody_up_and_then_gets_the_newest(gateway):
    quick, _ = await gateway.subscribed("BYSTANDER-MD", depth=1)
    slow = await gateway.logged_on("ACME-MD")
    for number in range(MAX_SUBSCRIPTIONS_TO_A_PAIR):
        await slow.ask("V", subscription_fields("EUR/USD", request_id=number))
    slow.stop_reading()
    for _ in range(400):
        newest = gateway.publish()
        assert bid_id(await quick.receive()) == newest
    slow.read_again()
    snapshots = [await slow.receive()]
    while bid_id(snapshots[-1]) != newest:
        snapshots.append(await slow.receive())
    assert len(snapshots) < 200 * MAX_SUBSCRIPTIONS_TO_A_PAIR
    assert [int(snapshot[34]) for snapshot in snapshots] == list(range(6, 6 + len(snapshots)))


@on_loopback
async def test_a_ladder_is_withdrawn_once_when_it_expires(gateway):
    client, _ = await gateway.subscribed()
    gateway.ahead_us = LADDER_LIFE_US
    assert (await client.receive())[268] == "0"
    assert await client.until_quiet() == []
    assert gateway.publish() == bid_id(await client.receive())


@on_loopback
async def test_prices_are_withdrawn_while_the_newest_input_cannot_be_had(gateway):
    client, _ = await gateway.subscribed()
    gateway.patch(term, "LONGEST_BEHIND_S", 0.05)
    gateway.publish()
    await client.snapshot()
    with gateway.stalled(_MemoryReader, "read"):
        assert (await client.snapshot(priced=False))[268] == "0"
        gateway.patch(term, "LONGEST_BEHIND_S", 600)
    newest = gateway.publish()
    while bid_id(await client.snapshot()) != newest:
        pass


@on_loopback
@every_transport
async def test_when_the_bus_fails_prices_are_withdrawn_and_clients_log_on_again(gateway):
    client, _ = await gateway.subscribed()
    gateway.fail_one_commit()
    withdrawal, logout = await client.rest()
    assert (withdrawal[268], logout[35], logout[58]) == ("0", "5", "Please log on again")
    assert await gateway.bystander.rest() == []
    gateway.bystander.close()
    await gateway.open_for_business()
    await gateway.subscribed()
