"""Reading the clients file, the passwords and the certificate again while the gateway runs."""

import ssl
from collections.abc import Mapping
from pathlib import Path

import structlog

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.services.gateway.clients import Roster, load_roster
from fxladder.services.gateway.endpoint import tls_context

log = structlog.get_logger()

_Stamps = dict[Path, tuple[int, int, int] | None]


class ClientFiles:
    """`roster` is one object for the life of the process, and `reload` changes it in place."""

    def __init__(
        self,
        path: Path,
        desk: Desk,
        environment: Mapping[str, str],
        certificate: Path | None = None,
        key: Path | None = None,
    ) -> None:
        self._path = path
        self._desk = desk
        self._environment = environment
        self._tls_files = certificate, key
        self._refusal: str | None = None
        self.roster, self.tls, self._stamps = self._read()

    def reload(self) -> set[str]:
        """Put the files in force. Returns the clients whose logons are no longer valid.

        If any file is bad, nothing changes.
        """
        try:
            roster, tls, stamps = self._read()
            if roster.comp_id != self.roster.comp_id:
                raise UserError(f"{self._path}: a new `comp_id` needs a restart")
        except UserError as error:
            self._refusal = str(error)
            log.error("clients_file_refused", cause=self._refusal)
            return set()
        revoked = self.roster.adopt(roster)
        self.tls, self._stamps, self._refusal = tls, stamps, None
        log.info("clients_file_read", clients=len(roster.clients), logons_revoked=sorted(revoked))
        return revoked

    def alarms(self) -> dict[str, str]:
        if self._refusal:
            return {"clients_file": f"The last edit is not in force: {self._refusal}."}
        if edited := [str(path) for path, stamp in self._stamps.items() if _stamp(path) != stamp]:
            advice = "Send each gateway SIGHUP to put it in force"
            return {"clients_file": f"{edited[0]} has changed since it was read. {advice}."}
        return {}

    def _read(self) -> tuple[Roster, ssl.SSLContext | None, _Stamps]:
        # Stamped first, so that an edit during the reading still shows as one.
        stamps = {path: _stamp(path) for path in (self._path, *self._tls_files) if path}
        roster = load_roster(self._path, self._desk, self._environment)
        for peer in roster.peers.values():
            if peer.password_file:
                path = self._path.parent / peer.password_file
                stamps[path] = _stamp(path)
        return roster, tls_context(*self._tls_files), stamps


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
