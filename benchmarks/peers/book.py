"""Our book, for a peer to run."""

from benchmarks.load import Flow, now_us
from fxladder.book import Book, DedupStore, Snapshot
from fxladder.messages import Record, encode
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import coefficients


def quoting_book(desk):
    """A function from one input to its ladders, as keys and values, on a book that has prices."""
    snapshot, flow = Snapshot(), Flow(desk)
    snapshot.begin_term(now_us())
    book = Book(desk, snapshot, DedupStore())

    def answer(topic, value):
        output = book.step(now_us(), [Record(topic, 0, 0, None, value)])
        return [(ladder.key, encode(ladder)) for ladder in output.ladders]

    answer(desk.topic("control"), encode(coefficients(desk, solve(desk), now_us())))
    for number in range(len(flow.feeds)):
        answer(desk.topic("market-rates"), flow.rate(number, now_us())[1])
    return answer
