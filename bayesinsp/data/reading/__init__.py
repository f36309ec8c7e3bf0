"""One reader for all four kinds of data.

Bytes become a grid of cells (`decoding`, `delimited`, `workbook`), the grid a body of data
(`body`), and the body a container's columns, by the layouts of its kind.
"""
