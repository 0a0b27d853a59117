"""The Python behind the commands in tools/, with one package for each."""
