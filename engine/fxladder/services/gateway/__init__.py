"""The FIX gateway: it streams ladders to clients, and deals on them. See docs/fix-gateway.md.

`dealer.py` decides each order, and `term.py` stores the decision before anyone is told of it.
"""
