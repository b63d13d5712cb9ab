"""The mathematics: arrays in, arrays out. See docs/quant/model.md for the symbols and units."""
