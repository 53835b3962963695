"""Start ranks on this machine, and talk to them."""
