"""chainring on real ports, loaded by TRex. Only `profile` and `generator` need its client library."""
