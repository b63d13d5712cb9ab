"""The engine's ledger, which writes `deals` for a gateway that has no engine."""

from decimal import Decimal
from fractions import Fraction

from fxladder.book import DedupStore
from fxladder.book.ledger.balances import Change, Ledger
from fxladder.book.ledger.blotter import booked
from fxladder.bus import Outgoing
from fxladder.messages import Amend, Bust, HedgeFill, Trade, decode, encode


class Booking:
    """Each method books one message, and passes what that changed to `tell`."""

    def __init__(self, desk, clock, tell):
        self._ledger, self._clock, self._tell = Ledger(desk, {}, DedupStore()), clock, tell

    @classmethod
    def on_bus(cls, gateway):
        def tell(message):
            gateway.bus.append([Outgoing(gateway.desk.topic("deals"), None, encode(message))])

        return cls(gateway.desk, gateway.clock, tell)

    def book(self, deal):
        if (postings := self._ledger.book(deal)) is None:  # A repeat.
            return
        if message := booked(Change(deal, postings), self._clock(), self._ledger.calendar):
            self._tell(decode("deals", encode(message)))

    def trade(self, deal_id, amount=1000, **fields):
        self.book(Trade(**self._fields(deal_id, amount, {"client_side": "buy"} | fields)))

    def amend(self, deal_id, trade, amount=1000, **fields):
        fields = {"client_side": "buy", "trade": trade} | fields
        self.book(Amend(**self._fields(deal_id, amount, fields)))

    def fill(self, deal_id, amount=1000, **fields):
        self.book(HedgeFill(**self._fields(deal_id, amount, {"side": "buy"} | fields)))

    def bust(self, deal_id, trade):
        self.book(Bust(deal_id, trade, self._clock()))

    def balances(self):
        return {code: Fraction(held) for code, held in self._ledger.balances.items() if held}

    def _fields(self, deal_id, amount, fields):
        usual = {"id": deal_id, "pair": "EURUSD", "price": Decimal("1.25"), "ts_us": self._clock()}
        return usual | {"amount": Decimal(amount)} | fields
