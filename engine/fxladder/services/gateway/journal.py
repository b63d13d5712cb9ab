"""The gateway's state as records of a compacted topic. See docs/operator/formats.md."""

from collections import defaultdict
from collections.abc import Container, Mapping
from itertools import chain, count

from msgspec import Struct, field

from fxladder.bus import Outgoing
from fxladder.fix.message_store import MessageStore, SentMessage
from fxladder.fix.report_queue import QueuedReport
from fxladder.messages import Record, Trade
from fxladder.runtime.stored import StateTopic, load_into, value_of
from fxladder.services.gateway.account import Account, Outcome, Tally
from fxladder.services.gateway.clients import Client, DropCopy
from fxladder.services.gateway.receiver import Receiver


class Checkpoint(Struct):
    handed_over: bool = True
    trade_offsets: dict[int, int] = {}  # How far each partition of the trades has been read.
    mids: dict[str, float] = {}
    halted_clients: list[str] = []
    deals_offset: int | None = None  # How far clients' corrections have been read.


class _SessionRecord(Struct):
    next_in: int = 1
    next_out: int = 1
    tally: Tally = field(default_factory=Tally)
    names: list[str] = []
    comp_ids: list[str] = []
    started_us: int = 0
    refused_logon: int = 0


class _ReceiverRecord(Struct):
    name: str
    comp_id: str
    offset: int
    loss: str | None
    next_in: int
    next_out: int
    started_us: int
    refused_logon: int


class Journal(StateTopic[Checkpoint]):
    """The gateway's state. A leader changes it in place, and `changes` gives the records."""

    def __init__(self, topic: str) -> None:
        super().__init__(topic, Checkpoint())
        self.accounts: dict[str, Account] = defaultdict(Account)
        self.unsent: dict[str, Trade] = {}  # The last commit's trades, which the book may lack.
        self._receivers: dict[str, Receiver] = defaultdict(Receiver)  # By each one's first name.
        self._sessions: dict[str, _SessionRecord] = {}
        self._receiver_records: dict[str, _ReceiverRecord] = {}

    def load(self, key: str, record: Record) -> bool:
        match key.split("/", 2):
            case ["session", client] if session := value_of(record, _SessionRecord):
                account, self._sessions[client] = self.accounts[client], session
                _load_numbers(account.messages, session)
                account.tally = session.tally
                account.names, account.comp_ids = session.names, session.comp_ids
            case ["sent", client, number] if number.isdecimal():
                load_into(self.accounts[client].messages.sent, int(number), record, SentMessage)
            case ["queued", client, serial] if serial.isdecimal():
                load_into(self.accounts[client].queue.reports, int(serial), record, QueuedReport)
            case ["copy", name] if stored := value_of(record, _ReceiverRecord):
                receiver, self._receiver_records[name] = self._receivers[name], stored
                _load_numbers(receiver.messages, stored)
                receiver.name, receiver.comp_id = stored.name, stored.comp_id
                receiver.offset, receiver.loss = stored.offset, stored.loss
            case ["copy-sent", name, number] if number.isdecimal():
                load_into(self._receivers[name].messages.sent, int(number), record, SentMessage)
            case ["copy-queued", name, serial] if serial.isdecimal():
                load_into(self._receivers[name].queue.reports, int(serial), record, QueuedReport)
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

    def receiver(self, name: str) -> Receiver:
        return next(each for each in self._receivers.values() if each.name == name)

    def assign_receivers(self, drop_copies: Mapping[str, DropCopy], deals_offset: int) -> None:
        """Find each drop copy by its CompID, or else its name. A new one starts at this offset."""
        by_comp_id = {each.comp_id: each for each in self._receivers.values()}
        found = {
            n: by_comp_id[d.comp_id] for n, d in drop_copies.items() if d.comp_id in by_comp_id
        }
        for each in self._receivers.values():
            is_named = each not in found.values() and each.name in drop_copies
            if is_named and found.setdefault(each.name, each) is not each:
                each.name = ""  # Another has taken its name.
        for name, settings in drop_copies.items():
            if not (receiver := found.get(name)):
                receiver = self._receivers[_unused_key(name, self._receivers)]
                receiver.offset = 0 if settings.first_day else deals_offset
            receiver.name, receiver.comp_id = name, settings.comp_id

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
            for serial, report in account.queue.take_changes().items():
                values[f"queued/{client}/{serial}"] = report
            for order_key, outcome in account.take_changes().items():
                values[f"order/{client}/{order_key}"] = outcome
        return self.records(values | self._receiver_changes(), checkpoint)

    def _receiver_changes(self) -> dict[str, object]:
        values: dict[str, object] = {}
        for key, receiver in self._receivers.items():
            messages = receiver.messages
            stored = _ReceiverRecord(
                *(receiver.name, receiver.comp_id, receiver.offset, receiver.loss),
                *(messages.next_in, messages.next_out, messages.started_us, messages.refused_logon),
            )
            if stored != self._receiver_records.get(key):
                values[f"copy/{key}"] = self._receiver_records[key] = stored
            for number, sent in messages.take_changes().items():
                values[f"copy-sent/{key}/{number}"] = sent
            for serial, report in receiver.queue.take_changes().items():
                values[f"copy-queued/{key}/{serial}"] = report
        return values


def _load_numbers(messages: MessageStore, stored: _SessionRecord | _ReceiverRecord) -> None:
    messages.next_in, messages.next_out = stored.next_in, stored.next_out
    messages.started_us, messages.refused_logon = stored.started_us, stored.refused_logon


def _unused_key(name: str, taken: Container[str]) -> str:
    """A renamed client's account keeps its key, so a newcomer with its old name needs another."""
    numbered = (f"{name[:60]}~{number}" for number in count(2))  # No longer than a name may be.
    return next(key for key in chain([name], numbered) if key not in taken)


def _unsent_key(trade: Trade) -> str:
    return f"unsent/{trade.client}/{trade.id}"
