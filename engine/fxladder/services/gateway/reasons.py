"""Why an order or a logon is refused, or a session ended. See docs/integrator/fix-gateway.md."""

from enum import Enum

LOGON_REFUSALS = (
    *("not_a_logon", "unknown_comp_id", "wrong_password", "wrong_user_name"),
    *("already_logged_on", "flood", "no_logon", "tls", "crowded_out"),
    *("wrong_version", "too_many_guesses"),
)
SESSION_ENDS = (
    *("logout", "disconnected", "shutdown", "revoked", "silent", "protocol", "sequence_too_low"),
    *("flood", "oversized", "slow_reader", "fault"),
)


class Reason(Enum):
    """Why an order is refused: its OrdRejReason (103), and what the client is told."""

    moved_against_dealer = 99, "the price has moved in your favour by more than the tolerance"
    moved_against_client = 99, "the price has moved against you by more than the tolerance"
    limit_missed = 99, "the price does not meet your limit"
    no_price = 2, "there is no price for this pair, side and amount now"
    unknown_quote = 8, "the quote has expired, or is not of this pair and side"
    wrong_price = 99, "the price is not that of the quote"
    too_large = 13, "the amount is above the rung's"
    too_small = 13, "the amount is below the smallest that we deal"
    bad_amount = 13, "the amount has more decimal places than its currency"
    ladder_used = 13, "with what has just been dealt, this price is not good for the amount"
    credit_limit = 3, "the deal would take your net open position over its limit"
    halted = 99, "the desk has stopped your dealing"
    throttled = 99, "you have sent more orders a second than agreed"
    too_many_orders = 99, "you have more unsettled deals than the gateway can remember"
    late = 8, "the order was resent, or its TransactTime is more than 5 s from our clock"
    unknown_pair = 1, "we do not quote this pair to you"
    wrong_currency = 99, "the currency is not one of the pair's"
    unsupported = 11, "we take buys and sells, previously quoted or limit, FOK or IOC"
    unsupported_tag = 11, "we cannot do what is asked in tag"
    not_spot = 11, "we deal only for the spot date"
    no_value_date = 2, "we cannot work out the value date"
    duplicate = 6, "a different order has used this ClOrdID, and its outcome stands"
    unknown_order = 5, "no such order was received, and none will be dealt"


class Refused(Exception):
    def __init__(self, reason: Reason, move_bp: float | None = None) -> None:
        super().__init__(reason, move_bp)
        self.reason = reason
        self.move_bp = move_bp
