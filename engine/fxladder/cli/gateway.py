"""`gateway`: the FIX acceptor."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.running import begin, own_name, serve
from fxladder.errors import UserError
from fxladder.services.clock import wall_clock


def gateway_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    add = parser.add_argument
    add(
        "clients",
        type=Path,
        metavar="CLIENTS",
        help="the clients file; see docs/integrator/fix-gateway.md",
    )
    flags.add_server(parser, "take FIX connections", default_port=9880)
    add("--tls-cert", type=Path, metavar="FILE", help="speak TLS with this PEM certificate chain")
    add("--tls-key", type=Path, metavar="FILE", help="its private key, if that is a file apart")
    add(
        "--allow-plaintext",
        action="store_true",
        help="take passwords without TLS on an address other than loopback",
    )
    add(
        "--metrics-port",
        type=values.port,
        metavar="N",
        help="serve /metrics, /healthz and /readyz on this port (default: none)",
    )
    add(
        "--metrics-host",
        default="127.0.0.1",
        metavar="HOST",
        help="serve them here, where no client should reach (default: 127.0.0.1)",
    )
    add("--name", help="shown on the dashboard while it leads (default: host:pid)")
    add(
        "--accept-loss",
        metavar="CODE",
        help="go on after the loss of the journal that gave this code",
    )
    parser.set_defaults(handler=gateway)


def gateway(args: Namespace) -> None:
    with loading():
        from fxladder.services.endpoints import run_monitored
        from fxladder.services.gateway.clients import load_roster
        from fxladder.services.gateway.listener import Endpoint, tls_context
        from fxladder.services.gateway.service import GatewayService
        from fxladder.services.web import CannotServe, cannot_listen

    if args.port and args.port == args.metrics_port:
        raise UserError(f"--port and --metrics-port are both {args.port}; they must differ")
    desk, bus = begin(args, "gateway")
    roster = load_roster(args.clients, desk, os.environ)
    tls = tls_context(args.tls_cert, args.tls_key)
    endpoint = Endpoint(args.host, args.port, tls, allow_plaintext=args.allow_plaintext)
    name = own_name(args)
    service = GatewayService(desk, roster, endpoint, bus, wall_clock, name, args.accept_loss)
    if args.metrics_port is None:
        serve(bus, service.run)
        return
    host, port = args.metrics_host, args.metrics_port
    try:
        serve(bus, lambda: run_monitored(service, "gateway", service.registry, host, port))
    except CannotServe as refused:
        raise cannot_listen(host, port, refused.error, "--metrics-") from None
