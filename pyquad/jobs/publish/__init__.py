"""Publishing: a differentially private collection, paid for from its dataset's account."""
