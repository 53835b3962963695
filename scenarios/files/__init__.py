"""Text, CSV, graph and matrix files, as people save them.

`text` turns a file's bytes into text, and `errors` has the error that every reader raises.

- Tables: `tables` finds the header with `headers`, splits the rows with `cells`, and converts
  numbers with `numerals`. `table_writer` writes them.
- Networks: `graph_files` chooses between `graph_markup` (GraphML and GML) and `edge_lists`.
  `graph_lookalikes` refuses the other formats.
- `matrix_files` reads sparse matrices, and `twins` finds names that are nearly the same.
"""
