"""Admitting a Logon: its version and its password, with guesses at a password slowed down.

After wrong guesses, a right password is delayed as long as a wrong one, or the delay itself would
tell a guesser the answer. No number of wrong passwords locks a client out.
"""

import asyncio
from collections import deque

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import Fields, render, timestamp
from fxladder.fix.framing import VERSION, frame
from fxladder.fix.listener import LogonRefused
from fxladder.fix.rejects import LONGEST_ECHO
from fxladder.runtime.clock import Clock
from fxladder.services.gateway.clients import Kind, Roster

DELAY_FOR_EACH_GUESS_S, LONGEST_DELAY_S = 0.05, 2.0
GUESSES_FORGOTTEN_AFTER_S = 600.0
MAX_GUESSES_AT_ONCE = 8  # From one address that no client has logged on from.
VERSIONS_WITHOUT_PASSWORD = ("FIX.4.0", "FIX.4.1", "FIX.4.2")


class Logons:
    """Checks each connection's first message against the roster, and counts wrong passwords."""

    def __init__(self, roster: Roster, clock: Clock) -> None:
        self._roster = roster
        self._clock = clock
        self._guesses: dict[str, tuple[int, float]] = {}  # By client: a count, and its last time.
        self._recent: deque[tuple[float, str]] = deque()  # When each guess came, and from where.
        self._client_peers: set[str] = set()

    async def admit(self, logon: Fields, peer: str) -> tuple[str, Kind]:
        """The client and session that a connection's first message names, or `LogonRefused`."""
        if logon[tags.MSG_TYPE] != msg_types.LOGON:
            raise LogonRefused("not_a_logon")
        if logon[tags.BEGIN_STRING] in VERSIONS_WITHOUT_PASSWORD and tags.PASSWORD not in logon:
            # Whatever its CompIDs, so that the answer does not show a stranger which are ours.
            raise LogonRefused("wrong_version", answer=self._version_logout(logon))
        name, kind = self._roster.session_of(logon)
        now_s = asyncio.get_running_loop().time()
        if self._is_guessing_in_parallel(peer, now_s):
            raise LogonRefused("too_many_guesses", name)
        count, last_s = self._guesses.get(name, (0, now_s))
        count = count if now_s - last_s < GUESSES_FORGOTTEN_AFTER_S else 0
        delay_s = min(count * DELAY_FOR_EACH_GUESS_S, LONGEST_DELAY_S)
        if fault := self._roster.fault_in_credentials(name, logon):
            self._guesses[name] = count + 1, now_s
            self._recent.append((now_s, peer))
            raise LogonRefused(fault, name, delay_s=delay_s)
        if delay_s:
            await asyncio.sleep(delay_s)
            name, kind = self._roster.session_of(logon)  # The file may have been read again.
            if fault := self._roster.fault_in_credentials(name, logon):
                raise LogonRefused(fault, name)
        self._client_peers.add(peer)
        if logon[tags.BEGIN_STRING] != VERSION:
            raise LogonRefused("wrong_version", name, answer=self._version_logout(logon))
        return name, kind

    def _is_guessing_in_parallel(self, peer: str, now_s: float) -> bool:
        """Whether an address has just sent too many wrong passwords.

        An address that a client may be using is exempt, since a load balancer gives all the same.
        """
        while self._recent and self._recent[0][0] <= now_s - LONGEST_DELAY_S:
            self._recent.popleft()
        if peer in self._client_peers or not self._client_peers:
            return False
        return sum(each == peer for _, each in self._recent) >= MAX_GUESSES_AT_ONCE

    def _version_logout(self, logon: Fields) -> bytes:
        """A Logout that names our FIX version, framed in the client's so that it is read."""
        logout = {
            tags.MSG_TYPE: msg_types.LOGOUT,
            tags.MSG_SEQ_NUM: 1,
            tags.SENDER_COMP_ID: logon[tags.TARGET_COMP_ID][:LONGEST_ECHO],
            tags.SENDING_TIME: timestamp(self._clock()).partition(".")[0],
            tags.TARGET_COMP_ID: logon[tags.SENDER_COMP_ID][:LONGEST_ECHO],
            tags.TEXT: f"We speak only {VERSION}. Use that BeginString, and give tags 553 and 554",
        }
        return frame(render(logout), version=logon[tags.BEGIN_STRING])
