"""Replays of recordings and market data, and their report. See docs/quant/replay.md."""
