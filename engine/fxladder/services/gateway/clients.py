"""The clients file: who may log on, and on what terms each deals."""

import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from fxladder.desk import Desk
from fxladder.desk.schema import Bp, Millions, Name, PairName, Table
from fxladder.desk.toml_file import convert, load_toml
from fxladder.errors import DeskError
from fxladder.fix import tags
from fxladder.fix.fields import Fields, Rejection, RejectReason
from fxladder.fix.listener import LogonRefused
from fxladder.fix.rejects import ID_TAGS
from fxladder.fix.resets import DailyReset, ResetTime
from fxladder.fix.roles import CompId, SessionKind
from fxladder.messages.deals import BookedDeal
from fxladder.services.passwords import HasPassword

MAX_CLIENTS, MAX_DROP_COPIES = 200, 8
# Tags whose values our answers repeat, and which therefore reach the journal.
ECHOED_TAGS = (tags.ACCOUNT, tags.SYMBOL, tags.ORD_STATUS_REQ_ID, *tags.REVERSE_ROUTE)


Kind = SessionKind | Literal["drop_copy"]
Parties = Annotated[list[Annotated[str, Meta(min_length=1)]], Meta(min_length=1, max_length=1000)]


class Client(HasPassword, frozen=True, kw_only=True):
    tier: Name
    prices_comp_id: CompId
    orders_comp_id: CompId
    credit_limit: Annotated[float, Meta(ge=0, le=1e7)]
    last_look_bp: Bp = 0.1
    messages_per_second: Annotated[int, Meta(ge=1, le=10_000)] = 100
    smallest_order: Millions = 0.0005
    side_of: Literal["currency", "base"] = "currency"
    pairs: Annotated[list[PairName], Meta(min_length=1)] | None = None
    markup_bp: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    reset_time: ResetTime | None = None

    @property
    def comp_ids(self) -> dict[Kind, str]:
        return {"prices": self.prices_comp_id, "orders": self.orders_comp_id}


class DropCopy(HasPassword, frozen=True, kw_only=True):
    comp_id: CompId
    clients: Parties | None = None
    venues: Parties | None = None
    first_day: date | None = None
    alarm_after_s: Annotated[float, Meta(ge=1, le=1e7)] = 60.0
    reset_time: ResetTime | None = None

    @property
    def comp_ids(self) -> dict[Kind, str]:
        return {"drop_copy": self.comp_id}

    def covers(self, deal: BookedDeal) -> bool:
        if not (self.clients or self.venues):
            return True
        return deal.client in (self.clients or ()) or deal.venue in (self.venues or ())


def daily_reset(peer: Client | DropCopy) -> DailyReset | None:
    return DailyReset.parse(peer.reset_time) if peer.reset_time else None


class ClientsFile(Table, frozen=True, kw_only=True):
    version: Literal[1] = 1
    comp_id: CompId
    clients: Annotated[dict[Name, Client], Meta(max_length=MAX_CLIENTS)] = {}  # noqa: RUF012
    drop_copies: Annotated[dict[Name, DropCopy], Meta(max_length=MAX_DROP_COPIES)] = {}  # noqa: RUF012

    @property
    def peers(self) -> list[tuple[str, str, Client | DropCopy]]:
        """Each client and drop copy, after its place in the file and its name."""
        clients = [(f"clients.{name}", name, each) for name, each in self.clients.items()]
        return [*clients, *((f"drop_copies.{n}", n, each) for n, each in self.drop_copies.items())]


@dataclass
class Roster:
    """The clients file as loaded: our CompID, and each peer's terms and password."""

    comp_id: str
    clients: dict[str, Client]
    passwords: dict[str, bytes] = field(repr=False)
    drop_copies: dict[str, DropCopy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.peers: dict[str, Client | DropCopy] = {**self.clients, **self.drop_copies}
        self._sessions = {
            comp_id: (name, kind)
            for name, peer in self.peers.items()
            for kind, comp_id in peer.comp_ids.items()
        }

    def adopt(self, newer: "Roster") -> set[str]:
        """Switch to a newer roster. Returns the peers that are gone or have new credentials."""
        revoked = {
            name
            for name, peer in self.peers.items()
            if name not in newer.peers
            or newer.peers[name].comp_ids != peer.comp_ids
            or newer.passwords[name] != self.passwords[name]
        }
        self.clients.clear()  # In place, since the dealer shares it.
        self.clients |= newer.clients
        self.passwords, self._sessions = newer.passwords, newer._sessions
        self.drop_copies, self.peers = newer.drop_copies, newer.peers
        return revoked

    def session_of(self, logon: Fields) -> tuple[str, Kind]:
        """The client and session that a Logon's CompIDs name, or `LogonRefused`."""
        session = self._sessions.get(logon[tags.SENDER_COMP_ID])
        if not session or logon[tags.TARGET_COMP_ID] != self.comp_id:
            raise LogonRefused("unknown_comp_id")
        return session

    def fault_in_credentials(self, name: str, logon: Fields) -> str | None:
        if not hmac.compare_digest(logon[tags.PASSWORD].encode("latin-1"), self.passwords[name]):
            return "wrong_password"
        if logon[tags.USERNAME] not in self.peers[name].comp_ids.values():
            return "wrong_user_name"
        return None

    def reject_stray_password(self, name: str, message: Fields) -> None:
        """Raise `Rejection` if a field that would be stored is the client's password."""
        for tag in (*ECHOED_TAGS, ID_TAGS.get(message[tags.MSG_TYPE], tags.CL_ORD_ID)):
            if message[tag].encode("latin-1") == self.passwords[name]:
                raise Rejection(RejectReason.OUT_OF_RANGE, tag)


def load_roster(path: Path, desk: Desk, environment: Mapping[str, str]) -> Roster:
    """Read a clients file and its passwords.

    Raises `DeskError`, which quotes no value: any may be a password, put there by mistake.
    """

    def parse(table: dict[str, Any]) -> Roster:
        file = convert(table, ClientsFile)
        _check(file, desk)
        passwords = {
            name: peer.read_password(place, path.parent, environment).encode()
            for place, name, peer in file.peers
        }
        return Roster(file.comp_id, file.clients, passwords, file.drop_copies)

    return load_toml(path, "clients file", parse, may_hold_secrets=True)


def _check(file: ClientsFile, desk: Desk) -> None:
    if not file.peers:
        raise DeskError("it has no client and no drop copy")
    tiers = list({tier: None for pair in desk.pairs.values() for tier in pair.demand})
    for name, client in file.clients.items():
        if client.tier not in tiers:
            raise DeskError(
                f"clients.{name}.tier: the desk has no such tier; its tiers are {', '.join(tiers)}"
            )
        for pair in client.pairs or ():
            if pair not in desk.pairs or client.tier not in desk.pairs[pair].demand:
                raise DeskError(f"clients.{name}.pairs: the desk does not quote {pair} to its tier")
    if shared := file.clients.keys() & file.drop_copies.keys():
        raise DeskError(f"drop_copies.{min(shared)}: a client has this name")
    owners = {file.comp_id: "comp_id"}
    for place, _, peer in file.peers:
        try:
            daily_reset(peer)
        except ValueError:
            raise DeskError(f"{place}.reset_time: there is no such time zone") from None
        for kind, comp_id in peer.comp_ids.items():
            key = f"{place}.comp_id" if kind == "drop_copy" else f"{place}.{kind}_comp_id"
            if owners.setdefault(comp_id, key) != key:
                raise DeskError(f"{key}: it must differ from {owners[comp_id]}")
