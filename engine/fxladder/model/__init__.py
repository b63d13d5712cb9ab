"""The mathematics: arrays in, arrays out. See docs/model.md for the symbols and units."""
