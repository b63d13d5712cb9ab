"""A FIX client that logs on again after any break, and finds out what became of its orders."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

from rig.fix_client import FixClient, order_fields, stamp

HEARTBEAT_S = 1
SILENCE_S = 3 * HEARTBEAT_S
RECONNECT_S = 0.05


class Fill(NamedTuple):
    id: str
    client: str
    pair: str
    client_side: str
    amount: str
    price: str


class Trader(FixClient):
    """One that `resends` keeps its numbers, and asks for gaps and fills them; any other resets
    them at each logon. One that `asks_status` does so for each order that is open at a logon.
    """

    def __init__(self, name, *, resends, asks_status):
        super().__init__(name.upper())
        self.name = name
        self.is_logged_on = False
        self.open_orders = {}
        self.outcomes = defaultdict(set)  # A `Fill` or a refusal's reason, by ClOrdID.
        self.fills = 0
        self.corrections = []  # The reports of busts and amendments.
        self.recovered = {"by_resend": 0, "by_status": 0}
        self.complaints = []  # Breaches of the session's rules.
        self._resends, self._asks_status = resends, asks_status
        self._orders_sent = {}  # With the time of sending, by number.
        self._next_in, self._gap_ends = 1, 0

    def place(self, side, amount, limit, symbol="EUR/USD"):
        """Send a limit order, and return its ClOrdID."""
        fields = order_fields(side, amount, limit, symbol=symbol)
        self.open_orders[cl_ord_id := dict(fields)[11]] = dict(fields)
        self._orders_sent[self.next_out] = fields, stamp()
        self.send("D", fields)
        return cl_ord_id

    async def stay_logged_on(self, find_port):
        while True:
            try:
                with suppress(OSError):  # Which a timeout is too.
                    if port := find_port():
                        await self._run_session(port)
            finally:
                self.is_logged_on = False
                self.close()
            await asyncio.sleep(RECONNECT_S)

    async def _run_session(self, port):
        self._gap_ends = 0
        if not self._resends:
            self._next_in = 1
        async with asyncio.timeout(SILENCE_S):
            message = await self.log_on(port, reset=not self._resends, heartbeat_s=HEARTBEAT_S)
        while message:
            self._take(message)
            async with asyncio.timeout(SILENCE_S):
                message = await self.receive()

    def _take(self, message):
        number, msg_type, is_resent = int(message[34]), message[35], message.get(43) == "Y"
        if number < self._next_in and is_resent:
            return
        if number < self._next_in:
            self.complaints.append(f"number {number} was used twice")
        if msg_type in ("3", "j") or "too low" in message.get(58, ""):
            self.complaints.append(message.get(58))
        if msg_type == "2":
            self._resend(int(message[7]))
        if number <= self._next_in:
            self._next_in = int(message[36]) if msg_type == "4" else number + 1
            self._act_in_turn(message)
        elif self._next_in > self._gap_ends:  # This message will come again with the rest.
            self._gap_ends = number
            self._recover("2", [(7, self._next_in), (16, 0)])
        if msg_type == "A":
            self.is_logged_on = True
            for order in self.open_orders.values() if self._asks_status else ():
                self.send("H", [(tag, order[tag]) for tag in (11, 55, 54)])

    def _act_in_turn(self, message):
        if message[35] in ("0", "1"):
            self.send("0", [(112, message[112])] if message[35] == "1" else [])
        elif message[35] == "8":
            self._note_report(message)

    def _note_report(self, report):
        if report[150] in ("G", "H"):
            self.corrections.append(report)
            return
        if report[39] == "2":
            pair, side = report[55].replace("/", ""), {"1": "buy", "2": "sell"}[report[54]]
            outcome = Fill(report[37], self.name, pair, side, report[32], report[31])
        else:
            outcome = "busted" if report[39] == "4" else report[58].partition(":")[0]
        self.outcomes[report[11]].add(outcome)
        if self.open_orders.pop(report[11], None) and isinstance(outcome, Fill):
            self.fills += 1
            if report[150] == "I":
                self.recovered["by_status"] += 1
            elif report.get(43) == "Y":
                self.recovered["by_resend"] += 1

    def _resend(self, first):
        """Orders go again, and a gap fill stands for each run of other messages."""
        for number in [*(n for n in self._orders_sent if n >= first), self.next_out]:
            if first < number:
                self._recover("4", [(43, "Y"), (122, stamp()), (123, "Y"), (36, number)], first)
            if number < self.next_out:
                fields, sent = self._orders_sent[number]
                self._recover("D", [(43, "Y"), (122, sent), *fields], number)
            first = number + 1

    def _recover(self, *message):
        if self._resends:
            self.send(*message)
        else:
            self.complaints.append("a gap in a session that began at one")
