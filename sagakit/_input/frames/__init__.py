"""From a table as it comes, with text, categories and missing cells, to a matrix."""
