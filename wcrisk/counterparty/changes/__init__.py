"""Changes to a book: stress scenarios and what-ifs."""
