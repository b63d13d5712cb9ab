"""Hedging: turning the policy into orders, and tracking each order until it is settled."""
