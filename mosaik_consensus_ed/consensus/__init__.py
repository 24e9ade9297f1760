"""The distributed methods and the links they talk over."""
