"""An output folder: its store, the files beside it, and what is made from them."""
