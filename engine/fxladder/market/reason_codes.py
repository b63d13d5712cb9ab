"""A ladder's `reason` and `widened` as numbers for compiled code. Only the words are stored."""

WORDS: list[str | None] = [None]


def code_of(word: str | None) -> int:
    """The number for a reason word, assigned at first use. None is 0."""
    if word not in WORDS:
        WORDS.append(word)
    return WORDS.index(word)


NO_RATE = code_of("no_rate")
STALE_RATE = code_of("stale_rate")
FROZEN_RATE = code_of("frozen_rate")
RATE_JUMP = code_of("rate_jump")
WIDE_SPREAD = code_of("wide_spread")
CROSS_GAP = code_of("cross_gap")
UNUSABLE_RATES = code_of("unusable_rates")
FAST_MARKET = code_of("fast_market")
POSITION_LIMIT = code_of("position_limit")
RISK_LIMIT = code_of("risk_limit")
IN_DOUBT = code_of("in_doubt")
NO_PRICE = code_of("no_price")
SPREAD_FLOOR = code_of("spread_floor")
