"""Alert rules, which are pure functions of a day's figures, and the channels that carry alerts."""
