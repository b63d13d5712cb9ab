"""From coefficients to the ladders that go out."""
