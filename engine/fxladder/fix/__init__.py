"""FIX in both roles: framing, the session, and the sockets that carry it.

Only `connection` and `listener` do I/O.
"""
