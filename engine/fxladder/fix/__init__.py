"""FIX 4.4 without I/O: its framing, and the acceptor's side of a session."""
