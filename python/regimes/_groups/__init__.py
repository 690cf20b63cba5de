"""Any model, fitted to the named columns of each group of a table's rows."""
