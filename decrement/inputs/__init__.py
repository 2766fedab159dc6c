"""Reading: files of any format, as records or as tables of cells."""
