"""Files as people have them: from bytes to cells, from cells to a table, and from text to numbers and dates.

A DataError raised here leaves out the file's name, which `read_table` adds.
"""
