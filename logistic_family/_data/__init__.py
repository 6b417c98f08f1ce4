"""Reading and checking input, once; labels; messages."""
