"""Reading a currency sheet. `market/currency/` gives its quotes their strikes and prices."""
