"""The archive's metrics, read at each scrape. See docs/operator/monitoring.md."""

from collections.abc import Iterator

from prometheus_client.metrics_core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fxladder.operations.archive.service import Archive


class ArchiveGauges(Collector):
    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def collect(self) -> Iterator[GaugeMetricFamily]:
        archive, book = self._archive, self._archive.desk.book
        leader = _gauge("fxladder_archive_leader", "1 while it holds the folder's lock.")
        leader.add_metric([book], archive.is_leading)
        ready = _gauge("fxladder_archive_ready", "1 while /readyz is 200.")
        ready.add_metric([book], not archive.unready_because())
        until = _gauge(
            "fxladder_archive_until_timestamp_seconds", "All before this is archived.", "file"
        )
        lost = _gauge(
            "fxladder_archive_loss_timestamp_seconds", "When a loss was last found.", "file"
        )
        for copier in archive.copiers:
            if copier.whole_until_us is not None:
                until.add_metric([book, copier.name], copier.whole_until_us / 1e6)
            lost.add_metric([book, copier.name], copier.progress.lost_us / 1e6)
        yield from (leader, ready, until, lost)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(name, meaning, labels=["book", *labels])
