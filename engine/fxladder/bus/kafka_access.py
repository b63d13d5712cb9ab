"""Where the cluster is and how to log in. Secrets come from the environment, never a desk file."""

import asyncio
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, Self

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn

from fxladder.bus.interface import BusError
from fxladder.errors import UserError

PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Access:
    bootstrap: str
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def from_environment(cls, bootstrap: str, environ: Mapping[str, str]) -> Self:
        addresses = [address.strip() for address in bootstrap.split(",")]
        if not all((m := _ADDRESS.fullmatch(a)) and int(m[1]) < 65536 for a in addresses):
            raise UserError("--bootstrap: expected HOST:PORT, or several with commas between")
        protocol = _choice(environ, "FXLADDER_SECURITY_PROTOCOL", PROTOCOLS)
        options: dict[str, Any] = {"security_protocol": protocol}
        if protocol.endswith("SSL"):
            options["ssl_context"] = _tls(environ)
        if protocol.startswith("SASL"):
            options["sasl_mechanism"] = _choice(environ, "FXLADDER_SASL_MECHANISM", MECHANISMS)
            for part in ("username", "password"):
                name = f"FXLADDER_SASL_{part.upper()}"
                if not (secret := _secret(environ, name)):
                    raise UserError(f"{protocol} needs {name} or {name}_FILE")
                options[f"sasl_plain_{part}"] = secret
        return cls(",".join(addresses), options)

    async def first_to_answer(self) -> str:
        """aiokafka tries addresses in turn, and one silent host would use up its whole deadline."""
        addresses = self.bootstrap.split(",")
        if len(addresses) == 1:
            return self.bootstrap

        greetings = [asyncio.create_task(self._greet(address)) for address in addresses]
        try:
            for greeting in asyncio.as_completed(greetings):
                with suppress(errors.KafkaError, OSError):
                    return await greeting
        finally:
            for task in greetings:
                task.cancel()
        return await self.explain_refusal()

    async def explain_refusal(self) -> NoReturn:
        """Raise why a client could not start. aiokafka says the same for every cause."""
        protocol = self.options.get("security_protocol", "PLAINTEXT")
        cause = hung_up = f"it hung up; is FXLADDER_SECURITY_PROTOCOL right at {protocol}?"
        for address in self.bootstrap.split(","):
            try:
                await self._greet(address)
            except (errors.KafkaError, ConnectionResetError, ssl.SSLError):
                cause = hung_up
            except OSError:
                cause = "nothing answers there"
        raise BusError(f"cannot connect to Kafka at {self.bootstrap}: {cause}")

    async def _greet(self, address: str) -> str:
        """Connect and log in, and raise a `UserError` for what no retry would mend."""
        [(host, port, _)] = collect_hosts(address)
        try:
            (await create_conn(host, port, **self.options)).close()
        except errors.SaslAuthenticationFailed:
            raise UserError(
                f"Kafka at {host}:{port} refused the user name or password; "
                "check FXLADDER_SASL_USERNAME and FXLADDER_SASL_PASSWORD"
            ) from None
        except (errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError):
            raise UserError(
                f"Kafka at {host}:{port} does not offer {self.options['sasl_mechanism']}; "
                "check FXLADDER_SASL_MECHANISM and FXLADDER_SECURITY_PROTOCOL"
            ) from None
        except ssl.SSLCertVerificationError as error:
            raise UserError(
                f"the certificate of Kafka at {host}:{port} is not trusted "
                f"({error.verify_message}); check FXLADDER_TLS_CA_FILE"
            ) from None
        return address


def _choice(environ: Mapping[str, str], name: str, choices: tuple[str, ...]) -> str:
    value = (environ.get(name) or choices[0]).upper()
    if value not in choices:
        raise UserError(f"{name}: expected one of {', '.join(choices)}")
    return value


def _secret(environ: Mapping[str, str], name: str) -> str | None:
    if not (path := environ.get(f"{name}_FILE")):
        return environ.get(name)
    if environ.get(name):
        raise UserError(f"{name} and {name}_FILE are both set; keep one")
    try:
        return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UserError(f"{name}_FILE: {error.strerror}") from None
    except UnicodeError:
        raise UserError(f"{name}_FILE: the file is not UTF-8 text") from None


def _tls(environ: Mapping[str, str]) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=environ.get("FXLADDER_TLS_CA_FILE") or None)
    except OSError as error:
        raise UserError(f"FXLADDER_TLS_CA_FILE: {error.strerror}") from None
    if certificate := environ.get("FXLADDER_TLS_CERT_FILE"):
        password = _secret(environ, "FXLADDER_TLS_KEY_PASSWORD") or ""  # "" stops it prompting.
        try:
            context.load_cert_chain(certificate, environ.get("FXLADDER_TLS_KEY_FILE"), password)
        except OSError as error:
            raise UserError(f"FXLADDER_TLS_CERT_FILE or its key: {error.strerror}") from None
    return context
