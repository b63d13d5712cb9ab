"""A provider's orders session: sending each order once, and finding out how every one ended."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from enum import Enum, auto

from fxladder.desk import legs
from fxladder.desk.trading_day import trading_day
from fxladder.fix import msg_types, tags
from fxladder.fix.connection import Pacing
from fxladder.fix.fields import Fields, render, timestamp
from fxladder.fix.header import LARGEST_CLOCK_GAP_US
from fxladder.fix.roles import Handler
from fxladder.messages import HedgeOrder
from fxladder.messages.money import plain
from fxladder.runtime.clock import Clock
from fxladder.services.providers.allowance import Throttle
from fxladder.services.providers.blotter import Blotter
from fxladder.services.providers.line import Line
from fxladder.services.providers.order import OwnOrder
from fxladder.services.providers.reports import SIDE_CODES
from fxladder.services.transcript import Transcript

TEST_AGAIN_US, ROUND_TRIP_EVERY_US = 250_000, 30_000_000
ANSWER_WITHIN_US = 2_000_000  # Also the margin, after its expiry, in which an order may arrive.
CAPTURE_WITHIN_US = 10_000_000
ASK_AGAIN_US = 10_000_000
REPORTS_PER_ORDER = 4


class Stage(Enum):
    """A session goes through these in order, so that real fills come before totals."""

    SYNCING = auto()  # Until a TestRequest is answered in sequence, so no gap is left either way.
    CAPTURING = auto()  # The venue lists its recent trades.
    RESOLVING = auto()  # We ask about each order that an earlier connection left open.
    READY = auto()


@dataclass
class _Watch:
    """When to act on an open order, while its answer has not come."""

    ask_us: int
    cancel_us: int | None = None
    sent_us: int | None = None  # Only if it was sent on this connection.
    asked_us: int = 0
    is_questioned: bool = False  # So a reject may be of our cancel or question, not of the order.


class OrderLine(Line):
    """Sends stored orders, gives their reports to the blotter, and chases any that stay open."""

    kind = "orders"

    def __init__(self, blotter: Blotter, clock: Clock) -> None:
        super().__init__(blotter.provider, blotter.account.messages, clock)
        self.blotter = blotter
        self.round_trip_us: int | None = None
        self._account, self._profile = blotter.account, blotter.provider.profile
        self.transcript = Transcript(self.provider.name, clock)
        self.transcript.hide(self.provider.password)
        per_second = self._profile.orders.per_second
        self.transcript.set_rates(REPORTS_PER_ORDER * per_second, per_second)
        self._stage, self._stage_ends_us = Stage.SYNCING, 0
        self._began_us = self._test_due_us = 0
        self._is_captured = False  # Whether the venue has listed its trades on this connection.
        self._watches = {key: _Watch(0) for key in self._account.open_orders}
        self._claims_us: deque[int] = deque(maxlen=self._profile.orders.per_second)

    @property
    def is_up(self) -> bool:
        return super().is_up and self._stage is Stage.READY

    def may_take_order(self, now_us: int) -> bool:
        claims_us = self._claims_us
        return self.is_up and (
            len(claims_us) != claims_us.maxlen or now_us - claims_us[0] >= 1_000_000
        )

    def is_slow(self, now_us: int) -> bool:
        """Whether an order has waited too long for its answer."""
        return any(now_us - (w.sent_us or 0) > ANSWER_WITHIN_US for w in self._watches.values())

    def claim(self, order: OwnOrder) -> str:
        """Store an order with the next commit, after which it may be sent. Returns its ClOrdID."""
        self._claims_us.append(order.ts_us)
        self._account.save(key := self.cl_ord_id(order.hedge), order)
        return key

    def cl_ord_id(self, hedge: HedgeOrder) -> str:
        if self._profile.orders.plain_ids:
            return "".join(half.zfill(10) for half in hedge.id.split("-"))
        return hedge.id

    def send_order(self, key: str) -> None:
        """Send an order that has been stored. This is the only place that does."""
        order, now_us = self._account.open_orders[key], self._clock()
        order.seq_num = self._send_about(
            key, msg_types.NEW_ORDER_SINGLE, self._profile.messages.order
        )
        self._account.save(key, order)
        rest_ms = self._profile.orders.cancel_after_ms
        cancel_us = None if rest_ms is None else now_us + rest_ms * 1000
        self._watches[key] = _Watch(_last_arrival_us(order), cancel_us, now_us)

    def stop_watching(self, key: str) -> None:
        self._watches.pop(key, None)

    def handlers(self) -> Mapping[str, Handler]:
        return {
            msg_types.HEARTBEAT: self._take_heartbeat,
            msg_types.EXECUTION_REPORT: self._take_report,
            msg_types.TRADE_CAPTURE_REPORT: self._take_capture,
            msg_types.TRADE_CAPTURE_REQUEST_ACK: self._take_capture_ack,
        }

    def pacing(self) -> Pacing:
        return Throttle(self._clock)

    def resets(self) -> bool:
        record, own = self._account.record, self.provider.settings.reset_on_logon
        if schedule := self._profile.scheduled_reset:
            record.must_reset |= schedule.latest_us(self._clock()) > self._store.started_us
        always = self._profile.session.reset_on_logon if own is None else own
        return always or record.must_reset

    def begin(self) -> None:
        if self.resets():
            today = trading_day(self._clock())
            for key, order in list(self._account.open_orders.items()):
                order.seq_num = 0  # A Reject with that number is now of another message.
                is_rolled = self._account.record.must_reset or trading_day(order.ts_us) < today
                order.may_be_lost |= is_rolled  # A venue clears out its finished orders then.
                self._account.save(key, order)
        self._account.record.must_reset = self._is_captured = False
        self._stage, self._began_us, self._test_due_us = Stage.SYNCING, self._clock(), 0
        self.work(self._began_us)

    def work(self, now_us: int) -> None:
        if now_us >= self._test_due_us:
            is_syncing = self._stage is Stage.SYNCING  # A gap fill may swallow the request.
            self._test_due_us = now_us + (TEST_AGAIN_US if is_syncing else ROUND_TRIP_EVERY_US)
            self.send_body(msg_types.TEST_REQUEST, render({tags.TEST_REQ_ID: now_us}))
        if self._stage is Stage.CAPTURING and now_us >= self._stage_ends_us:
            self._resolve()
        if self._stage in (Stage.RESOLVING, Stage.READY):
            for key, watch in self._watches.items():
                self._chase(key, watch, now_us)
        if self._stage is Stage.RESOLVING and (now_us >= self._stage_ends_us or not self._watches):
            self._stage = Stage.READY
            self._log.info("orders_ready", unresolved=len(self._watches))

    def finish(self, reason: str) -> None:
        self._watches = {key: _Watch(0) for key in self._watches}
        self._stage = Stage.SYNCING
        if reason in ("sequence_too_low", "unasked_reset"):
            # What the venue can no longer resend, only a new start lets us ask for.
            self._account.record.must_reset = True
            effect = "a fill of no open order, or a bust, may have been missed"
            self.blotter.give_notice("sequence_reset", f"its numbers have gone back, so {effect}")

    def take_reject(self, reject: Fields) -> None:
        about, text = reject[tags.REF_MSG_TYPE], self.provider.redacted(reject[tags.TEXT])
        self._log.warning("message_rejected", msg_type=self.provider.redacted(about), text=text)
        if about == msg_types.TRADE_CAPTURE_REQUEST and self._stage is Stage.CAPTURING:
            self._resolve()
        if about not in ("", msg_types.NEW_ORDER_SINGLE):
            return
        for key, watch in list(self._watches.items()):
            seq_num = self._account.open_orders[key].seq_num
            is_only_message = watch.sent_us is not None and not watch.is_questioned
            is_named = reject[tags.BUSINESS_REJECT_REF_ID] == key and (about or is_only_message)
            if is_named or (seq_num and reject[tags.REF_SEQ_NUM] == str(seq_num)):
                self._finish(key, "our_fault", is_rejected=True)

    def _take_heartbeat(self, heartbeat: Fields) -> None:
        """Time the answer to our TestRequest. The first one on a connection starts the recovery."""
        echo, now_us = heartbeat[tags.TEST_REQ_ID], self._clock()
        is_ours = len(echo) < 20 and echo.isdecimal() and self._began_us <= int(echo) <= now_us
        if not (is_ours and self._has_begun):
            return
        self.round_trip_us = now_us - int(echo)
        if self._stage is not Stage.SYNCING:
            return
        if self._watches and (template := self._profile.messages.trade_capture):
            oldest_us = min(self._account.open_orders[key].hedge.ts_us for key in self._watches)
            values = {
                "request_id": self.new_request_id(),
                "since": _in_seconds(oldest_us - LARGEST_CLOCK_GAP_US),
                "until": _in_seconds(now_us + LARGEST_CLOCK_GAP_US),
            }
            self.send(msg_types.TRADE_CAPTURE_REQUEST, template, **values)
            self._stage, self._stage_ends_us = Stage.CAPTURING, now_us + CAPTURE_WITHIN_US
        else:
            self._resolve()

    def _take_capture(self, capture: Fields) -> None:
        self._take_report(capture)
        if capture[tags.LAST_RPT_REQUESTED] == "Y" and self._stage is Stage.CAPTURING:
            self._is_captured = True
            self._resolve()

    def _take_capture_ack(self, ack: Fields) -> None:
        is_refused = ack[tags.TRADE_REQUEST_RESULT] not in ("", "0")
        is_empty = ack[tags.TOT_NUM_TRADE_REPORTS] == "0"
        if (is_refused or is_empty) and self._stage is Stage.CAPTURING:
            self._is_captured = not is_refused
            self._resolve()

    def _resolve(self) -> None:
        """Begin to ask about the open orders, and hold new ones until all should be answered."""
        now_us = self._clock()
        arrivals_us = [_last_arrival_us(self._account.open_orders[key]) for key in self._watches]
        self._stage = Stage.RESOLVING
        self._stage_ends_us = max([now_us, *arrivals_us]) + ANSWER_WITHIN_US
        self.work(now_us)

    def _chase(self, key: str, watch: _Watch, now_us: int) -> None:
        """Cancel an order that rests, and ask about one that is silent, each in its time."""
        templates, is_asking = self._profile.messages, now_us >= watch.ask_us
        if templates.cancel and (is_asking or now_us >= (watch.cancel_us or now_us + 1)):
            watch.cancel_us, watch.is_questioned = None, True
            self._send_about(key, msg_types.ORDER_CANCEL_REQUEST, templates.cancel)
        if is_asking:
            last_arrival_us = _last_arrival_us(self._account.open_orders[key])
            watch.asked_us = now_us
            watch.ask_us = last_arrival_us if now_us < last_arrival_us else now_us + ASK_AGAIN_US
            if templates.status:
                watch.is_questioned = True
                self._send_about(key, msg_types.ORDER_STATUS_REQUEST, templates.status)

    def _take_report(self, message: Fields) -> None:
        if not (taken := self.blotter.take(message)) or taken[0] not in self._watches:
            return
        key, report = taken
        order = self._account.open_orders[key]
        is_rejected = report.state == "rejected"
        may_refuse_question = self._watches[key].is_questioned and not report.venue_order_id
        may_hide_fill = report.total is None and (
            report.state == "filled" or order.has_unbooked_report
        )
        if order.filled >= order.amount:
            self._finish(key, None)
        elif report.state == "unknown" or (is_rejected and may_refuse_question):
            self._take_denial(key, order)
        elif report.state != "working" and not may_hide_fill:
            if is_rejected:
                text = self.provider.redacted(message[tags.TEXT])
                self._log.info("order_rejected", order=key, text=text)
            self._finish(key, "our_fault" if report.is_our_fault else "last_look", is_rejected)

    def _take_denial(self, key: str, order: OwnOrder) -> None:
        """End an order that the venue does not know, but only if that proves that no more dealt."""
        watch = self._watches[key]
        # A venue that once knew the order, or that has lost its own records, may have forgotten it.
        may_have_forgotten = (order.venue_id or order.may_be_lost) and not self._is_captured
        if not self._profile.orders.unknown_order_is_final or order.has_unbooked_report:
            return
        if watch.asked_us < _last_arrival_us(order):
            return
        if watch.sent_us is not None:  # It may still be on its way, until this connection ends.
            self.log_out()
        elif not may_have_forgotten:
            self._finish(key, "never_arrived")

    def _finish(self, key: str, reject_reason: str | None, is_rejected: bool = False) -> None:
        watch = self._watches.pop(key)
        recovered = watch.sent_us is None or bool(watch.asked_us)
        self.blotter.finish(key, reject_reason, is_rejected=is_rejected, recovered=recovered)

    def _send_about(self, key: str, msg_type: str, template: str) -> int:
        """Send a template filled with an order's terms. Returns its MsgSeqNum."""
        order = self._account.open_orders[key]
        instrument = self.provider.instrument(order.pair)
        if not instrument:  # It has left the providers file, so only a person can ask.
            return 0
        price = order.hedge.limit_price
        if instrument.tick:
            tick, is_buy = Decimal(str(instrument.tick)), order.side == "buy"
            price = (price / tick).to_integral(ROUND_FLOOR if is_buy else ROUND_CEILING) * tick
        values = {
            "id": key,
            "request_id": self.new_request_id(),
            "symbol": instrument.symbol,
            "side": SIDE_CODES[order.side],
            "quantity": plain(order.amount / instrument.units(1)),
            "price": plain(price),
            "currency": legs(order.pair)[0],
            "expires": _in_seconds(order.hedge.expires_us + 1_000_000),
        }
        return self.send(msg_type, template, **values)


def _in_seconds(ts_us: int) -> str:
    """A timestamp with no fraction, which some venues refuse outside the header."""
    return timestamp(ts_us).partition(".")[0]


def _last_arrival_us(order: OwnOrder) -> int:
    """The time after which an order can no longer reach the venue."""
    return order.hedge.expires_us + ANSWER_WITHIN_US
