"""Files and frames in; validated closes and returns out."""
