"""What is wrong with the FIX gateway or the providers' link, for `status` and the dashboard."""

from msgspec.structs import replace

from fxladder.desk import Desk
from fxladder.messages import Position
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.operations.remedies import Remedies
from fxladder.operations.shell import Shell
from fxladder.operations.troubles import Trouble

TAKEOVER_US = 3_000_000  # Allowed, beyond the lease, for a standby's first status.
UNANSWERED = "unanswered_order:"

_RECONCILE = "Reconcile its fills with its statement."
_ASK = "Ask it what dealt, and book that."
LINK_ADVICE = {
    "no_rate": "Prices return once enough providers quote and agree.",
    "session_down": "Check the network, and its settings in the providers file.",
    "left_out": "Compare its prices with the others', and check its symbols and sizes.",
    "no_credit": "Orders go to the others. Raise its credit_limit only if it has agreed to that.",
    "unresolved_order": _ASK,
    "dropped_provider": _ASK,
    "sequence_reset": _RECONCILE,
    "unbooked_report": _RECONCILE,
    "stray_fill": _RECONCILE,
}


def service_staleness(
    status: GatewayStatus | ProvidersStatus, desk: Desk, now_us: int
) -> str | None:
    """Why a status may not show its service as it is now."""
    service = "gateway" if isinstance(status, GatewayStatus) else "link"
    age_us, allowed_us = now_us - status.ts_us, 2000 * desk.engine.lease_ms + TAKEOVER_US
    age = f"Its figures are {age_us / 1e6:z,.0f} s old."
    if status.leader is None:
        return f"The {service} has stopped, and no other leads. {age}"
    if age_us > allowed_us:
        return f"{service.capitalize()} {status.leader} has gone silent. {age}"
    if age_us < -allowed_us:
        ahead = f"{-age_us / 1e6:,.0f} s ahead"
        return f"The clock of {service} {status.leader} is {ahead} of this host's."
    return None


def gateway_troubles(status: GatewayStatus, desk: Desk, now_us: int) -> list[Trouble]:
    """The FIX gateway's silence and its alarms."""
    alarms = status.alarms.values() if status.leader else ()
    causes = [*_silence(status, desk, now_us), *alarms]
    return [Trouble("alarm", "FIX gateway", cause) for cause in causes]


def drop_copy_lines(status: GatewayStatus, desk: Desk, now_us: int) -> list[str]:
    """A sentence on each drop copy, unless the status is stale."""
    if service_staleness(status, desk, now_us):
        return []
    lines = []
    for name, each in status.drop_copies.items():
        state = "logged on" if each.logged_on else "not logged on"
        waits = f"a deal has waited {each.waited_s:,.1f} s" if each.waited_s else "no deal waits"
        lines.append(f"Drop copy {name} is {state}, and {waits} for it.")
    return lines


def link_troubles(
    status: ProvidersStatus, position: Position | None, desk: Desk, shell: Shell, now_us: int
) -> list[Trouble]:
    """The link's silence, and its alarms with their advice. With no position, none has steps."""
    found = [Trouble("alarm", "Providers", cause) for cause in _silence(status, desk, now_us)]
    remedies = position and Remedies(position, desk, shell)
    for cause, what in _root_causes(status).items():
        reason, _, provider = cause.partition(":")
        words = f"{what.removesuffix('.')}. {LINK_ADVICE.get(reason, '')}".rstrip()
        steps = remedies.for_provider(reason, provider) if remedies else ()
        found.append(Trouble("alarm", "Providers", words, steps))
    return found


def without_links_orders(position: Position, status: ProvidersStatus | None) -> Position:
    """The position without its alarm of unanswered orders, if the link says more of them."""
    reasons = {cause.partition(":")[0] for cause in _root_causes(status)} if status else set()
    if not reasons & {"unresolved_order", "dropped_provider"}:
        return position
    return replace(position, tripped=[x for x in position.tripped if not x.startswith(UNANSWERED)])


def withdrawals_explained(status: ProvidersStatus | None, desk: Desk, now_us: int) -> set[str]:
    """The engine's reasons for a withdrawal that one of the link's troubles accounts for."""
    if status and ("no_rate" in status.alarms or service_staleness(status, desk, now_us)):
        return {"no_rate", "stale_rate"}
    return set()


def _silence(status: GatewayStatus | ProvidersStatus, desk: Desk, now_us: int) -> list[str]:
    staleness = service_staleness(status, desk, now_us)
    return [f"{staleness} Read its log, and start it again."] if staleness else []


def _root_causes(status: ProvidersStatus) -> dict[str, str]:
    """The leading link's alarms, less those that only follow from a prices session being down."""
    alarms = dict(status.alarms) if status.leader else {}
    up = {name for name, each in status.providers.items() if each.sessions.get("prices") == "up"}
    for name in status.providers.keys() - up:
        if f"session_down:{name}" in alarms:
            alarms.pop(f"left_out:{name}", None)
            if not up:
                alarms.pop("no_rate", None)
    return alarms
