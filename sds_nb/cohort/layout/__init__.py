"""What a table is taken to be: who the patients are, which rows are chosen, and each column's role."""
