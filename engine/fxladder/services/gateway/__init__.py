"""The FIX gateway, where clients get ladders and deal on them. See docs/integrator/fix-gateway.md.

`dealer.py` decides each order, and `term.py` stores the decision before anyone is told of it.
"""
