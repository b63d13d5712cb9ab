"""Replays of recordings and market data, and their report. See docs/replay.md."""
