"""Any file that a user has, as a header and rows that can be read part by part.

`find` lists the files of a source, and `decrement.inputs.readers` opens each as a `sheet.Sheet`.
`inference` tells how a sheet writes numbers and dates, `values` parses those, and `labels` parses
codes and groups. The other modules each serve one kind of file.
"""
