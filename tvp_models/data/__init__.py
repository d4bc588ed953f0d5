"""Tables, calendars and formulas: pandas in, arrays out."""
