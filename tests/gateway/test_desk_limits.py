"""However many clients deal at once, the book that hears of it later stays within its limits."""

from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from fxladder.fix.fields import Fields
from fxladder.messages import Rate, Record, decode, encode
from fxladder.services.gateway.clients import Client
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.desk_exposure import DeskExposure
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.orders import Order
from rig.fix_client import order_fields
from tests.book.harness import M, Rig, command, guarded, trade

DESK = guarded({"limits": {"position": 60, "risk": 0.6}})
CLIENTS = {
    f"c{n}": Client(
        tier=f"tier{n % 2 + 1}", prices_comp_id=f"{n}-MD", orders_comp_id=str(n), credit_limit=1e6
    )
    for n in range(50)
}


class Venue:
    """A real dealer before a real book. Each hears of the other only when told to."""

    def __init__(self):
        self.rig = rig = Rig.open(DESK)
        rig.send(command("h", "halt", scope="hedging"))
        self.dealer = Dealer(DESK, CLIENTS, Journal("journal"), lambda: True)
        self.topic, self.unbooked, self.fills = [], deque(), 0
        for rate in rig.rates():
            self.dealer.mids.take(Rate(rate["pair"], rate["bid"], rate["ask"], rig.now), rig.now)
        self.ladders()
        self.position()

    def order(self, client, pair, side, millions):
        now_us, price = self.rig.now, 9 if side == "buy" else 0.1
        fields = order_fields(side, millions * M, price, symbol=pair, ts_us=now_us)
        order = Order.read(Fields([(tag, str(value)) for tag, value in fields]), "currency")
        self.dealer.answer_order(client, order, now_us)

    def commit(self, others=()):
        batch = self.dealer.take_batch()
        for each in (*batch.trades, *others):
            self.dealer.take_trade(each, Record("trades", 0, len(self.topic), None, b""))
            self.topic.append(each)
            self.unbooked.append(each)
        self.dealer.last_commit, self.fills = batch.number, self.fills + len(batch.trades)

    def book(self):
        while self.unbooked:
            self.rig.send(("client-trades", encode(self.unbooked.popleft())))
            position = self.rig.book.position()
            assert max(abs(position.inventory[code]) for code in DESK.currencies) <= 60.01
            assert position.risk <= 0.6001

    def ladders(self):
        """Fresh ones, as a new rate would bring, whether or not the book has the last trades."""
        self.rig.send(*self.rig.rates(), after=1_600_000)
        for ladder in self.rig.ladders.values():
            self.dealer.take_ladder(decode("quotes", encode(ladder)))

    def position(self):
        booked_to = {0: len(self.topic) - len(self.unbooked)}
        self.dealer.exposure.take_position(
            replace(self.rig.book.position(), trade_offsets=booked_to)
        )
        self.dealer.exposure.settle({0: len(self.topic)})


ORDERS = st.tuples(
    st.sampled_from(list(CLIENTS)),
    st.sampled_from(list(DESK.pairs)),
    st.sampled_from(["buy", "buy", "buy", "sell"]),
    st.sampled_from([1, 5, 10, 15]),
)
BURSTS = st.tuples(
    st.lists(ORDERS, min_size=10, max_size=50),
    st.lists(st.sampled_from(["commit", "book", "ladders", "position"]), max_size=4),
)


@settings(max_examples=30)
@given(st.lists(BURSTS, min_size=3, max_size=6))
def test_the_position_and_the_risk_never_pass_their_limits(bursts):
    venue = Venue()
    for orders, acts in bursts:
        for order in orders:
            venue.order(*order)
        for act in acts:
            getattr(venue, act)()
    venue.commit()
    venue.book()
    assert venue.fills


def test_a_trade_from_elsewhere_counts_and_a_deal_that_reduces_is_still_taken():
    venue = Venue()
    voice = decode("client-trades", encode(trade("voice", "buy", 50 * M, ts_us=venue.rig.now)))
    venue.commit([voice])
    for client, side in (("c0", "buy"), ("c1", "sell")):
        venue.order(client, "EURUSD", side, 10)
    venue.commit()
    assert [each.client for each in venue.topic] == [None, "c1"]


def test_nothing_deals_until_the_first_position_can_be_used():
    venue = Venue()
    venue.dealer.exposure = exposure = DeskExposure(DESK, venue.dealer.mids.price)
    exposure.take_position(replace(venue.rig.book.position(), trade_offsets={0: 500}))
    for read_to, fills in ((499, 0), (500, 1)):
        exposure.settle({0: read_to})
        venue.order("c0", "EURUSD", "buy", 1)
        venue.commit()
        assert venue.fills == fills
