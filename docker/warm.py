"""Compile the kernels into the installed package."""

from fxladder.book import warm_kernels

warm_kernels()
