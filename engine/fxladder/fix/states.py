"""The states of a FIX session, and the events that move it from one to another."""

from enum import Enum, auto


class State(Enum):
    AWAITING_LOGON = auto()  # Connected, with no Logon sent. An initiator leaves this at once.
    LOGON_SENT = auto()  # An initiator waits for the answer to its Logon.
    LOGGED_ON = auto()
    TEST_SENT = auto()  # The peer has gone quiet, and has been sent a TestRequest.
    LOGOUT_SENT = auto()  # We wait for the peer's Logout, and still handle its messages.
    ENDED = auto()


class Event(Enum):
    SEND_LOGON = auto()
    ACCEPT_LOGON = auto()
    HEAR = auto()  # A message has come in sequence.
    SEND_TEST = auto()
    REQUEST_LOGOUT = auto()
    END = auto()


# An event that a state does not list is a fault in our code, whatever the peer has sent.
TRANSITIONS = {
    State.AWAITING_LOGON: {
        Event.SEND_LOGON: State.LOGON_SENT,
        Event.ACCEPT_LOGON: State.LOGGED_ON,
        Event.END: State.ENDED,
    },
    State.LOGON_SENT: {
        Event.ACCEPT_LOGON: State.LOGGED_ON,
        Event.END: State.ENDED,
    },
    State.LOGGED_ON: {
        Event.ACCEPT_LOGON: State.LOGGED_ON,  # A further Logon resets the sequence numbers.
        Event.HEAR: State.LOGGED_ON,
        Event.SEND_TEST: State.TEST_SENT,
        Event.REQUEST_LOGOUT: State.LOGOUT_SENT,
        Event.END: State.ENDED,
    },
    State.TEST_SENT: {
        Event.ACCEPT_LOGON: State.TEST_SENT,
        Event.HEAR: State.LOGGED_ON,
        Event.REQUEST_LOGOUT: State.LOGOUT_SENT,
        Event.END: State.ENDED,
    },
    State.LOGOUT_SENT: {
        Event.ACCEPT_LOGON: State.LOGOUT_SENT,
        Event.HEAR: State.LOGOUT_SENT,
        Event.END: State.ENDED,
    },
    State.ENDED: {},
}
LOGGED_ON_STATES = (State.LOGGED_ON, State.TEST_SENT, State.LOGOUT_SENT)
