"""The events to expect along streets, and what is worked out from them."""
