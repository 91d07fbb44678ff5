"""The Python interface. `tdtcli` itself holds the public names."""
