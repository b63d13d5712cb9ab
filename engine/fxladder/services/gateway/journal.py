"""The gateway's state as records of a compacted topic. See docs/operator/formats.md."""

from collections import defaultdict
from collections.abc import Container, Mapping
from itertools import chain, count

from msgspec import Struct, field

from fxladder.bus import Outgoing
from fxladder.fix.message_store import SentMessage
from fxladder.messages import Record, Trade
from fxladder.runtime.stored import StateTopic, load_into, value_of
from fxladder.services.gateway.account import Account, Outcome, Tally
from fxladder.services.gateway.clients import Client


class Checkpoint(Struct):
    handed_over: bool = True
    trade_offsets: dict[int, int] = {}  # How far each partition of the trades has been read.
    mids: dict[str, float] = {}
    halted_clients: list[str] = []


class _SessionRecord(Struct):
    next_in: int = 1
    next_out: int = 1
    tally: Tally = field(default_factory=Tally)
    names: list[str] = []
    comp_ids: list[str] = []
    started_us: int = 0
    refused_logon: int = 0


class Journal(StateTopic[Checkpoint]):
    """The gateway's state. A leader changes it in place, and `changes` gives the records."""

    def __init__(self, topic: str) -> None:
        super().__init__(topic, Checkpoint())
        self.accounts: dict[str, Account] = defaultdict(Account)
        self.unsent: dict[str, Trade] = {}  # The last commit's trades, which the book may lack.
        self._sessions: dict[str, _SessionRecord] = {}

    def load(self, key: str, record: Record) -> bool:
        match key.split("/", 2):
            case ["session", client] if session := value_of(record, _SessionRecord):
                account, self._sessions[client] = self.accounts[client], session
                account.messages.next_in = session.next_in
                account.messages.next_out = session.next_out
                account.messages.started_us = session.started_us
                account.messages.refused_logon = session.refused_logon
                account.tally = session.tally
                account.names, account.comp_ids = session.names, session.comp_ids
            case ["sent", client, number] if number.isdecimal():
                load_into(self.accounts[client].messages.sent, int(number), record, SentMessage)
            case ["order", client, order_key]:
                self.accounts[client].load(order_key, value_of(record, Outcome))
            case ["unsent", _, exec_id]:
                load_into(self.unsent, exec_id, record, Trade)
            case _:
                return False
        return True

    def summary(self) -> dict[str, int]:
        return {"remembered_orders": sum(map(len, self.accounts.values()))}

    def assign_accounts(self, clients: Mapping[str, Client]) -> None:
        """File each account under its client's present name. `apply` must not follow this.

        A new name that has a CompID which another has given up is that client, renamed.
        """
        stored = {a.key or name: a for name, a in self.accounts.items() if not a.is_blank}
        keys = {(account.names or [key])[-1]: key for key, account in stored.items()}
        comp_ids = {name: list(client.comp_ids.values()) for name, client in clients.items()}
        given_up = {
            name: its
            for name, key in keys.items()
            if (its := set(stored[key].comp_ids)).isdisjoint(comp_ids.get(name, ()))
        }
        for name in [name for name in clients if name not in keys]:
            if former := next((n for n, its in given_up.items() if its & {*comp_ids[name]}), None):
                keys[name] = keys.pop(former)
                del given_up[former]
        for name in clients:
            account = stored.setdefault(keys.setdefault(name, _unused_key(name, stored)), Account())
            account.names = [*(each for each in account.names if each != name), name]
            account.comp_ids = comp_ids[name]
        self.accounts.clear()  # In place, since the dealer shares it.
        for name, key in keys.items():
            self.accounts[name], stored[key].key = stored[key], key

    def changes(self, checkpoint: Checkpoint, trades: list[Trade]) -> list[Outgoing]:
        """The next commit's records. The last commit's trades must have been sent by now."""
        values: dict[str, object] = {_unsent_key(trade): None for trade in self.unsent.values()}
        values |= {_unsent_key(trade): trade for trade in trades}
        self.unsent = {trade.id: trade for trade in trades}
        for name, account in self.accounts.items():
            client, messages = account.key or name, account.messages
            session = _SessionRecord(
                messages.next_in,
                messages.next_out,
                account.tally,
                account.names,
                account.comp_ids,
                messages.started_us,
                messages.refused_logon,
            )
            if session != self._sessions.get(client):
                values[f"session/{client}"] = self._sessions[client] = session
            for number, sent in messages.take_changes().items():
                values[f"sent/{client}/{number}"] = sent
            for order_key, outcome in account.take_changes().items():
                values[f"order/{client}/{order_key}"] = outcome
        return self.records(values, checkpoint)


def _unused_key(name: str, taken: Container[str]) -> str:
    """A renamed client's account keeps its key, so a newcomer with its old name needs another."""
    numbered = (f"{name[:60]}~{number}" for number in count(2))  # No longer than a name may be.
    return next(key for key in chain([name], numbered) if key not in taken)


def _unsent_key(trade: Trade) -> str:
    return f"unsent/{trade.client}/{trade.id}"
