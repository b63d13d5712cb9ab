"""From the policy to hedge orders, and each order until it is settled."""
