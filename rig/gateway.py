"""A real FIX gateway beside a `Stack`."""

from rig.fix_client import OUR_ID, PASSWORD


def clients_text(names, **settings):
    """A clients file. Client `acme` has the sessions ACME and ACME-MD."""
    settings = {"tier": '"tier1"', "password_env": '"FIX_PASSWORD"', "credit_limit": 100} | settings
    lines = [f'comp_id = "{OUR_ID}"']
    for name in names:
        lines += [f"[clients.{name}]", *(f"{key} = {value}" for key, value in settings.items())]
        lines += [f'prices_comp_id = "{name.upper()}-MD"', f'orders_comp_id = "{name.upper()}"']
    return "\n".join(lines) + "\n"


def write_clients(stack, names=("acme",), **settings):
    (stack.directory / "clients.toml").write_text(clients_text(names, **settings))
    stack.environment["FIX_PASSWORD"] = PASSWORD


async def start_gateway(stack, *flags, port=0):
    """Start a gateway for the clients that `write_clients` gave. It may yet have to stand by."""
    clients = str(stack.directory / "clients.toml")
    return await stack.start("gateway", clients, "--port", str(port), *flags)


async def port_of(gateway, term=1):
    """Wait until it has led this many times."""
    return (await gateway.logs("leading", term))["port"]
