"""The default fit and the forecast at the scale of an address, against counting. See `__main__`."""
