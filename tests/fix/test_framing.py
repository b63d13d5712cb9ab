from contextlib import suppress
from itertools import cycle

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fxladder.fix.framing import (
    MAX_BODY_BYTES,
    MAX_FIELDS,
    Garbled,
    Oversized,
    ReceiveBuffer,
    frame,
)
from rig.fix_client import wire
from tests.fix.harness import drain, parsed

FIELDS = [(35, "0"), (34, "2"), (58, "a=b")]
SOUND = wire(FIELDS)
MOST_HELD_BYTES = MAX_BODY_BYTES + 48  # With the longest head and trailer.


def read(data, chunk_sizes=(1 << 20,)):
    buffer, messages, sizes = ReceiveBuffer(), [], cycle(chunk_sizes)
    while data:
        size = next(sizes)
        buffer.add(data[:size])
        messages += drain(buffer)
        assert buffer.held_bytes <= MOST_HELD_BYTES
        data = data[size:]
    return messages


def with_body_of(size_bytes):
    return [(35, "0"), (58, "x" * (size_bytes - len("35=0|58=|")))]


def test_a_frame_has_the_length_and_checksum_that_another_writer_gives():
    assert frame("35=0\x0134=2\x0158=a=b\x01") == SOUND


@pytest.mark.parametrize(
    "garbled",
    [
        pytest.param(SOUND.replace(b"a=b", b"a=c"), id="checksum"),
        pytest.param(SOUND.replace(b"9=17", b"9=08"), id="short length"),
        pytest.param(SOUND.replace(b"9=17", b"9=-1"), id="negative length"),
        pytest.param(wire([(34, 2), (35, 0)]), id="MsgType is not third"),
        pytest.param(wire([(35, 0), ("4x", 1)]), id="a tag is no number"),
        pytest.param(wire([(35, 0), (58, "a\x01b")]), id="a delimiter in text"),
        pytest.param(wire([]), id="no body"),
        pytest.param(wire([(35, 0), (95, 2), (96, "abc")]), id="data longer than it says"),
        pytest.param(wire([(35, 0), (95, 9), (96, "abc")]), id="data shorter than it says"),
        pytest.param(wire([(35, 0), (95, 3), (44, "1.1")]), id="a length without its data"),
        pytest.param(b"GET / HTTP/1.1\r\n\r\n", id="not FIX"),
    ],
)
def test_a_garbled_message_is_reported_and_the_next_one_is_read(garbled):
    with pytest.raises(Garbled):
        parsed(garbled + SOUND)
    assert read(garbled + SOUND) == read(garbled + SOUND, [1]) == [FIELDS]


def test_a_length_that_is_too_long_costs_the_message_that_it_runs_into():
    last = [(35, "0"), (34, "4")]
    assert read(SOUND.replace(b"9=17", b"9=30") + SOUND + wire(last)) == [last]


@pytest.mark.parametrize(("length_tag", "data_tag"), [(95, 96), (93, 89), (354, 355)])
def test_nothing_in_a_data_field_is_taken_for_a_field(length_tag, data_tag):
    data = "\x0144=9\x0110=000\x0195=1\x0196=" + SOUND.decode()
    field = [(length_tag, len(data)), (data_tag, data)]
    assert read(wire([(35, "D"), *field, (11, "id"), *field])) == [[(35, "D"), (11, "id")]]


@pytest.mark.parametrize("fields", [with_body_of(MAX_BODY_BYTES), [(35, "0")] * MAX_FIELDS])
def test_a_message_at_the_limit_is_read(fields):
    assert read(wire(fields), [1]) == [fields]


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(wire(with_body_of(MAX_BODY_BYTES + 1))[:20], id="as soon as it says so"),
        pytest.param(wire([(35, "0")] * (MAX_FIELDS + 1)), id="too many fields"),
        pytest.param(b"8=FIX.4.4\x019=5\x01" + b"x" * MOST_HELD_BYTES, id="no trailer"),
    ],
)
def test_a_message_past_the_limit_ends_the_stream(data):
    with pytest.raises(Oversized):
        read(data, [100])


chunk_sizes = st.lists(st.integers(1, 40) | st.integers(1, 20_000), min_size=1, max_size=5)
sound_fields = st.lists(
    st.tuples(
        st.sampled_from([8, 9, 10, 11, 35, 58, 9999]),
        st.text(st.characters(codec="latin-1", exclude_characters="\x01"), max_size=12)
        | st.just("8=FIX.4.4"),
    ),
    max_size=4,
).map(lambda fields: [(35, "D"), *fields])
# Random bytes alone would never get past the first field.
scraps = st.binary(max_size=12) | st.sampled_from(
    [b"8", b"8=F", b"8=FIX", b"8=FIX.4.4\x01", b"\x01", b"10=", b"\x0110=000\x01", b"35=0\x01"]
)
heads = st.sampled_from([0, 1, 5, 40, MAX_BODY_BYTES, MAX_BODY_BYTES + 1, 10**17]).map(
    lambda length: b"8=FIX.4.4\x019=%d\x01" % length
)
odd_bodies = st.lists(
    st.tuples(
        st.sampled_from([35, 95, 96, 93, 89, 0, -1, "", "9" * 12]),
        st.sampled_from([0, 1, 4, 10**8, "", "x", "\x01"]),
    )
).map(lambda fields: wire([(35, 0), *fields]))
cut_short = st.builds(lambda fields, end: wire(fields)[:end], sound_fields, st.integers(0, 60))
long_runs = st.builds(lambda scrap, count: scrap * count, scraps, st.just(1000))
any_bytes = st.lists(
    scraps | heads | odd_bodies | cut_short | long_runs | sound_fields.map(wire), max_size=12
).map(b"".join)


@settings(max_examples=100)
@given(any_bytes, chunk_sizes)
def test_any_bytes_are_read_in_bounded_memory_and_alike_in_any_chunks(data, sizes):
    def outcome(sizes):
        with suppress(Oversized):
            # Then enough to complete any message, so that the stream must have come right again.
            messages = read(data + SOUND * (2 + MAX_BODY_BYTES // len(SOUND)), sizes)
            assert messages[-1] == FIELDS
            return messages
        return "oversized"

    assert outcome(sizes) == outcome([len(data) + 1])


@settings(max_examples=200)
@given(st.lists(st.tuples(st.lists(scraps, max_size=4), sound_fields), max_size=5), chunk_sizes)
@example([([b"8=FIX"], [(35, "D")])], [1])  # Together shorter than the longest head.
def test_sound_messages_survive_any_chunks_and_garbage_between_them(parts, sizes):
    data = b"".join(b"".join(garbage) + wire(fields) for garbage, fields in parts)
    assert read(data, sizes) == [fields for _, fields in parts]


@given(sound_fields, st.data())
def test_a_message_with_one_byte_changed_is_never_read(fields, data):
    message = bytearray(wire(fields))
    message[data.draw(st.integers(0, len(message) - 1))] ^= data.draw(st.integers(1, 255))
    assert read(bytes(message)) == []
