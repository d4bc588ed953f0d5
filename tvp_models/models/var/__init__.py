"""`TVPVAR`: the time-varying vector autoregression."""
