"""The gateway's resident memory while 50 FIX clients deal, less what it is meant to remember.

What a remembered order and a stored report take is weighed apart, by reading the run's journal
afresh. So a leak for each order cannot pass for either, and shows as other growth.
"""

import argparse
import math
import tracemalloc
from pathlib import Path

import numpy as np
import uvloop

from benchmarks.gateway_clients import open_floor
from benchmarks.harness import broker, reporting_cpu
from fxladder.bus import read_until
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.services.gateway.account import RESENDABLE_MESSAGES
from fxladder.services.gateway.journal import Journal

SAMPLES = 20
SETTLING_SAMPLES = 2  # Left out of the fit, while buffers and recent ladders fill.
ALIGNMENT_BYTES = 16


def resident_bytes(pid):
    """Without the libraries' own pages, which the kernel takes back when it is short."""
    [line] = [x for x in Path(f"/proc/{pid}/status").read_text().splitlines() if "RssAnon" in x]
    return int(line.split()[1]) * 1024


def allocated_bytes():
    sizes = (trace.size for trace in tracemalloc.take_snapshot().traces)
    return ALIGNMENT_BYTES * sum(math.ceil(size / ALIGNMENT_BYTES) for size in sizes)


async def weigh(bootstrap, topic):
    """The bytes of each remembered order and of each stored report, and how many reports."""
    bus, journal = KafkaBus(KafkaAccess(bootstrap)), Journal(topic)
    extents = await bus.extents([topic])
    tracemalloc.start()
    async with bus.reader({p: extent.start for p, extent in extents.items()}) as reader:
        await read_until(reader, extents, journal.apply)
    await bus.close()
    orders = sum(map(len, journal.accounts.values()))
    stores = [account.messages.sent for account in journal.accounts.values()]
    reports, with_both = sum(map(len, stores)), allocated_bytes()
    for store in stores:
        store.clear()
    with_orders = allocated_bytes()
    journal.accounts.clear()
    order_bytes = (with_orders - allocated_bytes()) / orders
    return order_bytes, (with_both - with_orders) / reports, reports


async def main(bootstrap, options):
    samples, step_minutes = [], options.minutes / SAMPLES
    async with open_floor(bootstrap, options.rates_per_s) as floor:
        with reporting_cpu():
            for number in range(1, SAMPLES + 1):
                await floor.deal(options.orders_per_s, 60 * step_minutes, number)
                minutes, orders = number * step_minutes, floor.outcomes.total()
                samples.append((minutes, orders, size := resident_bytes(floor.gateway.process.pid)))
                print(f"{minutes:6.1f} min, {orders:9,} orders, {size / 1e6:6.1f} MB", flush=True)
        print(f"{len(floor.gateway.log('leading'))} term(s); orders: {dict(floor.outcomes)}")
    order_bytes, report_bytes, reports = await weigh(
        bootstrap, floor.stack.topic("gateway-journal")
    )
    if reports < orders:
        raise SystemExit(f"a session keeps {RESENDABLE_MESSAGES:,} reports: send fewer orders")

    minutes, orders, sizes = np.transpose(samples[SETTLING_SAMPLES:])
    others = sizes - orders * (order_bytes + report_bytes)
    print(f"memory grew by {np.polyfit(orders, sizes, 1)[0]:.0f} bytes an order")
    print(
        f"a remembered order takes {order_bytes:.0f} bytes, and a stored report {report_bytes:.0f}"
    )
    print(
        f"all else stayed between {others.min() / 1e6:.1f} and {others.max() / 1e6:.1f} MB, with a "
        f"trend of {np.polyfit(minutes, others, 1)[0] * np.ptp(minutes) / 1e6:+.1f} MB "
        f"in {np.ptp(minutes):.3g} minutes"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--orders-per-s", type=int, default=50, help="in all")
    parser.add_argument("--rates-per-s", type=int, default=20)
    options = parser.parse_args()
    with broker() as bootstrap:
        uvloop.run(main(bootstrap, options))
