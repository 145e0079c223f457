"""The programs that chainring is measured against, each on the same devices and captures."""
