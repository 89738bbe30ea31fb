"""Internal: from fitted records to means, intervals and draws. Arrays in, arrays out."""
