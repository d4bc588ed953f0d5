"""`MixedFrequency`: a structural model that is seen only in totals."""
